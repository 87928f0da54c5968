//! A database that is away, blocked or silent.

use std::{net::TcpListener, process::Command};

use nearpeer_tests::{Program, Server, eventually, postgres::Cluster};

use crate::admin::{TOKEN, listed, send};

const SESSIONS: &str = "SELECT pid FROM pg_stat_activity WHERE application_name = 'nearpeer'";

/// Processes of the cluster that are stopped, and so silent, until this is dropped.
struct Frozen(String);

impl Frozen {
    fn new(pids: &str) -> Self {
        let frozen = Self(pids.replace('\n', " "));
        frozen.signal("STOP");
        frozen
    }

    fn signal(&self, name: &str) {
        Command::new("sh").arg("-c").arg(format!("kill -{name} {}", self.0)).status().unwrap();
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        self.signal("CONT");
    }
}

fn on_postgres(flags: &[&str]) -> Option<(Cluster, String, Server)> {
    let cluster = Cluster::start()?;
    let url = cluster.new_database();
    let server = Server::behind_proxy(&[&[&format!("--database={url}"), TOKEN], flags].concat());
    Some((cluster, url, server))
}

fn wait_for_session(cluster: &Cluster, url: &str, condition: &str) -> String {
    let mut pids = String::new();
    eventually(condition, || {
        pids = cluster.query(url, &format!("{SESSIONS} AND {condition}"));
        !pids.is_empty()
    });
    pids
}

#[test]
fn nothing_is_acknowledged_while_the_database_is_away() {
    let Some((cluster, _, server)) = on_postgres(&[]) else { return };
    cluster.crash();
    // Another replica may have stored this peer.
    let leave = server.request("DELETE", "/v1/networks/gnutella/peers/1").forwarded_for("8.8.8.8");
    assert_eq!(leave.send().status, 503);
    let reason = server.join("8.8.8.8", 1, 0.0)["reason"].to_string();
    assert!(reason.contains("database is unavailable"), "{reason}");
    for (method, route) in [
        ("PUT", "bans/8.8.0.0/16"),
        ("DELETE", "bans/8.8.0.0/16"),
        ("DELETE", "networks/gnutella/peers/8.8.8.8:1"),
    ] {
        assert_eq!(send(&server, method, route).status, 503, "{method} {route}");
    }
}

#[test]
fn a_metric_of_zero_removes_a_row_that_this_replica_does_not_list() {
    let Some((cluster, url, server)) = on_postgres(&[]) else { return };
    cluster.query(&url, r"INSERT INTO peers VALUES ('gnutella', '\x08080808', 1, 5000, 1, NULL)");
    server.join("8.8.8.8", 1, 0.0);
    assert_eq!(cluster.query(&url, "SELECT count(*) FROM peers"), "0");
}

#[test]
fn a_leave_through_a_proxy_that_names_no_client_is_refused() {
    let server = Server::behind_proxy(&[]);
    assert_eq!(server.request("DELETE", "/v1/networks/gnutella/peers/1").send().status, 503);
}

#[test]
fn peers_expire_and_sigterm_works_while_the_database_is_silent() {
    let Some((cluster, url, mut server)) = on_postgres(&["--peer-ttl=8s"]) else { return };
    // The gap in the journal makes the server load them. On a slow machine they may expire first.
    let fill = "DELETE FROM peers; INSERT INTO peers SELECT 'gnutella', \
        int4send(335544321 + 256 * n), 1, 5000, extract(epoch FROM now()), NULL \
        FROM generate_series(1, 3000) AS n";
    eventually("they are loaded", || {
        cluster.query(&url, &format!("UPDATE journal_head SET version = version + 1; {fill}"));
        !listed(&server).is_empty()
    });
    let postmaster = std::fs::read_to_string(cluster.folder().join("data/postmaster.pid")).unwrap();
    let sessions = cluster.query(&url, SESSIONS);
    let _frozen = Frozen::new(&format!("{} {sessions}", postmaster.lines().next().unwrap()));
    eventually("all have expired", || listed(&server).is_empty());
    assert_eq!(server.terminate().code, Some(0));
}

#[test]
fn a_load_that_goes_silent_is_given_up_and_tried_again() {
    let Some((cluster, url, server)) = on_postgres(&[]) else { return };
    std::thread::scope(|scope| {
        // The lock holds the load at its first page, and the gap in the journal starts it.
        let hold = "DO $$ BEGIN LOCK peers; PERFORM pg_sleep(60); \
            EXCEPTION WHEN query_canceled THEN NULL; END $$";
        scope.spawn(|| cluster.query(&url, hold));
        let holder = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
        eventually("it is locked", || cluster.query(&url, &format!("SELECT 1 {holder}")) == "1");
        cluster.query(&url, "UPDATE journal_head SET version = version + 1");
        let loading = wait_for_session(&cluster, &url, "wait_event_type = 'Lock'");
        let frozen = Frozen::new(&loading);
        cluster.query(&url, &format!("SELECT pg_cancel_backend(pid) {holder}"));
        eventually("a join is stored", || server.join("8.8.8.8", 1, 0.5)["stored"] == true);
        drop(frozen);
    });
}

#[test]
fn a_session_that_waits_for_a_standby_is_ended_when_it_is_abandoned() {
    let Some((cluster, url, server)) = on_postgres(&[]) else { return };
    let await_standby = |name: &str| {
        cluster.query(&url, &format!("ALTER SYSTEM SET synchronous_standby_names = '{name}'"));
        cluster.query(&url, "SELECT pg_reload_conf()");
    };
    await_standby("absent");
    eventually("a join is not stored", || server.join("8.8.8.8", 1, 0.5)["stored"] == false);
    let waiting = wait_for_session(&cluster, &url, "wait_event = 'SyncRep'").replace('\n', ",");
    eventually("the session is ended", || {
        cluster.query(&url, &format!("{SESSIONS} AND pid IN ({waiting})")).is_empty()
    });
    await_standby("");
    eventually("a join is stored", || server.join("9.9.9.9", 1, 0.5)["stored"] == true);
    assert!(listed(&server).iter().eq(["8.8.8.8:1", "9.9.9.9:1"]));
}

#[test]
fn a_database_that_never_answers_ends_a_start_and_an_export() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let database = format!("--database=postgres://me@{}/x", silent.local_addr().unwrap());
    for program in [Server::program(&[&database]), Program::new(&["export", &database])] {
        let outcome = program.run();
        assert!(outcome.code == Some(1) && outcome.stderr.contains("not answer"), "{outcome:?}");
    }
}
