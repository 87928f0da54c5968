//! The life of an entry: join, refresh, leave, expiry and eviction.

use std::time::{Duration, Instant};

use nearpeer_tests::{Request, Server, eventually};
use serde_json::json;

use crate::support::*;

#[test]
fn a_join_is_answered_with_the_caller_and_its_neighbours() {
    let server = Server::behind_proxy(&[]);
    let first = server.join(BERLIN, 7000, 0.9);
    assert_eq!(first["you"], json!({"ip": BERLIN, "region": "ripencc", "country": "DE"}));
    assert_eq!((&first["stored"], &first["ttl_s"]), (&json!(true), &json!(7200)));
    assert_eq!(first["peers"], json!([]));
    assert!(first["caches"].is_array() && first.get("reason").is_none(), "{first}");

    let mut peers = server.join(MUNICH, PORT, 0.5)["peers"].take();
    let (distance, age) = (peers[0]["distance_km"].take(), peers[0]["age_s"].take());
    let expected = json!([{
        "addr": format!("{BERLIN}:7000"), "metric": 0.9, "am": 0, "region": "ripencc",
        "country": "DE", "remote": false, "distance_km": null, "age_s": null,
    }]);
    assert_eq!(peers, expected);
    // The table may place an address anywhere in its country.
    assert!((100..700).contains(&distance.as_u64().unwrap()), "{distance} km");
    assert!(age.as_u64().unwrap() < 120);
}

#[test]
fn asking_for_peers_registers_nobody() {
    let server = server_with(&[BERLIN]);
    let answer = server.get(PEERS).forwarded_for(MUNICH).send().ok_json();
    assert_eq!((text(&answer["you"]["ip"]), &answer["stored"]), (MUNICH, &json!(false)));
    assert_eq!(listed(&server), set([BERLIN]));
}

#[test]
fn a_second_join_replaces_the_first() {
    let server = server_with(&[BERLIN]);
    server.join(BERLIN, PORT, 0.25);
    let peers = server.peers(MUNICH, "");
    assert_eq!((peers.len(), &peers[0]["metric"]), (1, &json!(0.25)));
    assert_eq!(server.count("gnutella"), 1);
}

#[test]
fn lists_repeat_the_domain_and_zone_radius() {
    let server = Server::behind_proxy(&[]);
    let domain = json!({"group": 7, "super_node": "0f".repeat(16)});
    let body = json!({"port": PORT, "metric": 1, "domain": domain, "zone_radius": 3});
    Request::join(server.addr(), "gnutella", &body).forwarded_for(BERLIN).send().ok_json();
    let peer = &server.peers(MUNICH, "")[0];
    assert_eq!((&peer["domain"], &peer["zone_radius"]), (&domain, &json!(3)));
}

#[test]
fn metric_zero_is_served_but_not_stored_and_removes_an_earlier_entry() {
    let server = server_with(&[BERLIN, MUNICH]);
    for ip in [AMSTERDAM, MUNICH] {
        let answer = server.join(ip, PORT, 0.0);
        assert_not_stored(&answer, "metric");
        assert!(ips(answer["peers"].as_array().unwrap()).contains(&BERLIN));
    }
    assert_eq!(listed(&server), set([BERLIN]));
}

#[test]
fn leaving_removes_only_the_callers_own_entry() {
    let server = server_with(&[BERLIN, MUNICH]);
    server.join(BERLIN, 7000, 0.5);
    for _repeat in 0..2 {
        let reply =
            server.request("DELETE", &format!("{PEERS}/{PORT}")).forwarded_for(BERLIN).send();
        assert_eq!((reply.status, reply.text.as_str()), (204, ""));
    }
    let left = server.peers(CAPE_TOWN, "");
    let expected = [format!("{BERLIN}:7000"), format!("{MUNICH}:{PORT}")];
    assert_eq!(set(left.iter().map(|peer| text(&peer["addr"]))), expected.into());
}

#[test]
fn the_audit_counts_regions_and_shows_no_address() {
    let peers = [MUNICH, BERLIN, MUNICH_V6, STANFORD, TOKYO, SAO_PAULO, CAPE_TOWN];
    let reply = server_with(&peers).get("/v1/networks/gnutella/audit").send();
    let audit = reply.ok_json();
    assert_eq!(audit["peers"], peers.len());
    let regions = audit["regions"].as_array().unwrap();
    for (name, count) in [("ripencc", 3), ("arin", 1), ("apnic", 1), ("lacnic", 1), ("afrinic", 1)]
    {
        let row = regions.iter().find(|row| row["region"] == name).expect(name);
        assert_eq!(row["peers"], count, "{name}");
    }
    assert!(peers.iter().all(|ip| !reply.text.contains(ip)), "{audit}");
}

#[test]
fn networks_are_kept_apart() {
    let server = server_with(&[BERLIN]);
    let answer = joining(&server, "gnutella2").forwarded_for(MUNICH).send().ok_json();
    assert_eq!((&answer["stored"], &answer["peers"]), (&json!(true), &json!([])));
    assert_eq!(listed(&server), set([BERLIN]));
    assert_eq!([server.count("gnutella"), server.count("gnutella2")], [1, 1]);
}

#[test]
fn named_networks_replace_the_defaults() {
    let server = Server::behind_proxy(&["--network", "mesh", "--network", "chat"]);
    let status = |network| joining(&server, network).forwarded_for(MUNICH).send().status;
    assert_eq!(["mesh", "chat", "gnutella"].map(status), [200, 200, 404]);
}

#[test]
fn a_star_opens_any_network_and_they_outlast_a_restart() {
    let mut server = Server::behind_proxy(&["--network", "*"]);
    for network in ["mesh", "chat"] {
        let answer = joining(&server, network).forwarded_for(MUNICH).send().ok_json();
        assert_eq!(answer["stored"], true, "{answer}");
    }
    let unusable = joining(&server, "%3Cb%3E%0A").forwarded_for(MUNICH).send();
    assert!((400..500).contains(&unusable.status), "{unusable:?}");
    server.restart();
    assert_eq!(["mesh", "chat", "unused"].map(|network| server.count(network)), [1, 1, 0]);
}

#[test]
fn an_entry_expires_and_a_restart_does_not_revive_it() {
    let mut server = Server::behind_proxy(&["--peer-ttl", "2s"]);
    let joined = Instant::now();
    let answer = server.join(BERLIN, PORT, 0.5);
    assert_eq!((&answer["stored"], &answer["ttl_s"]), (&json!(true), &json!(2)));
    eventually("the peer is no longer listed", || listed(&server).is_empty());
    // The server counts in whole seconds.
    assert!(joined.elapsed() >= Duration::from_secs(1), "it expired early");
    eventually("the peer is no longer counted", || server.count("gnutella") == 0);
    server.restart();
    assert_eq!(listed(&server), set([]));
}

#[test]
fn a_full_cache_evicts_the_stalest() {
    let mut server = Server::behind_proxy(&["--capacity", "3"]);
    store(&server, [BERLIN, MUNICH]);
    eventually("both are a second old", || {
        server.peers(CAPE_TOWN, "").iter().all(|peer| peer["age_s"] != 0)
    });
    store(&server, [BERLIN, TOKYO, LISBON]);
    assert_eq!(listed(&server), set([BERLIN, TOKYO, LISBON]));
    server.restart();
    assert_eq!(listed(&server), set([BERLIN, TOKYO, LISBON]));
}

#[test]
fn one_address_or_ipv6_subnet_holds_at_most_four_entries() {
    let server = Server::behind_proxy(&[]);
    for n in 1..=7 {
        server.join(BERLIN, 7000 + n, 0.5);
    }
    assert_eq!(server.count("gnutella"), 4);
    for n in 1..=7 {
        server.join(&format!("2001:4ca0:0:103::{n}"), PORT, 0.5);
    }
    assert_eq!(server.count("gnutella"), 8);
}

#[test]
fn one_block_holds_at_most_256_entries() {
    let server = Server::behind_proxy(&[]);
    for n in 0..270 {
        server.join(&format!("130.149.7.{}", 1 + n / 3), 7000 + n % 3, 0.5);
    }
    assert_eq!(server.count("gnutella"), 256);
}
