//! What blocklists and bans must not do.

use std::fs;

use nearpeer_tests::Server;
use sqlx::{Connection, Executor, SqliteConnection};

use crate::admin::{TOKEN, listed, send};

fn with_list(list: &str) -> Server {
    let program = Server::program(&["--trusted-proxy=127.0.0.1", TOKEN, "--blocklist=list"]);
    Server::launch(program.file("list", list)).unwrap()
}

fn reload_with(server: &Server, list: &str) {
    fs::write(server.folder().join("list"), list).unwrap();
    assert_eq!(send(server, "POST", "reload").status, 204);
}

#[test]
fn ipv6_bogons_and_bans_leave_ipv4_peers_alone() {
    let server = with_list("100::/8\n");
    for ip in ["8.8.8.8", "9.9.9.9", "2a01:4f8::1"] {
        assert_eq!(server.join(ip, 1, 0.5)["stored"], true);
    }
    reload_with(&server, "::/8\n::ffff:0:0/96\n");
    assert_eq!(listed(&server).len(), 3);
    assert_eq!(send(&server, "PUT", "bans/::/0").status, 204);
    assert_eq!(Vec::from_iter(listed(&server)), ["8.8.8.8:1", "9.9.9.9:1"]);

    assert_eq!(send(&server, "PUT", "bans/::ffff:9.9.9.0/120").status, 204);
    assert_eq!(Vec::from_iter(listed(&server)), ["8.8.8.8:1"]);
    assert_eq!(send(&server, "DELETE", "bans/9.9.9.0/24").status, 204);
    assert_eq!(server.join("9.9.9.9", 1, 0.5)["stored"], true);
}

#[test]
fn an_empty_blocklist_is_warned_of_at_the_start_and_at_a_reload() {
    let mut server = with_list("");
    reload_with(&server, "9.9.9.9\n");
    reload_with(&server, "# nothing\n");
    let log = server.terminate().stderr;
    assert_eq!(log.matches("blocklist list is empty").count(), 2, "{log}");
}

#[test]
fn a_ban_that_is_stored_in_its_mapped_spelling_holds_and_can_be_lifted() {
    let mut server = with_list("100::/8\n");
    server.terminate();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let mut database = SqliteConnection::connect(&server.database()).await.unwrap();
        database.execute("INSERT INTO bans VALUES ('::ffff:9.9.9.0/120')").await.unwrap();
        database.close().await.unwrap();
    });
    server.restart();
    let ask = || server.get("/v1/networks/gnutella/peers").forwarded_for("9.9.9.9").send().status;
    assert_eq!(ask(), 403);
    assert_eq!(send(&server, "DELETE", "bans/::ffff:9.9.9.0/120").status, 204);
    assert_eq!(ask(), 200);
}

#[test]
fn bogons_shut_out_peers_but_not_the_operator() {
    let server = with_list("10.0.0.0/8\n127.0.0.0/8\n9.9.9.0/24\n");
    let paths = ["/metrics", "/readyz", "/v1/admin/bans", "/v1/networks/gnutella/peers"];
    let statuses = |ip| paths.map(|path| server.get(path).forwarded_for(ip).send().status);
    assert_eq!(paths.map(|path| server.get(path).send().status), [200, 200, 401, 403]);
    assert_eq!(statuses("10.1.2.3"), [200, 200, 401, 403]);
    assert_eq!(statuses("9.9.9.9"), [403, 200, 403, 403]);
    assert_eq!(send(&server, "GET", "bans").status, 200);
}
