//! Who is listed, and in which order.

use nearpeer_tests::Server;
use serde_json::Value;

use crate::support::*;

/// Addresses in 60 different /16s of one European /8, so that no cap applies to them.
fn europeans() -> impl Iterator<Item = String> {
    (1..=60).map(|n| format!("84.{}.1.1", 2 * n))
}

fn column<'a>(peers: &'a [Value], field: &str) -> Vec<&'a Value> {
    peers.iter().map(|peer| &peer[field]).collect()
}

fn with_prefix(peers: &[Value], prefix: &str) -> usize {
    ips(peers).iter().filter(|ip| ip.starts_with(prefix)).count()
}

#[test]
fn the_nearest_come_first_by_default() {
    let server = server_with(&[TOKYO, LISBON, BERLIN, AMSTERDAM]);
    for query in ["remote=0", "remote=0&rank=geo"] {
        assert_eq!(ips(&server.peers(MUNICH, query)), [BERLIN, AMSTERDAM, LISBON, TOKYO]);
    }
    assert_eq!(ips(&server.peers(MUNICH, "count=2&remote=0")), [BERLIN, AMSTERDAM]);
}

#[test]
fn am_ranks_by_region_and_leading_octets() {
    let nearest_first = ["193.0.6.9", "193.0.14.1", LISBON, BERLIN, TOKYO];
    let server = server_with(&nearest_first);
    let peers = server.peers(AMSTERDAM, "rank=am&remote=0");
    assert_eq!(ips(&peers), nearest_first);
    assert_eq!(column(&peers, "am"), [3, 2, 1, 0, -1]);
    assert_eq!(column(&peers, "region"), ["ripencc", "ripencc", "ripencc", "ripencc", "apnic"]);
}

#[test]
fn random_reaches_everyone_and_still_reports_am() {
    let server = server_with(&[BERLIN, TOKYO, SAO_PAULO]);
    let drawn: Vec<_> = (0..80).flat_map(|_| server.peers(MUNICH, "count=1&rank=random")).collect();
    assert_eq!(set(ips(&drawn)), set([BERLIN, TOKYO, SAO_PAULO]));
    assert!(drawn.iter().all(|peer| peer["am"] == if peer["country"] == "DE" { 0 } else { -1 }));
}

#[test]
fn among_equals_the_higher_metric_comes_first() {
    let server = Server::behind_proxy(&[]);
    for (host, metric) in [(1, 0.25), (2, 1.0), (3, 0.5)] {
        server.join(&format!("130.149.7.{host}"), PORT, metric);
    }
    for query in ["remote=0&rank=geo", "remote=0&rank=am"] {
        assert_eq!(column(&server.peers(MUNICH, query), "metric"), [1.0, 0.5, 0.25], "{query}");
    }
}

#[test]
fn a_higher_metric_is_drawn_more_often_but_not_always() {
    let server = Server::behind_proxy(&[]);
    server.join("130.149.7.1", PORT, 1.0);
    server.join("130.149.7.2", PORT, 0.25);
    let drawn: Vec<_> = (0..300).flat_map(|_| server.peers(MUNICH, "count=1")).collect();
    // 240 are expected, with a standard deviation of 7.
    let better = with_prefix(&drawn, "130.149.7.1");
    assert!((195..=285).contains(&better), "{better} of 300");
}

#[test]
fn one_peer_in_eight_is_remote_and_those_come_last() {
    let server = server_with(&[TOKYO, STANFORD, SAO_PAULO, CAPE_TOWN]);
    store(&server, europeans());
    for (query, count, remote) in [
        ("", 20, 3),
        ("count=1", 1, 0),
        ("count=2", 2, 1),
        ("count=8", 8, 1),
        ("count=9", 9, 2),
        ("count=8&remote=0", 8, 0),
        ("count=8&remote=4&rank=am", 8, 4),
    ] {
        let peers = server.peers(MUNICH, query);
        assert_eq!((peers.len(), set(ips(&peers)).len()), (count, count), "{query}");
        let (near, far) = peers.split_at(count - remote);
        assert!(near.iter().all(|p| p["remote"] == false && p["region"] == "ripencc"), "{query}");
        assert!(far.iter().all(|p| p["remote"] == true && p["region"] != "ripencc"), "{query}");
    }
}

#[test]
fn a_list_is_full_even_with_nobody_in_another_region() {
    let server = Server::behind_proxy(&[]);
    store(&server, europeans());
    assert_eq!(set(ips(&server.peers(MUNICH, ""))).len(), 20);
    assert_eq!(set(ips(&server.peers(MUNICH, "count=100"))).len(), 60);
}

#[test]
fn addresses_rented_beside_the_caller_cannot_fill_its_list() {
    let server = Server::behind_proxy(&[]);
    store(&server, europeans());
    store(&server, (2..20).map(|n| format!("129.187.10.{n}")));
    store(&server, (20..40).map(|n| format!("129.187.{n}.1")));
    let peers = server.peers(MUNICH, "rank=am");
    assert_eq!([with_prefix(&peers, "129.187.10."), with_prefix(&peers, "129.187.")], [2, 10]);
    for query in ["rank=geo", "rank=random", "remote=20"] {
        let peers = server.peers(MUNICH, query);
        assert_eq!(peers.len(), 20, "{query}");
        assert!(with_prefix(&peers, "129.187.10.") <= 2, "{query}");
        assert!(with_prefix(&peers, "129.187.") <= 10, "{query}");
    }
}

#[test]
fn the_caps_hold_for_ipv6_prefixes() {
    let server = Server::behind_proxy(&[]);
    store(&server, (1..9).map(|n| format!("2001:4ca0:0:{n}::1")));
    store(&server, (1..20).map(|n| format!("2001:4ca0:{n}:1::1")));
    store(&server, (1..20).map(|n| format!("2a02:{}:1:1::1", 8000 + n)));
    let peers = server.peers(MUNICH_V6, "rank=am");
    let counts = ["2001:4ca0:0:", "2001:4ca0:", ""].map(|prefix| with_prefix(&peers, prefix));
    assert_eq!(counts, [2, 10, 20]);
}

#[test]
fn the_caps_give_way_only_when_nobody_else_is_left() {
    let server = server_with(&[TOKYO]);
    store(&server, (2..10).map(|n| format!("129.187.10.{n}")));
    assert!(ips(&server.peers(MUNICH, "count=3&remote=0")).contains(&TOKYO));
    assert_eq!(server.peers(MUNICH, "").len(), 9);
}

#[test]
fn the_family_is_the_callers_unless_it_asks_for_another() {
    let server = server_with(&[TOKYO, TOKYO_V6]);
    for (caller, query, expected) in [
        (MUNICH, "", &[TOKYO][..]),
        (MUNICH_V6, "", &[TOKYO_V6]),
        (MUNICH, "family=ipv6", &[TOKYO_V6]),
        (MUNICH_V6, "family=ipv4", &[TOKYO]),
        (MUNICH, "family=any", &[TOKYO, TOKYO_V6]),
    ] {
        let peers = server.peers(caller, query);
        assert_eq!(set(ips(&peers)), set(expected.iter().copied()), "{caller} {query}");
    }
    assert_eq!(server.peers(MUNICH_V6, "")[0]["addr"], format!("[{TOKYO_V6}]:{PORT}"));
}

#[test]
fn a_join_takes_the_same_query() {
    let server = server_with(&[TOKYO, BERLIN, LISBON]);
    let request = server.request("POST", &format!("{JOIN}?count=1&rank=am"));
    let answer =
        request.json(r#"{"port": 1, "metric": 1}"#).forwarded_for(AMSTERDAM).send().ok_json();
    assert_eq!(ips(answer["peers"].as_array().unwrap()), [LISBON]);
}

#[test]
fn a_public_caller_is_not_given_its_own_address_on_any_port() {
    let server = server_with(&[MUNICH, BERLIN]);
    assert_eq!(ips(server.join(MUNICH, 7000, 0.5)["peers"].as_array().unwrap()), [BERLIN]);
    assert_eq!(ips(&server.peers(MUNICH, "")), [BERLIN]);
}

#[test]
fn a_private_caller_is_given_the_other_ports_of_its_address() {
    let server = Server::behind_proxy(&["--allow-private"]);
    store(&server, ["10.0.0.1"]);
    let answer = server.join("10.0.0.1", 7000, 0.5);
    assert_eq!(column(answer["peers"].as_array().unwrap(), "addr"), ["10.0.0.1:6346"]);
}

#[test]
fn a_private_caller_that_only_asks_can_name_its_port() {
    let server = Server::behind_proxy(&["--allow-private"]);
    store(&server, ["10.0.0.1", "10.0.0.2"]);
    assert_eq!(ips(&server.peers("10.0.0.1", &format!("port={PORT}"))), ["10.0.0.2"]);
}
