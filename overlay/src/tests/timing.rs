//! Round-trip times and distances of links, and when searches end.

use std::time::Duration;

use super::mesh::{Mesh, config, item};
use crate::*;

/// Delivers what is in flight one message at a time, each after `delay`.
fn deliver_slowly(mesh: &mut Mesh, delay: Duration, messages: usize) {
    mesh.pace = 1;
    for _ in 0..messages {
        mesh.now += delay;
        mesh.settle();
    }
    mesh.pace = usize::MAX;
    mesh.settle();
}

/// Two nodes whose handshake took `rtt` for each round trip.
fn slow_pair(rtt: Duration) -> Mesh {
    let mut mesh = Mesh::new();
    for ip in ["10.0.0.1", "10.0.0.2"] {
        mesh.add(config(ip, Role::Ultrapeer));
    }
    mesh.pace = 0;
    mesh.introduce(1, &[0]);
    deliver_slowly(&mut mesh, rtt / 2, 20);
    mesh
}

fn only_link(mesh: &mut Mesh, node: usize) -> Link {
    mesh.node(node).links().next().unwrap().1.clone()
}

/// Searches from node 0, and returns the seconds until the end, rounded up, and the number of hits.
fn time_search(mesh: &mut Mesh, words: &str, method: Method) -> (u64, usize) {
    mesh.events.clear();
    let id = mesh.tell(0, |node, now| node.search(now, words, method)).unwrap();
    let is_end =
        |(_, event): &&(usize, Event)| matches!(event, Event::SearchEnded(of) if *of == id);
    let mut seconds = 0;
    while mesh.events.iter().find(is_end).is_none() {
        assert!(seconds < 60, "the search does not end");
        mesh.run(1);
        seconds += 1;
    }
    let hits = mesh.events.iter().filter(|(_, event)| matches!(event, Event::Hit(..))).count();
    mesh.run(40);
    assert_eq!(mesh.events.iter().filter(is_end).count(), 1);
    (seconds, hits)
}

#[test]
fn both_ends_time_the_handshake_and_then_each_ping() {
    let rtt = Duration::from_millis(80);
    let mut mesh = slow_pair(rtt);
    assert_eq!([0, 1].map(|node| only_link(&mut mesh, node).rtt), [Some(rtt); 2]);
    mesh.run(31);
    assert_eq!([0, 1].map(|node| only_link(&mut mesh, node).rtt), [Some(Duration::ZERO); 2]);
}

#[test]
fn a_link_between_unplaced_addresses_has_the_distance_that_a_cache_gave() {
    let mut mesh = Mesh::new();
    let [a, b] = ["10.0.0.1", "10.0.0.2"].map(|ip| mesh.add(config(ip, Role::Ultrapeer)));
    let mut listed = mesh.peer(a);
    listed.distance_km = Some(120);
    mesh.tell(b, |node, now| node.add_candidates(now, [listed]));
    assert_eq!([a, b].map(|node| only_link(&mut mesh, node).distance_km), [None, Some(120)]);
}

#[test]
fn a_search_for_nothing_ends_with_its_steps() {
    let mut mesh = Mesh::chain(6, |config| config);
    let methods = [Method::ZoneTable, Method::Zone, Method::Domain, Method::Flood, Method::Auto];
    let ends = methods.map(|method| time_search(&mut mesh, "nothing", method));
    assert_eq!(ends, [(0, 0), (2, 0), (2, 0), (2, 0), (4, 0)]);
}

#[test]
fn a_search_waits_longer_over_slow_links() {
    let mut mesh = slow_pair(Duration::from_secs(1));
    assert_eq!(time_search(&mut mesh, "nothing", Method::Flood), (2 + 7 * 3, 0));
}

#[test]
fn a_hit_that_was_held_up_is_still_reported() {
    let mut mesh = Mesh::chain(2, |config| config);
    mesh.tell(1, |node, now| node.share(now, vec![item("song")]));
    mesh.pace = 0;
    assert_eq!(time_search(&mut mesh, "song", Method::Flood), (2, 0));
    deliver_slowly(&mut mesh, Duration::ZERO, 0);
    assert!(mesh.events.iter().any(|(_, event)| matches!(event, Event::Hit(..))));
}

#[test]
fn only_a_flood_that_finds_something_waits_for_stragglers() {
    let mut mesh = Mesh::chain(4, |config| config);
    mesh.tell(2, |node, now| node.share(now, vec![item("song")]));
    mesh.run(5);
    let (seconds, hits) = time_search(&mut mesh, "song", Method::Auto);
    assert!(seconds <= 2 && hits == 1, "{hits} hits in {seconds} s");
    assert_eq!(time_search(&mut mesh, "song", Method::Flood), (30, 1));
}

#[test]
fn a_search_that_is_pushed_out_by_newer_ones_ends_too() {
    let mut mesh = Mesh::chain(2, |config| config);
    for _ in 0..100 {
        mesh.tell(0, |node, now| node.search(now, "song", Method::Flood));
    }
    mesh.run(3);
    let ends = mesh.events.iter().filter(|(_, event)| matches!(event, Event::SearchEnded(_)));
    assert_eq!(ends.count(), 100);
}
