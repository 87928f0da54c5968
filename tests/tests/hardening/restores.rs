//! Databases that go back in time, and databases that refuse some data.

use std::fs;

use nearpeer_tests::{Request, Server, eventually, postgres::Cluster};
use serde_json::{Value, json};
use sqlx::{AssertSqlSafe, Connection, Row, SqliteConnection};

use crate::admin::{TOKEN, listed, send};

/// Runs `sql`, and returns the first number that it gives.
pub fn sqlite(url: &str, sql: &str) -> Option<i64> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let mut db = SqliteConnection::connect(url).await.unwrap();
        let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut db).await.unwrap();
        db.close().await.unwrap();
        rows.first().map(|row| row.get(0))
    })
}

fn join_until_stored(server: &Server, ip: &str) {
    eventually("a join is stored", || server.join(ip, 1, 0.5)["stored"] == true);
}

fn status_for(server: &Server, ip: &str) -> u16 {
    server.get("/v1/networks/gnutella/peers").forwarded_for(ip).send().status
}

#[test]
fn a_replica_that_slept_through_a_failover_takes_the_new_history() {
    let Some(cluster) = Cluster::start() else { return };
    let database = format!("--database={}", cluster.new_database());
    let [late, other] = [(); 2].map(|()| Server::behind_proxy(&[&database, TOKEN]));
    other.join("8.8.8.8", 1, 0.5);
    cluster.copy_to_standby();
    other.join("9.9.9.9", 1, 0.5);
    send(&other, "PUT", "bans/8.8.0.0/16");
    eventually("the lost commits are followed", || status_for(&late, "8.8.1.1") == 403);

    late.signal("STOP");
    cluster.promote_standby();
    for host in 0..8 {
        join_until_stored(&other, &format!("7.7.{host}.1"));
    }
    assert_eq!(send(&other, "PUT", "bans/6.6.0.0/16").status, 204);
    late.signal("CONT");
    join_until_stored(&late, "5.5.5.5");
    assert_eq!([status_for(&late, "8.8.1.1"), status_for(&late, "6.6.1.1")], [200, 403]);
    let peers = listed(&late);
    assert!(peers.len() == 10 && peers.contains("8.8.8.8:1"), "{peers:?}");
    eventually("they agree", || listed(&other) == peers);
}

#[test]
fn a_ban_and_its_lifting_are_followed_in_order() {
    let Some(cluster) = Cluster::start() else { return };
    let database = format!("--database={}", cluster.new_database());
    let [late, other] = [(); 2].map(|()| Server::behind_proxy(&[&database, TOKEN]));
    other.join("9.9.9.9", 1, 0.5);
    send(&other, "PUT", "bans/8.8.0.0/16");
    eventually("the ban is followed", || status_for(&late, "8.8.1.1") == 403);
    late.signal("STOP");
    for method in ["PUT", "DELETE"] {
        assert_eq!(send(&other, method, "bans/9.9.0.0/16").status, 204);
    }
    send(&other, "DELETE", "bans/8.8.0.0/16");
    assert_eq!(other.join("8.8.8.8", 1, 0.5)["stored"], true);
    late.signal("CONT");
    eventually("it has caught up", || listed(&late).iter().eq(["8.8.8.8:1"]));
}

#[test]
fn a_backup_of_the_older_schema_is_migrated_under_a_running_server() {
    let Some(cluster) = Cluster::start() else { return };
    let url = cluster.new_database();
    let server = Server::behind_proxy(&[&format!("--database={url}"), TOKEN]);
    server.join("8.8.8.8", 1, 0.5);
    cluster.query(
        &url,
        "ALTER TABLE journal_head DROP id, DROP parent; \
         ALTER TABLE journal DROP id, DROP parent, DROP merges; \
         DELETE FROM _sqlx_migrations WHERE version = 4; DELETE FROM peers",
    );
    join_until_stored(&server, "9.9.9.9");
    assert!(listed(&server).iter().eq(["9.9.9.9:1"]));
}

#[test]
fn a_sqlite_file_that_is_replaced_takes_no_more_writes() {
    let mut server = Server::behind_proxy(&["--database", "sqlite://nearpeer.db", TOKEN]);
    let file = |name: &str| server.folder().join(name);
    server.join("8.8.8.8", 1, 0.5);
    sqlite(&server.database(), &format!("VACUUM INTO '{}'", file("backup").display()));
    server.join("9.9.9.9", 1, 0.5);
    fs::rename(file("backup"), file("nearpeer.db")).unwrap();
    assert_eq!(server.join("7.7.7.7", 1, 0.5)["stored"], false);
    eventually("the log names the cause", || server.log().contains("replaced while it was open"));
    fs::remove_file(file("nearpeer.db-shm")).unwrap();
    fs::remove_file(file("nearpeer.db-wal")).unwrap();
    join_until_stored(&server, "6.6.6.6");
    assert!(listed(&server).iter().eq(["6.6.6.6:1", "8.8.8.8:1"]));
    server.restart();
    assert!(listed(&server).iter().eq(["6.6.6.6:1", "8.8.8.8:1"]));
}

fn join_as(server: &Server, ip: &str, port: u16, client: &str) -> Value {
    let join = Request::join(server.addr(), "gnutella", &json!({"port": port, "client": client}));
    join.forwarded_for(ip).send().ok_json()
}

#[test]
fn any_client_name_is_stored_in_any_encoding() {
    const NAME: &str = "é 日本 🦀";
    let Some(cluster) = Cluster::start() else { return };
    let any = cluster.new_database();
    for encoding in ["latin1", "sql_ascii", "euc_kr"] {
        let create = format!("CREATE DATABASE {encoding} ENCODING '{encoding}' TEMPLATE template0");
        cluster.query(&any, &create);
        let database = format!("--database={}/{encoding}", any.rsplit_once('/').unwrap().0);
        let start = || Server::behind_proxy(&[&database, TOKEN]);
        let follower = start();
        assert_eq!(join_as(&start(), "8.8.8.8", 1, NAME)["stored"], true);
        for server in [follower, start()] {
            eventually("the name is read back", || {
                let page = send(&server, "GET", "networks/gnutella/peers").ok_json();
                page["peers"][0]["details"]["client"] == NAME
            });
        }
    }
}

#[test]
fn a_change_that_the_database_refuses_does_not_fail_its_batch() {
    let Some(cluster) = Cluster::start() else { return };
    let url = cluster.new_database();
    let postgres = Server::behind_proxy(&[&format!("--database={url}"), TOKEN]);
    cluster.query(&url, "ALTER TABLE peers ADD CHECK (port <> 13)");
    let lite = Server::behind_proxy(&["--database", "sqlite://nearpeer.db", TOKEN]);
    sqlite(
        &lite.database(),
        "CREATE TRIGGER odd BEFORE INSERT ON peers WHEN new.port = 13 \
         BEGIN SELECT raise(ABORT, 'unlucky'); END",
    );
    for server in [&postgres, &lite] {
        std::thread::scope(|scope| {
            for port in 1..=24 {
                scope.spawn(move || {
                    // Only a machine so slow that the wait runs out makes this repeat.
                    eventually("the join is decided", || {
                        let answer = join_as(server, &format!("8.8.{port}.1"), port, "x");
                        let reason = answer["reason"].as_str().unwrap_or_default();
                        !reason.contains("unavailable") && {
                            assert_eq!(reason.contains("refuses"), port == 13, "{answer}");
                            true
                        }
                    });
                });
            }
        });
        assert_eq!(listed(server).len(), 23);
        assert!(!server.log().contains("database failure"), "{}", server.log());
    }
}

#[test]
fn the_start_names_stored_networks_that_are_not_served() {
    let first = Server::behind_proxy(&[]);
    first.join("8.8.8.8", 1, 0.5);
    assert!(!first.log().contains("not served"));
    let second = Server::start(&[&format!("--database={}", first.database()), "--network=other"]);
    eventually("it says so", || {
        second.log().contains("1 peers of the network gnutella, which is not")
    });
}
