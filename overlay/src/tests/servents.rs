//! What other Gnutella programs rely on: query routing tables, pushes, and lively links.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    Metric, Sha1Hash,
    gnutella::{Body, Handshake, Message, Pong, Push, StartLine},
};

use super::mesh::{Mesh, config, item};
use crate::*;

/// Ultrapeers in a row, and a leaf at the last one.
fn with_leaf(ultrapeers: usize) -> (Mesh, usize) {
    let mut mesh = Mesh::chain(ultrapeers, |config| config);
    let leaf = mesh.add(Config {
        links: 1,
        remote_links: 0,
        revise: false,
        ..config("10.0.1.1", Role::Leaf)
    });
    mesh.tell(leaf, |node, now| node.share(now, vec![item("Café song.ogg")]));
    mesh.introduce(leaf, &[ultrapeers - 1]);
    (mesh, leaf)
}

/// Whether a flood from node 0 reaches `leaf`, and whether it finds something.
fn reaches(mesh: &mut Mesh, leaf: usize, words: &str) -> (bool, bool) {
    let found = !mesh.search(0, words, Method::Flood).is_empty();
    (mesh.sent.iter().any(|(_, to, m)| *to == leaf && matches!(m.body, Body::Query(_))), found)
}

fn last_servent(mesh: &Mesh) -> Servent {
    let servent = mesh.events.iter().rev().find_map(|(_, event)| match event {
        Event::Hit(_, hit) => hit.servent,
        _ => None,
    });
    servent.unwrap()
}

/// A node with a link from another program, which listens at `addr`.
fn called_by_servent(now: Instant, addr: SocketAddr, ultrapeer: bool) -> (Overlay, LinkId) {
    let mut node = Overlay::new(config("10.0.0.1", Role::Ultrapeer), 1, now);
    let link = node.handle_incoming(now, addr).unwrap();
    let call = Handshake { ultrapeer: Some(ultrapeer), listen: Some(addr), ..Handshake::default() };
    node.handle_handshake(now, link, call);
    let ok = Handshake { start: StartLine::Status(200, "OK".into()), ..Handshake::default() };
    node.handle_handshake(now, link, ok);
    (node, link)
}

fn message(number: u8, body: Body) -> Message {
    Message { guid: [number; 16], ttl: 1, hops: 0, body }
}

#[test]
fn a_leaf_gets_the_queries_that_its_files_match_as_they_change() {
    let (mut mesh, leaf) = with_leaf(2);
    assert_eq!(reaches(&mut mesh, leaf, "CAF so"), (true, true));
    assert_eq!(reaches(&mut mesh, leaf, "walrus"), (false, false));

    // The second change comes too soon, and must follow by itself.
    mesh.tell(leaf, |node, now| node.share(now, vec![item("lemur")]));
    let sha1 = Sha1Hash([5; 20]);
    let details = FileDetails { item: item("walrus"), sha1, spellings: "".into() };
    mesh.tell(leaf, |node, now| node.share_files(now, vec![item("walrus")], vec![details]));
    mesh.run(3);
    for (words, expected) in
        [("walrus", true), (&sha1.urn(), true), ("lemur", false), ("song", false)]
    {
        assert_eq!(reaches(&mut mesh, leaf, words), (expected, expected), "{words}");
    }
}

#[test]
fn a_push_goes_back_the_way_that_the_hit_came_and_is_answered() {
    let (mut mesh, leaf) = with_leaf(4);
    mesh.node(leaf).set_reachable(false);
    mesh.search(0, "song", Method::Flood);
    let servent = last_servent(&mesh);
    assert!(servent.firewalled);
    assert!(mesh.tell(0, |node, now| node.request_push(now, servent)));
    let give = Give { addr: mesh.node(0).own_addr(), index: 0, name: "Café song.ogg".into() };
    assert_eq!(mesh.gives, [(leaf, give)]);
    assert_eq!(mesh.sent.iter().filter(|(.., m)| matches!(m.body, Body::Push(_))).count(), 4);

    let unknown = Servent { id: mesh.node(2).id(), ..servent };
    assert!(!mesh.tell(0, |node, now| node.request_push(now, unknown)));
    mesh.node(0).set_reachable(false);
    assert!(!mesh.tell(0, |node, now| node.request_push(now, servent)));
}

#[test]
fn pushes_make_a_node_call_only_where_it_may_and_only_so_often() {
    let now = Instant::now();
    let (mut node, link) = called_by_servent(now, "10.0.0.2:1".parse().unwrap(), true);
    node.share(now, vec![item("song")]);
    let mut calls = |numbers: &[u8], addr: &str| {
        for &number in numbers {
            let push =
                Push { servent: node.id(), index: 9, addr: addr.parse().unwrap(), relayed: None };
            node.handle_message(now, link, message(number, Body::Push(push.into())));
        }
        std::iter::from_fn(|| node.poll_action()).filter(|a| matches!(a, Action::Give(_))).count()
    };
    assert_eq!(
        calls(&[1], "224.0.0.1:80") + calls(&[2], "10.0.0.3:0") + calls(&[3], "10.0.0.1:6346"),
        0
    );
    assert_eq!(calls(&[4, 4], "10.0.0.3:1"), 1);
    assert_eq!(calls(&Vec::from_iter(5..50), "10.0.0.3:1"), 9);
}

#[test]
fn another_program_is_pinged_at_least_every_15_seconds() {
    let (began, addr) = (Instant::now(), "10.0.0.2:1".parse().unwrap());
    let (mut node, link) = called_by_servent(began, addr, true);
    let mut last = began;
    while last < began + Duration::from_secs(300) {
        let now = node.next_deadline();
        assert!(now <= last + Duration::from_secs(15));
        node.handle_timeout(now);
        while let Some(action) = node.poll_action() {
            if let Action::Send(_, Message { body: Body::Ping(_), .. }) = action {
                last = now;
                node.handle_message(now, link, message(0, Body::Other { kind: 0x31 }));
            }
        }
    }
}

#[test]
fn a_pong_speaks_for_a_link_only_if_it_names_its_address() {
    let (now, addr) = (Instant::now(), "10.0.0.2:1".parse().unwrap());
    let (mut node, link) = called_by_servent(now, addr, false);
    for (named, metric) in [("10.0.0.2:2".parse().unwrap(), Metric::NEUTRAL), (addr, Metric::MAX)] {
        let pong = Pong {
            addr: named,
            files: 1,
            kilobytes: 8,
            ultrapeer: true,
            metric: Some(Metric::MAX),
            advertisement: false,
        };
        node.handle_message(now, link, message(0, Body::Pong(pong)));
        assert_eq!(node.links().next().unwrap().1.metric, metric);
        assert!(node.known_peers().iter().all(|peer| peer.addr != addr));
    }
}
