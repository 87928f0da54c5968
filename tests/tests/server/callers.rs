//! Which address a request counts as, and which addresses are stored.

use nearpeer_tests::{Request, Server};
use serde_json::json;

use crate::support::*;

#[test]
fn a_forwarding_header_is_ignored_by_default() {
    let server = Server::start(&["--allow-private", "--no-rate-limit"]);
    let request = joining(&server, "gnutella").source([127, 0, 0, 9]).forwarded_for(BERLIN);
    let answer = request.send().ok_json();
    assert_eq!(answer["you"], json!({"ip": "127.0.0.9", "region": "private", "country": null}));
    assert_eq!(listed(&server), set(["127.0.0.9"]));
}

#[test]
fn only_a_trusted_proxy_is_believed() {
    let server = server_with(&[BERLIN]);
    let join = joining(&server, "gnutella").forwarded_for(MUNICH);
    assert_eq!(join.source([127, 0, 0, 2]).send().ok_json()["you"]["ip"], "127.0.0.2");
    let leave = server.request("DELETE", &format!("{PEERS}/{PORT}")).forwarded_for(BERLIN);
    leave.source([127, 0, 0, 2]).send();
    assert_eq!(listed(&server), set([BERLIN]));
}

#[test]
fn the_caller_is_the_rightmost_untrusted_hop() {
    let server = Server::behind_proxy(&["--trusted-proxy", "10.1.0.0/16"]);
    for lines in [
        vec![format!("{TOKYO}, {MUNICH}")],
        vec![format!("{TOKYO},{MUNICH}, 10.1.2.3 ,127.0.0.1")],
        vec![format!("nonsense, {MUNICH}")],
        vec![TOKYO.to_owned(), MUNICH.to_owned(), "10.1.2.3".to_owned()],
        vec![format!("::ffff:{MUNICH}")],
        vec![format!("{MUNICH}:51000")],
    ] {
        let request = lines.iter().fold(joining(&server, "gnutella"), Request::forwarded_for);
        assert_eq!(request.send().ok_json()["you"]["ip"], MUNICH, "{lines:?}");
    }
    assert_eq!(listed(&server), set([MUNICH]));
}

#[test]
fn a_proxy_is_never_stored() {
    let server = Server::behind_proxy(&["--allow-private", "--trusted-proxy", "130.149.0.0/16"]);
    assert_not_stored(&joining(&server, "gnutella").send().ok_json(), "proxy");
    assert_not_stored(&server.join(BERLIN, PORT, 0.5), "proxy");
    assert_eq!(server.count("gnutella"), 0);
}

#[test]
fn an_unreadable_hop_does_not_make_the_one_before_it_count() {
    let server = Server::behind_proxy(&["--allow-private"]);
    let reply = joining(&server, "gnutella").forwarded_for(format!("{TOKYO}, unknown")).send();
    assert!(reply.status < 500, "{reply:?}");
    assert_eq!(server.count("gnutella"), 0);
}

#[test]
fn the_body_cannot_name_another_address() {
    let server = Server::behind_proxy(&[]);
    let body = json!({"port": PORT, "metric": 0.5, "ip": TOKYO, "addr": format!("{TOKYO}:1")});
    Request::join(server.addr(), "gnutella", &body).forwarded_for(MUNICH).send().ok_json();
    assert_eq!(listed(&server), set([MUNICH]));
}

const PRIVATE: [&str; 6] =
    ["10.0.0.1", "172.16.0.1", "192.168.1.1", "100.64.0.1", "127.0.0.2", "fd00::1"];

#[test]
fn a_private_or_reserved_caller_is_served_and_told_the_flag() {
    let server = server_with(&[BERLIN, MUNICH_V6]);
    for ip in PRIVATE.into_iter().chain(["192.0.2.1", "240.0.0.1", "2001:db8::1"]) {
        let answer = server.join(ip, PORT, 0.5);
        assert_not_stored(&answer, "--allow-private");
        assert_eq!(answer["peers"].as_array().unwrap().len(), 1, "{answer}");
    }
    assert_eq!(server.count("gnutella"), 2);
}

#[test]
fn an_address_that_no_host_can_have_is_not_stored() {
    let server = Server::behind_proxy(&[]);
    for ip in ["224.0.0.1", "ff02::1"] {
        assert_not_stored(&server.join(ip, PORT, 0.5), "multicast");
    }
    for ip in ["0.0.0.0", "255.255.255.255", "::"] {
        assert_not_stored(&server.join(ip, PORT, 0.5), "--allow-private");
    }
    assert_eq!(server.count("gnutella"), 0);
}

#[test]
fn allow_private_stores_them_without_the_limit_per_address() {
    let server = Server::behind_proxy(&["--allow-private"]);
    store(&server, PRIVATE);
    for port in 1..=6 {
        server.join("10.0.0.1", port, 0.5);
    }
    assert_eq!(server.count("gnutella"), 12);
}
