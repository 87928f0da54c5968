use nearpeer_tests::{Server, eventually};

use crate::Mock;

const PONG: &str = "I|pong|Mock 1|gnutella\n";

fn verifying(flags: &[&str]) -> Server {
    Server::start(&[&["--verify", "--allow-private", "--no-rate-limit"], flags].concat())
}

fn url_of(server: &Server) -> String {
    format!("http://{}/", server.addr())
}

fn submit(server: &Server, url: &str) -> String {
    server.get(&format!("/?update=1&url={url}")).send().text
}

fn lists(server: &Server, url: &str) -> bool {
    server.get("/?get=1").send().text.contains(url)
}

fn servent() -> Mock {
    Mock::start(|_| "GNUTELLA/0.6 503 Full\r\n\r\n".into())
}

#[test]
fn a_real_cache_is_listed_and_then_dropped_when_it_dies() {
    let (server, mut other) = (verifying(&["--recheck", "2s"]), Server::start(&[]));
    let (url, witness) = (url_of(&other), Mock::saying(PONG));
    assert!(submit(&server, &url).contains("listed once it answers as a cache"));
    submit(&server, &witness.url());
    eventually("both are listed", || lists(&server, &url) && lists(&server, &witness.url()));
    other.kill();
    eventually("the dead one is dropped", || !lists(&server, &url));
    assert!(lists(&server, &witness.url()));
}

#[test]
fn pages_redirects_and_overlong_replies_are_not_listed() {
    let (server, behind) = (verifying(&[]), Mock::saying(PONG));
    let (page, long) = (Mock::saying("<html>PONG"), Mock::saying(&PONG.repeat(10_000)));
    for mock in [page, long, Mock::redirecting_to(&behind)] {
        eventually("it has failed", || submit(&server, &mock.url()).contains("failed its check"));
        assert!(!lists(&server, &mock.url()));
        assert_eq!(mock.heard().len(), 1);
    }
    assert!(behind.heard().is_empty());
}

#[test]
fn loopback_is_not_called_unless_allowed() {
    let (server, cache) = (Server::start(&["--verify", "--no-rate-limit"]), Mock::saying(PONG));
    eventually("it has failed", || submit(&server, &cache.url()).contains("failed its check"));
    assert!(cache.heard().is_empty());
}

#[test]
fn nothing_is_called_without_verify() {
    let (cache, peer) = (Mock::saying(PONG), servent());
    let quiet = Server::start(&["--allow-private"]);
    assert!(submit(&quiet, &cache.url()).contains("once the operator runs --verify"));
    assert_eq!(quiet.join("127.0.0.1", peer.addr.port(), 0.5)["stored"], true);
    // A server that does verify shows that there has been time for a call.
    let (loud, other) = (verifying(&[]), Mock::saying(PONG));
    submit(&loud, &other.url());
    eventually("the other is listed", || lists(&loud, &other.url()));
    assert!(cache.heard().is_empty() && peer.heard().is_empty());
}

#[test]
fn a_peer_is_stored_only_after_a_handshake() {
    let (server, peer, web) = (verifying(&[]), servent(), Mock::saying(""));
    assert_eq!(server.join("127.0.0.1", peer.addr.port(), 0.5)["stored"], true);
    assert_eq!(peer.heard(), ["GNUTELLA CONNECT/0.6"]);
    let answer = server.join("127.0.0.1", web.addr.port(), 0.5);
    assert_eq!(answer["reason"], "the call-back to this port got no Gnutella handshake");
    let reply = server.get(&format!("/?update=1&ip={}", web.addr)).send().text;
    assert!(reply.contains("I|update|OK|WARNING|Rejected IP: the call-back"), "{reply}");
    assert_eq!(server.peers("127.0.0.1", "").len(), 1);
}

#[test]
fn a_new_cache_fills_from_an_old_one_and_announces_itself() {
    let (old, peer, web) = (Server::start(&["--allow-private"]), servent(), Mock::saying(""));
    for mock in [&peer, &web] {
        assert_eq!(old.join("127.0.0.1", mock.addr.port(), 0.5)["stored"], true);
    }
    let (listener, own) = (Mock::saying("I|update|OK\n"), "http://new.example/");
    let caches = ["--cache", &url_of(&old), "--cache", &listener.url()];
    let new = verifying(&[&["--fill", "--announce", "--public-url", own][..], &caches].concat());
    eventually("it has filled", || new.log().contains("tried=2 stored=1"));
    assert_eq!(new.peers("127.0.0.1", "")[0]["addr"], peer.addr.to_string());
    eventually("it has announced itself", || {
        listener.heard().iter().any(|line| line.contains("update=1&url=http%3A%2F%2Fnew.example"))
    });
}

#[test]
fn flags_that_need_others_say_so() {
    for (flags, needed) in [(&["--fill"][..], "--verify"), (&["--verify", "--announce"], "-url")] {
        let outcome = Server::program(flags).run();
        assert_eq!(outcome.code, Some(2));
        assert!(outcome.stderr.contains(needed), "{}", outcome.stderr);
    }
}

#[test]
fn a_proxy_that_leads_back_to_the_cache_is_not_listed() {
    let server = verifying(&[]);
    let behind = server.addr();
    let proxy = Mock::start(move |line| {
        let target = line.split(' ').nth(1).unwrap();
        let reply = nearpeer_tests::Request::new(behind, "GET", target).header("Host", "a.example");
        format!("HTTP/1.0 200 OK\r\n\r\n{}", reply.send().text)
    });
    eventually("it has failed", || submit(&server, &proxy.url()).contains("is this cache"));
    assert!(!lists(&server, &proxy.url()));
}
