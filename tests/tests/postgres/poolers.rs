use std::thread;

use nearpeer_tests::{eventually, postgres::Cluster};

use crate::{export, is_refused, serve};

fn replicas_work_through_pgbouncer(settings: &str) {
    let Some(cluster) = Cluster::start() else { return };
    let Some(pooler) = cluster.pooler(settings) else { return };
    let direct = cluster.new_database();
    let url = cluster.through(pooler.port, &direct);
    let mut replicas = thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| serve(&url))).map(|start| start.join().unwrap())
    });
    thread::scope(|scope| {
        for (index, replica) in replicas.iter().enumerate() {
            scope.spawn(move || {
                for host in 0..40 {
                    let answer = replica.join(&format!("8.{index}.{host}.1"), 1, 0.5);
                    assert_eq!(answer["stored"], true, "{}", replica.log());
                }
            });
        }
    });
    eventually("all agree", || replicas.iter().all(|replica| replica.count("gnutella") == 120));
    let ban = replicas[0].request("PUT", "/v1/admin/bans/8.0.0.0/16");
    assert_eq!(ban.header("Authorization", "Bearer sesame").send().status, 204);
    eventually("its rows go", || cluster.query(&direct, "SELECT count(*) FROM peers") == "80");
    for replica in &mut replicas {
        let log = replica.terminate().stderr;
        assert!(!log.contains("database failure") && !log.contains("statement"), "{log}");
    }
    assert_eq!(cluster.query(&direct, "SELECT sum(joins) FROM history WHERE step = 900"), "120");

    // The pool's next client finds nothing of ours.
    let locks = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'";
    assert_eq!(cluster.query(&direct, locks), "0");
    assert_eq!(cluster.query(&url, "SHOW idle_in_transaction_session_timeout"), "0");
    assert_eq!(cluster.query(&url, "SELECT count(*) FROM pg_prepared_statements"), "0");
}

#[test]
fn session_mode_works() {
    replicas_work_through_pgbouncer("");
}

#[test]
fn transaction_mode_works_with_fewer_sessions_than_clients() {
    replicas_work_through_pgbouncer(
        "pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1",
    );
}

#[test]
fn statement_mode_is_refused_by_name() {
    let Some(cluster) = Cluster::start() else { return };
    let Some(pooler) = cluster.pooler("pool_mode = statement") else { return };
    is_refused(export(&cluster.through(pooler.port, &cluster.new_database())), "statement pooling");
}
