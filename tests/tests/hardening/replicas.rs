use std::{
    collections::BTreeSet,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
};

use nearpeer_tests::{Request, Server, eventually, population, postgres::Cluster};
use serde_json::json;

use crate::admin::{TOKEN, listed};

fn start_together(url: &str, flags: &[&str]) -> [Server; 3] {
    let database = format!("--database={url}");
    let flags = [&[database.as_str(), TOKEN], flags].concat();
    std::thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| Server::behind_proxy(&flags))).map(|t| t.join().unwrap())
    })
}

#[test]
fn no_acknowledged_join_is_lost_when_a_replica_and_then_postgresql_die() {
    let Some(cluster) = Cluster::start() else { return };
    let mut replicas = start_together(&cluster.new_database(), &[]);
    let (acknowledged, unstored, stop) =
        (&Mutex::new(BTreeSet::new()), &AtomicUsize::new(0), &AtomicBool::new(false));
    let more_are_stored = || {
        let before = acknowledged.lock().unwrap().len();
        eventually("more joins are stored", || acknowledged.lock().unwrap().len() > before + 150);
    };
    std::thread::scope(|scope| {
        for (index, addr) in replicas.iter().map(Server::addr).enumerate() {
            scope.spawn(move || {
                for ip in population::addresses(index as u64)
                    .take(50_000)
                    .take_while(|_| !stop.load(SeqCst))
                {
                    let answer = match Request::join(addr, "gnutella", &json!({"port": 1}))
                        .forwarded_for(ip)
                        .try_send()
                    {
                        Err(_) if index == 0 => return,
                        answer => answer.unwrap(),
                    };
                    if answer.ok_json()["stored"] == true {
                        acknowledged.lock().unwrap().insert(format!("{ip}:1"));
                    } else {
                        unstored.fetch_add(1, SeqCst);
                    }
                    if index > 0 && acknowledged.lock().unwrap().len() > 100 {
                        let read = Request::new(addr, "GET", "/v1/networks/gnutella/peers")
                            .forwarded_for(ip)
                            .send();
                        assert!(!read.ok_json()["peers"].as_array().unwrap().is_empty());
                    }
                }
            });
        }
        more_are_stored();
        replicas[0].kill();
        more_are_stored();
        cluster.crash();
        eventually("joins are answered and not stored", || unstored.load(SeqCst) > 50);
        cluster.restart();
        more_are_stored();
        stop.store(true, SeqCst);
    });
    replicas[0].restart();
    eventually("all agree", || {
        replicas[1..].iter().all(|replica| listed(replica) == listed(&replicas[0]))
    });
    assert!(listed(&replicas[0]).is_superset(&acknowledged.lock().unwrap()));
    assert!(
        replicas[1].log().contains("database failure")
            && replicas[1].log().contains("takes writes again")
    );
}

#[test]
fn a_join_a_leave_and_a_ban_on_one_replica_show_on_the_others() {
    let Some(cluster) = Cluster::start() else { return };
    let [a, b, c] = start_together(&cluster.new_database(), &[]);
    a.join("9.9.9.9", 1, 0.5);
    a.join("8.8.8.8", 1, 0.5);
    // At once, before b can have heard of the join.
    b.request("DELETE", "/v1/networks/gnutella/peers/1").forwarded_for("8.8.8.8").send();
    eventually("only one is left", || {
        [&a, &b, &c].iter().all(|replica| listed(replica).iter().eq(["9.9.9.9:1"]))
    });
    crate::admin::send(&b, "PUT", "bans/9.9.0.0/16");
    eventually("it is banned", || {
        c.get("/v1/networks/gnutella/peers").forwarded_for("9.9.1.1").send().status == 403
    });
    eventually("it is gone", || c.count("gnutella") == 0);
}

#[test]
fn history_is_counted_once_and_one_replica_deletes_the_expired() {
    let Some(cluster) = Cluster::start() else { return };
    let url = cluster.new_database();
    let mut replicas = start_together(&url, &["--peer-ttl=2s"]);
    for (host, replica) in replicas.iter().enumerate() {
        replica.join(&format!("8.8.8.{host}"), 1, 0.5);
    }
    eventually("the rows are gone", || cluster.query(&url, "SELECT count(*) FROM peers") == "0");
    replicas.iter_mut().for_each(|replica| _ = replica.terminate());
    assert_eq!(cluster.query(&url, "SELECT sum(joins) FROM history WHERE step = 900"), "3");
    // A commit that only deletes has no changes. The three can expire in three different seconds.
    let deleting: u32 =
        cluster.query(&url, "SELECT count(*) FROM journal WHERE changes = '[]'").parse().unwrap();
    let seconds =
        cluster.query(&url, "SELECT count(DISTINCT changes::json->0->'peer'->1->>2) FROM journal");
    assert!(
        (1..=seconds.parse().unwrap()).contains(&deleting),
        "{deleting} commits for {seconds} seconds"
    );
}

#[test]
fn an_unreachable_database_stops_the_start_without_showing_its_password() {
    let outcome = Server::program(&["--database=postgres://me:sesame@127.0.0.1:1/x"]).run();
    assert!(
        outcome.code == Some(1)
            && outcome.stderr.contains("refused")
            && !outcome.stderr.contains("sesame"),
        "{outcome:?}"
    );
}

#[test]
fn replicas_share_data_and_its_limit() {
    let Some(cluster) = Cluster::start() else { return };
    let [first, second, mut third] =
        start_together(&cluster.new_database(), &["--data-capacity=1700"]);
    let stored = first.store_awkward_data();
    eventually("the data has reached a replica", || second.data_by_addr() == stored);
    third.restart();
    assert_eq!(third.data_by_addr(), stored);

    let join = || second.join_with_data("12.0.0.1", &"a".repeat(512))["stored"] == true;
    assert!(!join());
    third.request("DELETE", "/v1/networks/gnutella/peers/1").forwarded_for("11.1.0.1").send();
    eventually("a leave at another replica has made room", join);
}
