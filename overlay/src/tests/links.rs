use std::{collections::BTreeSet, time::Duration};

use nearpeer_wire::{
    Metric, Peer,
    gnutella::{Body, Handshake, Message, Pong, StartLine},
};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::mesh::{Mesh, config};
use crate::*;

fn ultrapeer(ip: &str) -> Config {
    config(ip, Role::Ultrapeer)
}

/// Accepts links, and dials for one at most.
fn passive(ip: &str) -> Config {
    Config { links: 1, remote_links: 0, revise: false, ..ultrapeer(ip) }
}

#[test]
fn a_full_node_drops_its_farthest_link_but_keeps_a_remote_one() {
    let mut mesh = Mesh::new();
    let node = mesh.add(Config { links: 3, max_links: 3, ..ultrapeer("10.1.1.1") });
    let [remote, far, fair, near] =
        ["192.168.0.1", "172.16.0.1", "10.2.0.1", "10.1.1.2"].map(|ip| mesh.add(passive(ip)));
    let mut peers = [remote, far, fair].map(|other| mesh.peer(other));
    peers[0].remote = true;
    mesh.tell(node, |node, now| node.add_candidates(now, peers));
    mesh.introduce(node, &[near]);
    assert_eq!(mesh.neighbours(node), BTreeSet::from([remote, far, fair]));

    mesh.events.clear();
    mesh.run(10);
    mesh.events.retain(|(_, event)| matches!(event, Event::LinkUp(..) | Event::LinkDown(..)));
    assert_eq!(mesh.neighbours(node), BTreeSet::from([remote, fair, near]));
    let own: Vec<_> =
        mesh.events.iter().filter(|(at, _)| *at == node).map(|(_, event)| event).collect();
    assert!(
        matches!(own[..], [Event::LinkUp(..), Event::LinkDown(_, _, LinkEnd::Swapped)]),
        "{own:?}"
    );
}

#[test]
fn among_equally_near_peers_the_higher_metric_wins_and_nothing_is_swapped_for_it() {
    let mut mesh = Mesh::new();
    let node = mesh.add(Config { links: 1, remote_links: 0, ..ultrapeer("10.1.1.1") });
    let others = ["10.1.1.2", "10.1.1.3", "10.1.2.1", "10.1.1.4"].map(|ip| mesh.add(passive(ip)));
    let mut peers = others
        .iter()
        .zip([0.4, 0.6, 1.0, 1.0])
        .map(|(other, metric)| {
            let mut peer = mesh.peer(*other);
            peer.metric = Metric::new(metric).unwrap();
            peer
        })
        .collect::<Vec<_>>();
    let late = peers.split_off(3);
    mesh.tell(node, |node, now| node.add_candidates(now, peers));
    mesh.tell(node, |node, now| node.add_candidates(now, late));
    mesh.run(60);
    assert_eq!(mesh.neighbours(node), BTreeSet::from([others[1]]));
}

#[test]
fn a_full_node_refuses_with_the_peers_nearest_to_the_caller() {
    let mut mesh = Mesh::new();
    let node =
        mesh.add(Config { links: 1, max_links: 1, remote_links: 0, ..ultrapeer("10.1.1.1") });
    let linked = mesh.add(passive("10.1.1.2"));
    mesh.introduce(node, &[linked]);
    let others = (1..=30).map(|n| Peer::new(format!("10.{n}.9.9:1").parse().unwrap()));
    let (now, node) = (mesh.now, mesh.node(node));
    node.add_candidates(now, others);
    let call = node.handle_incoming(now, "10.27.9.1:4000".parse().unwrap()).unwrap();
    node.handle_handshake(now, call, Handshake { ultrapeer: Some(true), ..Handshake::default() });
    let Some(Action::SendHandshake(_, reply)) = node.poll_action() else { panic!("no reply") };
    assert!(matches!(reply.start, StartLine::Status(503, _)));
    assert_eq!((reply.try_peers.len(), reply.try_peers[0].to_string()), (10, "10.27.9.9:1".into()));
}

#[test]
fn two_nodes_that_dial_each_other_get_one_link() {
    let mut mesh = Mesh::new();
    let [a, b] = ["10.0.0.1", "10.0.0.2"].map(|ip| mesh.add(ultrapeer(ip)));
    let (now, to_a, to_b) = (mesh.now, mesh.peer(a), mesh.peer(b));
    mesh.node(a).add_candidates(now, [to_b]);
    mesh.node(b).add_candidates(now, [to_a]);
    mesh.settle();
    assert_eq!([a, b].map(|node| mesh.node(node).links().count()), [1, 1]);
}

#[test]
fn a_node_left_alone_goes_back_to_the_caches_ever_more_slowly() {
    let mut mesh = Mesh::new();
    let [node, other] = ["10.0.0.1", "10.0.0.2"].map(|ip| mesh.add(passive(ip)));
    mesh.introduce(node, &[other]);
    mesh.run(600);
    assert_eq!(mesh.cache_asks, []);
    mesh.crash(other);
    mesh.run(600);
    let gaps: Vec<Duration> =
        mesh.cache_asks.windows(2).map(|pair| pair[1].1 - pair[0].1).collect();
    assert!((4..=7).contains(&gaps.len()) && gaps.is_sorted(), "{gaps:?}");
}

#[test]
fn a_node_short_of_links_advertises_at_most_every_thirty_seconds() {
    let mut mesh = Mesh::new();
    let [node, other] = [ultrapeer("10.0.0.1"), passive("10.0.0.2")].map(|config| mesh.add(config));
    mesh.introduce(node, &[other]);
    mesh.run(100);
    let adverts =
        mesh.sent.iter().filter(|(.., m)| matches!(m.body, Body::Pong(pong) if pong.advertisement));
    assert_eq!(adverts.count(), 4);
}

#[test]
fn under_random_joins_and_crashes_links_stay_mutual_bounded_and_connected() {
    for seed in 0..6 {
        let (mut rng, mut mesh) = (StdRng::seed_from_u64(seed), Mesh::new());
        for step in 0..50 {
            let live = mesh.live();
            if live.len() > 10 && rng.random_bool(0.25) {
                mesh.crash(*live.choose(&mut rng).unwrap());
            } else {
                let ip = format!(
                    "10.{}.{}.{}",
                    rng.random_range(0..4),
                    rng.random_range(0..2),
                    step + 1
                );
                let node = mesh.add(Config { links: 4, max_links: 8, ..ultrapeer(&ip) });
                let known: Vec<_> = live.sample(&mut rng, 5).copied().collect();
                mesh.introduce(node, &known);
            }
            mesh.run(rng.random_range(0..15));
        }
        mesh.run(400);
        mesh.events.clear();
        mesh.run(120);
        mesh.events.retain(|(_, event)| matches!(event, Event::LinkUp(..) | Event::LinkDown(..)));
        assert!(mesh.events.len() <= 8, "seed {seed}: links keep changing: {:?}", mesh.events);
        let live = mesh.live();
        for &node in &live {
            let neighbours = mesh.neighbours(node);
            assert_eq!(
                neighbours.len(),
                mesh.node(node).links().count(),
                "seed {seed}: a dead or double link"
            );
            assert!((3..=8).contains(&neighbours.len()), "seed {seed}: {} links", neighbours.len());
            assert!(neighbours.iter().all(|other| mesh.neighbours(*other).contains(&node)));
        }
        assert_eq!(mesh.distances(live[0], |_| true).len(), live.len(), "seed {seed}: islands");
    }
}

#[test]
fn newcomers_are_spliced_into_an_overlay_of_full_nodes() {
    for (splice, is_whole) in [(true, true), (false, false)] {
        let mut mesh = Mesh::new();
        for number in 1..=20 {
            let base =
                Config { links: 4, max_links: 4, splice, ..passive(&format!("10.0.0.{number}")) };
            let (known, node) = (mesh.live(), mesh.add(base));
            mesh.introduce(node, &known);
            mesh.run(5);
        }
        assert_eq!(mesh.distances(0, |_| true).len() == 20, is_whole);
        assert!(mesh.live().into_iter().all(|node| mesh.neighbours(node).len() <= 4));
        // Every splice comes to an end.
        mesh.run(120);
        mesh.events.clear();
        mesh.run(120);
        assert!(!mesh.events.iter().any(|(_, event)| matches!(event, Event::LinkDown(..))));
    }
}

#[test]
fn a_link_from_a_second_cache_replaces_the_remote_link() {
    let mut mesh = Mesh::new();
    let node = mesh.add(Config { links: 2, ..ultrapeer("10.1.1.1") });
    let [near, far, other] = ["10.1.1.2", "10.2.0.1", "10.3.0.1"].map(|ip| mesh.add(passive(ip)));
    mesh.introduce(node, &[near, far]);
    let listed = vec![mesh.peer(other)];
    mesh.tell(node, |node, now| node.add_second_cache_candidates(now, listed));
    assert_eq!(mesh.neighbours(node), BTreeSet::from([near, other]));
}

#[test]
fn a_relayed_uadv_refreshes_a_known_peer_and_prompts_a_link() {
    let mut mesh = Mesh::chain(2, |config| Config { links: 2, ..config });
    let known = mesh.add(passive("10.0.1.1"));
    let mut peer = mesh.peer(known);
    peer.metric = Metric::ZERO;
    let addr = peer.addr;
    mesh.tell(0, |node, now| node.add_candidates(now, [peer]));
    assert_eq!(mesh.neighbours(0), BTreeSet::from([1]));

    let metric = Some(Metric::NEUTRAL);
    let uadv = Pong { addr, files: 1, kilobytes: 8, ultrapeer: true, metric, advertisement: true };
    let message = Message { guid: [1; 16], ttl: 1, hops: 3, body: Body::Pong(uadv) };
    let link = mesh.node(0).links().next().unwrap().0;
    mesh.tell(0, |node, now| node.handle_message(now, link, message));
    assert!(mesh.neighbours(0).contains(&known));
}

#[test]
fn the_metric_is_full_only_with_all_the_links_that_a_node_wants() {
    let mut mesh = Mesh::new();
    let node = mesh.add(ultrapeer("10.0.0.1"));
    for links in 1..=8 {
        let other = mesh.add(passive(&format!("10.0.1.{links}")));
        mesh.introduce(other, &[node]);
        assert_eq!(mesh.node(node).metric().get() == 1.0, links == 8, "{links} links");
    }
}
