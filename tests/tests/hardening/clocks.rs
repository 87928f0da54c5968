//! Clocks that step, and clocks that differ. The programs run under libfaketime.

use std::{
    fs,
    path::PathBuf,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use nearpeer_tests::{
    Program, Server, eventually,
    postgres::{Cluster, installed},
};
use serde_json::Value;

use crate::{
    admin::{TOKEN, listed, send},
    restores::sqlite,
};

fn faketime() -> Option<PathBuf> {
    let folders = fs::read_dir("/usr/lib").into_iter().flatten().flatten();
    let mut files = folders.map(|folder| folder.path().join("faketime/libfaketimeMT.so.1"));
    installed("libfaketime", files.find(|file| file.exists()))
}

/// `program`, with a clock that is off by `offset`, such as `+30d`.
fn skewed(program: Program, offset: &str) -> Option<Program> {
    let clock = program.folder().join("clock");
    let program = program
        .file("clock", offset)
        .env("LD_PRELOAD", faketime()?.to_str().unwrap())
        .env("FAKETIME_TIMESTAMP_FILE", clock.to_str().unwrap())
        .env("FAKETIME_NO_CACHE", "1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    Some(program)
}

fn skewed_server(offset: &str, flags: &[&str]) -> Option<Server> {
    let program = Server::program(&["--trusted-proxy=127.0.0.1", "--no-rate-limit", TOKEN]);
    Some(Server::launch(skewed(program.args(flags), offset)?).unwrap())
}

fn set_clock(server: &Server, offset: &str) {
    fs::write(server.folder().join("next"), offset).unwrap();
    fs::rename(server.folder().join("next"), server.folder().join("clock")).unwrap();
}

fn entries(server: &Server) -> Vec<Value> {
    send(server, "GET", "networks/gnutella/peers").ok_json()["peers"].as_array().unwrap().clone()
}

fn is_about_now(time: i64) -> bool {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    now.abs_diff(time.unsigned_abs()) < 600
}

#[test]
fn a_brief_step_changes_nothing() {
    for offset in ["+400d", "-400d"] {
        let Some(server) = skewed_server("+0", &[]) else { return };
        server.join("8.8.8.8", 1, 0.5);
        set_clock(&server, offset);
        eventually("the step is noticed", || server.log().contains("the clock has stepped"));
        assert_eq!(server.join("9.9.9.9", 1, 0.5)["stored"], true);
        let entries = entries(&server);
        assert_eq!(entries.len(), 2);
        assert!(entries.iter().all(|peer| is_about_now(peer["seen"].as_i64().unwrap())));
    }
}

#[test]
fn a_lasting_step_is_taken_and_costs_no_peer() {
    let step = |offset, sign: i64| {
        let Some(mut server) = skewed_server("+0", &["--peer-ttl=10m"]) else { return };
        server.join("8.8.8.8", 1, 0.5);
        let seen = |server: &Server| entries(server).first()?["seen"].as_i64();
        let after_step = seen(&server).unwrap() + sign * 30 * 86_400;
        set_clock(&server, offset);
        // Most of the minute that a step must last, which `eventually` would not wait out.
        std::thread::sleep(Duration::from_secs(50));
        let is_moved = |server: &Server| seen(server).is_some_and(|s| s.abs_diff(after_step) < 300);
        eventually("the peer has the new time", || is_moved(&server));
        assert_eq!(server.join("8.8.8.8", 1, 0.9)["stored"], true);
        server.restart();
        assert!(is_moved(&server) && entries(&server)[0]["metric"] == 0.9);
    };
    std::thread::scope(|scope| {
        scope.spawn(|| step("+30d", 1));
        step("-30d", -1);
    });
}

#[test]
fn a_run_in_the_future_leaves_nothing_stuck_and_erases_no_history() {
    let Some(mut server) = skewed_server("+0", &["--peer-ttl=5s"]) else { return };
    server.join("7.7.7.7", 1, 0.5);
    let restart_at = |server: &mut Server, offset| {
        assert_eq!(server.terminate().code, Some(0));
        set_clock(server, offset);
        server.restart();
    };
    let database = server.database();
    let number = |sql| sqlite(&database, sql).unwrap();
    restart_at(&mut server, "+400d");
    eventually("the lease is taken", || number("SELECT ends FROM lease") > 0);
    server.join("8.8.8.8", 1, 0.1);
    server.join("9.9.9.9", 1, 0.1);
    server
        .get("/?update=1&client=TEST&url=http://cache.example.org/")
        .forwarded_for("8.8.8.8")
        .send();

    restart_at(&mut server, "+0");
    assert_eq!(server.join("8.8.8.8", 1, 0.9)["stored"], true);
    assert_eq!(entries(&server)[0]["metric"], 0.9);
    eventually("every peer has expired, and lost its row", || {
        listed(&server).is_empty() && number("SELECT count(*) FROM peers") == 0
    });
    assert!(is_about_now(number("SELECT seen FROM caches")));
    assert_eq!(server.terminate().code, Some(0));
    assert_eq!(
        number("SELECT sum(joins) FROM history WHERE step = 900 AND start <= unixepoch()"),
        2
    );
}

#[test]
fn replicas_go_by_the_clock_of_the_database() {
    let Some(cluster) = Cluster::start() else { return };
    let database = format!("--database={}", cluster.new_database());
    let Some(behind) = skewed_server("-30d", &[&database]) else { return };
    behind.join("8.8.8.8", 1, 0.5);
    let ahead = skewed_server("+30d", &[&database]).unwrap();
    assert!(ahead.log().contains("going by the database's"), "{}", ahead.log());
    ahead.join("9.9.9.9", 1, 0.1);
    behind.join("9.9.9.9", 1, 0.9);
    eventually("they agree", || entries(&ahead) == entries(&behind));
    let entries = entries(&ahead);
    assert_eq!([&entries[0]["metric"], &entries[1]["metric"]], [0.5, 0.9]);
    assert!(entries.iter().all(|peer| is_about_now(peer["seen"].as_i64().unwrap())));
}

#[test]
fn rows_imported_from_the_future_are_dated_now() {
    let server = Server::behind_proxy(&["--database=sqlite://nearpeer.db", TOKEN]);
    let database = format!("--database=sqlite://{}/nearpeer.db", server.folder().display());
    let import = Program::new(&["import", "-", "--network=gnutella", &database]).stdin("8.8.8.8:1");
    let Some(import) = skewed(import, "+30d") else { return };
    import.run_to_end().unwrap();
    eventually("it is listed", || !listed(&server).is_empty());
    assert!(is_about_now(entries(&server)[0]["seen"].as_i64().unwrap()));
}
