use std::collections::BTreeSet;

use nearpeer_tests::{Response, Server, eventually};

pub const TOKEN: &str = "--admin-token=sesame";

pub fn send(server: &Server, method: &str, route: &str) -> Response {
    server
        .request(method, &format!("/v1/admin/{route}"))
        .header("Authorization", "Bearer sesame")
        .send()
}

pub fn listed(server: &Server) -> BTreeSet<String> {
    let (mut all, mut query) = (BTreeSet::new(), String::new());
    loop {
        let page = send(server, "GET", &format!("networks/gnutella/peers{query}")).ok_json();
        all.extend(
            page["peers"]
                .as_array()
                .unwrap()
                .iter()
                .map(|peer| peer["addr"].as_str().unwrap().to_owned()),
        );
        let Some(next) = page["next"].as_str() else { return all };
        query = format!("?after={next}");
    }
}

fn with_file(flags: &[&str], name: &str, content: impl AsRef<[u8]>) -> Server {
    let program = Server::program(&["--trusted-proxy=127.0.0.1", "--no-rate-limit", TOKEN]);
    Server::launch(program.args(flags).file(name, content)).unwrap()
}

#[test]
fn admin_routes_are_off_without_a_token_and_closed_without_the_right_one() {
    assert_eq!(send(&Server::start(&[]), "GET", "bans").status, 404);
    let server = Server::start(&["--admin-token=other"]);
    assert_eq!(
        [send(&server, "GET", "bans").status, server.get("/v1/admin/bans").send().status],
        [401, 401]
    );
}

#[test]
fn the_admin_removes_and_bans_and_a_ban_outlasts_a_restart() {
    let mut server = Server::behind_proxy(&[TOKEN]);
    ["8.8.8.8", "9.9.9.9", "2a01:4f8::1"].into_iter().for_each(|ip| _ = server.join(ip, 1, 0.5));
    assert_eq!(send(&server, "DELETE", "networks/gnutella/peers/%5B2a01:4f8::1%5D:1").status, 204);
    assert_eq!(send(&server, "PUT", "bans/9.9.9.1/24").status, 204);
    assert!(listed(&server).iter().eq(["8.8.8.8:1"]));
    server.restart();
    let status = |server: &Server| server.get("/?get=1").forwarded_for("9.9.9.9").send().status;
    assert_eq!((status(&server), server.count("gnutella")), (403, 1));
    assert_eq!(send(&server, "GET", "bans").ok_json()["bans"][0], "9.9.9.0/24");
    send(&server, "DELETE", "bans/9.9.9.0/24");
    assert_eq!(status(&server), 200);
}

#[test]
fn sighup_reloads_a_blocklist_and_a_bad_one_leaves_the_old() {
    let server = with_file(&["--blocklist=list", "--cache=http://a.bad.example/"], "list", "");
    ["8.8.8.8", "9.9.9.9"].into_iter().for_each(|ip| _ = server.join(ip, 1, 0.5));
    std::fs::write(server.folder().join("list"), "Them:9.9.9.0-9.9.9.77\n*.bad.example\n").unwrap();
    server.signal("HUP");
    eventually("the peer is removed", || server.count("gnutella") == 1);
    assert!(!server.get("/?get=1").send().text.contains("bad.example"));

    std::fs::write(server.folder().join("list"), "<html>\n").unwrap();
    assert!(send(&server, "POST", "reload").text.contains("line 1"));
    assert_eq!(server.get("/?get=1").forwarded_for("9.9.9.9").send().status, 403);
}

#[test]
fn a_reload_regroups_stored_peers_and_drops_no_request() {
    let file = |registry| crate::address_data::delegated(registry, 20261201);
    let server = with_file(&["--rir-file=rir"], "rir", file("ripencc"));
    server.join("8.8.7.7", 1, 0.5);
    let region = || server.peers("9.9.9.9", "")[0]["region"].clone();
    assert_eq!(region(), "ripencc");
    std::fs::write(server.folder().join("rir"), file("afrinic")).unwrap();
    server.signal("HUP");
    eventually("the peer has moved", || region() == "afrinic");
}
