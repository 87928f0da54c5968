//! Which offers and answers pass, and to whom.

use std::collections::BTreeSet;

use nearpeer_tests::{eventually, websocket::OpCode};

use super::*;

#[test]
fn an_offer_is_answered_once_and_only_by_the_peer_that_got_it() {
    let server = tracker(&[]);
    let swarm = "\0\"\\\n\u{80}\u{ff}";
    let mut bob = member(&server, MUNICH, swarm, "bob");
    let mut alice = connect(&server, TOKYO);
    assert_eq!(
        alice.ask(&announce(swarm, "alice", &["1", "2"], "hello")),
        json!({"action": "announce", "info_hash": id(swarm), "interval": 120, "complete": 0, "incomplete": 2})
    );
    let offer = bob.receive();
    assert_eq!(
        offer,
        json!({
            "action": "announce", "info_hash": id(swarm), "peer_id": id("alice"),
            "offer_id": id("1"), "offer": {"type": "offer", "sdp": "hello"},
        })
    );

    let mut carol = member(&server, MUNICH, swarm, "carol");
    assert_refused(&carol.ask(&answer(&offer, "carol", "")), swarm, "no such offer");
    assert_refused(&carol.ask(&answer(&offer, "bob", "")), swarm, "another socket");
    let mut unsent = offer.clone();
    unsent["offer_id"] = json!(id("2"));
    assert_refused(&bob.ask(&answer(&unsent, "bob", "")), swarm, "no such offer");

    bob.send(&answer(&offer, "bob", "welcome"));
    assert_eq!(
        alice.receive(),
        json!({
            "action": "announce", "info_hash": id(swarm), "peer_id": id("bob"),
            "offer_id": id("1"), "answer": {"type": "answer", "sdp": "welcome"},
        })
    );
    assert_refused(&bob.ask(&answer(&offer, "bob", "again")), swarm, "no such offer");
    assert_eq!(leechers(&mut alice, swarm), 3);

    for (name, count) in [
        ("tracker_websockets", 3),
        (r#"tracker_relayed_total{message="offer"}"#, 1),
        (r#"tracker_relayed_total{message="answer"}"#, 1),
        (r#"requests_total{front="tracker_websocket",outcome="rejected"}"#, 4),
    ] {
        eventually(name, || metric(&server, name) == count);
    }
}

#[test]
fn a_socket_has_its_peer_ids_to_itself_until_it_leaves_or_closes() {
    let server = tracker(&[]);
    let mut owner = member(&server, MUNICH, "a", "in-a");
    for swarm in ["b", "c"] {
        owner.ask(&announce(swarm, &format!("in-{swarm}"), &[], ""));
    }
    let mut other = connect(&server, TOKYO);
    let mut stop = announce("a", "in-a", &[], "");
    assert_refused(&other.ask(&stop), "a", "another socket");
    stop["event"] = json!("stopped");
    assert_refused(&other.ask(&stop), "a", "another socket");
    assert_eq!(leechers(&mut other, "a"), 1);

    assert_eq!(owner.ask(&stop)["incomplete"], 0);
    owner.ask(&json!({"action": "announce", "info_hash": id("b"), "peer_id": id("in-b"), "event": "completed"}));
    assert_eq!(
        other.ask(&json!({"action": "scrape", "info_hash": [id("a"), id("b"), id("c")]}))["files"],
        json!({
            id("a"): {"complete": 0, "incomplete": 0, "downloaded": 0},
            id("b"): {"complete": 1, "incomplete": 0, "downloaded": 1},
            id("c"): {"complete": 0, "incomplete": 1, "downloaded": 0},
        })
    );

    drop(owner);
    eventually("it has left", || metric(&server, "tracker_websockets") == 1);
    assert_eq!(leechers(&mut other, "c"), 0);
    let reply = other.ask(&announce("b", "in-b", &[], ""));
    assert_eq!((&reply["complete"], &reply["incomplete"]), (&json!(0), &json!(1)));
}

#[test]
fn offers_go_mostly_to_near_peers_and_then_to_new_ones() {
    let server = tracker(&[]);
    let ips =
        (0..40).map(|n| if n < 10 { format!("129.187.{n}.9") } else { format!("133.11.{n}.9") });
    let mut peers: Vec<_> = ips.map(|ip| member(&server, &ip, "film", &ip)).collect();
    let mut caller = connect(&server, MUNICH);
    let mut offered_to = || {
        caller.ask(&announce("film", "caller", &["1", "2", "3", "4", "5"], ""));
        assert_eq!(leechers(&mut caller, "film"), 41);
        let mut offered = BTreeSet::new();
        for (number, peer) in peers.iter_mut().enumerate() {
            if peer.ask(&scrape("film"))["offer"].is_object() {
                assert_eq!(peer.receive()["action"], "scrape");
                offered.insert(number);
            }
        }
        offered
    };
    let first = offered_to();
    assert!(first.range(..10).count() >= 3, "{first:?}");
    let all: BTreeSet<_> = (0..7).flat_map(|_| offered_to()).chain(first).collect();
    assert_eq!(all.len(), 40);
    assert_eq!(offered_to().len(), 5);
}

#[test]
fn a_peer_that_is_not_listed_is_told_so_and_can_still_call_others() {
    let server = tracker(&[]);
    let mut listed = member(&server, MUNICH, "a", "listed");
    let mut private = connect(&server, "192.168.1.1");
    let reply = private.ask(&announce("a", "private", &["1"], ""));
    assert!(reply["warning message"].as_str().unwrap().contains("not listed"), "{reply}");
    let offer = listed.receive();
    listed.send(&answer(&offer, "listed", "yes"));
    assert_eq!(private.receive()["answer"]["sdp"], "yes");
}

#[test]
fn a_bad_message_is_refused_and_the_socket_stays_as_it_was() {
    let server = tracker(&[]);
    let mut socket = member(&server, MUNICH, "a", "peer");
    let mut damaged = announce("a", "second", &["1"], "");
    damaged["offers"][0]["offer_id"] = json!("short");
    assert_refused(&socket.ask(&damaged), "a", "20 characters");
    for text in ["", "hello", "{", "[]", &"[".repeat(60_000)] {
        socket.send_frame(OpCode::Text, text).unwrap();
        let reply = socket.receive();
        assert!(reply["action"] == "announce" && reply["failure reason"].is_string(), "{reply}");
    }
    assert_eq!(
        socket.ask(&json!({"action": "scrape"})),
        json!({"action": "scrape", "failure reason": "the message has no info_hash"})
    );
    assert_eq!(leechers(&mut socket, "a"), 1);
}
