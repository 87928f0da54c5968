//! The tests that other caches run before they list a submitted URL.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddrV4, TcpStream};
use std::time::Duration;

use nearpeer_tests::send_raw;

use crate::*;

const OTHER: &str = "http://other.example.net/gwc.php";

/// A cache with entries that a test would trip over, if they were listed.
fn mixed_cache() -> Server {
    let awkward = [OTHER, OWN_URL, "https://tls.example.net/", "http://192.0.2.9/"];
    let server = cache(&awkward.map(|url| ["--cache", url]).concat());
    announce(&server, BERLIN, "gnutella");
    server.join(BERLIN_V6, 6346, 0.5);
    server
}

fn over_http_1_0(server: &Server, query: &str) -> Vec<String> {
    let request = format!("GET /?{query} HTTP/1.0\r\nHost: gwc.example.org\r\n\r\n");
    lines(&send_raw(server.addr(), request.as_bytes()).expect("a whole response"))
}

#[test]
fn skulls_learns_the_networks_without_naming_one() {
    let query = "ping=1&multi=1&getnetworks=1&pv=2&client=SKLL&version=0.3.6&cache=1";
    let reply = over_http_1_0(&cache(&["--network", "gnutella2", "--network", "mute"]), query);
    let pong = concat!("I|pong|nearpeer ", env!("CARGO_PKG_VERSION"), "|gnutella2-mute");
    assert_eq!(reply, [pong, "I|networks|gnutella2|mute"]);
}

#[test]
fn ghostwhitecrab_is_answered_after_it_half_closes() {
    let server = mixed_cache();
    let body = |wish: &str| {
        let mut stream = TcpStream::connect(server.addr()).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let query = format!("{wish}&client=TEST&version=Crab-1.0.0&net=gnutella");
        let request = format!("GET /?{query} HTTP/1.1\r\nHost: gwc.example.org\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        assert!(response.starts_with("HTTP/1.1 200"), "{response}");
        response.split_once("\r\n\r\n").unwrap().1.to_owned()
    };
    assert!(body("ping=1&pv=3").starts_with("PONG nearpeer"));
    assert!(body("ping=1&pv=2").starts_with("I|pong|nearpeer"));
    assert_eq!(body("urlfile=1&pv=3"), format!("{OWN_URL}\r\n{OTHER}\r\n"));
}

#[test]
fn beacon_gets_a_pong_or_lists_but_never_both() {
    let server = mixed_cache();
    let start = "client=TEST&version=BCII%200.8.0.1&getnetworks=1&cache=1&net=gnutella";
    let reply = over_http_1_0(&server, &format!("{start}&ping=1"));
    assert!(reply[0].starts_with("I|pong|nearpeer") && reply[0].ends_with("|gnutella-gnutella2"));
    assert_eq!(reply[1..], ["I|networks|gnutella|gnutella2"]);

    let reply = over_http_1_0(&server, &format!("{start}&get=1&hostfile=1"));
    assert!(after(&reply, "I|pong").is_empty());
    assert_eq!(listed(&reply, "H|"), [format!("{BERLIN}:6346")]);
    assert_eq!(listed(&reply, "U|"), [OWN_URL, OTHER]);
}

#[test]
fn cachechu_can_read_every_line() {
    let server = mixed_cache();
    let ask = |wish: &str| {
        over_http_1_0(&server, &format!("{wish}&net=gnutella&client=TEST&version=Cachechu+1.6"))
    };
    let pong = ask("ping=1");
    assert!(pong.len() == 1 && pong[0].starts_with("PONG nearpeer "));
    for line in [ask("get=1"), ask("update=1&url=http://new.example.com/")].concat() {
        let readable = match line.split('|').collect::<Vec<_>>()[..] {
            ["I", ..] => true,
            ["H", addr, age] => addr.parse::<SocketAddrV4>().is_ok() && age.parse::<u32>().is_ok(),
            ["U", url, age] => [OWN_URL, OTHER].contains(&url) && age.parse::<u32>().is_ok(),
            _ => false,
        };
        assert!(readable, "{line}");
    }
    assert_eq!(ask("hostfile=1"), [format!("{BERLIN}:6346")]);
    assert_eq!(ask("urlfile=1"), [OWN_URL, OTHER]);
}

#[test]
fn a_cache_is_not_stored_as_a_peer() {
    let server = cache(&[]);
    ask(&server, BERLIN, &format!("update=1&cache=1&ip={BERLIN}:80"));
    assert_eq!(server.count("gnutella"), 0);
}
