//! Applications' messages: who gets them, how often, and what slows their senders.

use std::{collections::BTreeSet, sync::Arc};

use nearpeer_wire::gnutella::{AppMessage, Body, Broadcast, Message};
use proptest::{prelude::*, test_runner::RngSeed};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::mesh::{Mesh, config};
use crate::*;

fn talking(config: Config) -> Config {
    Config { messages: true, ..config }
}

fn send(mesh: &mut Mesh, node: usize, to: Recipient, data: &[u8]) -> Result<(), SendError> {
    mesh.tell(node, |node, now| node.send(now, to, data))
}

fn id(mesh: &mut Mesh, node: usize) -> Recipient {
    mesh.node(node).id().into()
}

fn read(mesh: &mut Mesh, node: usize) -> Vec<Received> {
    std::iter::from_fn(|| mesh.tell(node, |node, _| node.poll_message())).collect()
}

/// Every node that has a message, once for each.
fn readers(mesh: &mut Mesh) -> Vec<usize> {
    mesh.live().into_iter().flat_map(|node| vec![node; read(mesh, node).len()]).collect()
}

fn is_writable(mesh: &Mesh, node: usize) -> bool {
    mesh.events.iter().any(|(at, event)| *at == node && matches!(event, Event::Writable))
}

fn inject(mesh: &mut Mesh, node: usize, guid: u8, body: AppMessage) {
    let link = mesh.node(node).links().next().unwrap().0;
    let message = Message { guid: [guid; 16], ttl: 1, hops: 0, body: Body::App(Arc::new(body)) };
    mesh.tell(node, |node, now| node.handle_message(now, link, message));
}

/// Small domains on a sparse random graph, in which a broadcast is in its second stage at once.
fn random_mesh(seed: u64, nodes: usize, takes_messages: impl Fn(usize) -> bool) -> Mesh {
    let (mut mesh, mut rng) = (Mesh::new(), StdRng::seed_from_u64(seed));
    let domains = Some(DomainRules { max_members: 10, ..DomainRules::default() });
    for node in 0..nodes {
        let others = (0..node.min(3)).map(|_| rng.random_range(0..node)).collect::<BTreeSet<_>>();
        let messages = takes_messages(node);
        mesh.attach(&Vec::from_iter(others), |config| Config {
            messages,
            domains,
            flood_hops: 1,
            zone_radius: 0,
            ..config
        });
    }
    mesh.run(20);
    mesh
}

#[test]
fn a_message_reaches_a_neighbour_or_a_zone_member_and_nobody_else() {
    let mut mesh = Mesh::chain(6, talking);
    // Relays that read nothing themselves still pass it on.
    for target in 1..=3 {
        let (to, from) = (id(&mut mesh, target), mesh.node(0).id());
        send(&mut mesh, 0, to, b"hi").unwrap();
        let expected = Received { from, to, hops: target as u8, data: b"hi"[..].into() };
        assert_eq!(read(&mut mesh, target), [expected]);
        assert!(readers(&mut mesh).is_empty());
    }
    let beyond = mesh.node(4).id();
    assert_eq!(send(&mut mesh, 0, beyond.into(), b"hi"), Err(SendError::NoRoute(beyond)));
}

#[test]
fn each_refusal_names_its_cause() {
    let mut mesh = Mesh::chain(1, talking);
    let mute = mesh.attach(&[0], |config| config);
    let mute_id = mesh.node(mute).id();
    assert_eq!(send(&mut mesh, 0, mute_id.into(), b""), Err(SendError::NotOffered(mute_id)));
    assert_eq!(send(&mut mesh, 0, Recipient::Everyone, b""), Err(SendError::NoAudience));
    assert_eq!(send(&mut mesh, mute, Recipient::Everyone, b""), Err(SendError::SwitchedOff));
    let long = [0; MAX_MESSAGE_BYTES + 1];
    assert_eq!(send(&mut mesh, 0, Recipient::Domain, &long), Err(SendError::TooLong(long.len())));
    mesh.tell(0, Overlay::shutdown);
    assert_eq!(send(&mut mesh, 0, Recipient::Domain, b""), Err(SendError::Stopped));
}

#[test]
fn a_leaf_hears_and_starts_broadcasts_to_everyone_but_has_no_domain() {
    let mut mesh = Mesh::chain(3, talking);
    let leaf = mesh.add(talking(config("10.0.1.1", Role::Leaf)));
    mesh.introduce(leaf, &[0, 2]);
    send(&mut mesh, 1, Recipient::Everyone, b"").unwrap();
    assert_eq!(readers(&mut mesh), [0, 2, leaf]);
    send(&mut mesh, 1, Recipient::Domain, b"").unwrap();
    assert_eq!(readers(&mut mesh), [0, 2]);
    send(&mut mesh, leaf, Recipient::Everyone, b"").unwrap();
    assert_eq!(readers(&mut mesh), [0, 1, 2]);
    assert_eq!(send(&mut mesh, leaf, Recipient::Domain, b""), Err(SendError::NoDomain));
}

#[test]
fn a_neighbour_that_does_not_read_stops_its_sender_but_not_what_it_relays() {
    let mut mesh = Mesh::chain(3, talking);
    let slow = id(&mut mesh, 1);
    let sent = (0..).take_while(|n| send(&mut mesh, 0, slow, &[*n; 1792]).is_ok()).count();
    assert_eq!(sent, 64);
    for _ in 0..200 {
        send(&mut mesh, 0, Recipient::Everyone, &[0; 1792]).unwrap();
    }
    assert_eq!(read(&mut mesh, 2).len(), 200);

    assert_eq!(send(&mut mesh, 0, slow, b""), Err(SendError::Busy));
    mesh.events.clear();
    let direct = read(&mut mesh, 1).into_iter().filter(|received| received.to == slow);
    assert_eq!(Vec::from_iter(direct.map(|received| received.data[0])), Vec::from_iter(0..64));
    assert!(is_writable(&mesh, 0));
    assert_eq!(send(&mut mesh, 0, slow, &[0; MAX_MESSAGE_BYTES]), Ok(()));
}

#[test]
fn broadcasts_are_paced_at_their_author() {
    let mut mesh = Mesh::chain(2, talking);
    let burst = |mesh: &mut Mesh| {
        (0..).take_while(|_| send(mesh, 0, Recipient::Everyone, b"").is_ok()).count()
    };
    assert_eq!(burst(&mut mesh), 512);
    mesh.events.clear();
    mesh.run(1);
    assert!(is_writable(&mesh, 0));
    assert_eq!(burst(&mut mesh), 256);
    assert_eq!(read(&mut mesh, 1).len(), 768);
}

#[test]
fn a_dead_neighbour_does_not_hold_up_broadcasts_to_the_others() {
    let mut mesh = Mesh::chain(3, talking);
    mesh.crash(0);
    for _ in 0..12 {
        send(&mut mesh, 1, Recipient::Everyone, &[0; MAX_MESSAGE_BYTES]).unwrap();
    }
    assert_eq!(read(&mut mesh, 2).len(), 12);
}

#[test]
fn an_application_that_never_reads_loses_broadcasts_and_is_told() {
    let mut mesh = Mesh::chain(2, talking);
    for _ in 0..300 {
        send(&mut mesh, 0, Recipient::Everyone, &[0; MAX_MESSAGE_BYTES]).unwrap();
        mesh.sent.clear();
        mesh.run(1);
    }
    let kept = read(&mut mesh, 1).len() as u64;
    let lost = mesh.events.iter().find_map(|(_, event)| match event {
        Event::MessagesLost(count) => Some(*count),
        _ => None,
    });
    assert_eq!((kept, lost), (254, Some(46)));
}

#[test]
fn a_neighbour_that_ignores_its_credit_loses_the_link() {
    let mut mesh = Mesh::chain(2, talking);
    for guid in 0..4 {
        inject(&mut mesh, 0, guid, AppMessage::Direct([0; MAX_MESSAGE_BYTES].into()));
    }
    let misbehaved =
        |(_, event): &(usize, Event)| matches!(event, Event::LinkDown(_, _, LinkEnd::Misbehaved));
    assert!(mesh.events.iter().any(misbehaved));
    assert_eq!(read(&mut mesh, 0).len(), 3);
}

#[test]
fn a_message_of_one_hop_is_from_that_neighbour() {
    let mut mesh = Mesh::chain(2, talking);
    let neighbour = mesh.node(1).id();
    for (guid, from) in [(1, NodeId([9; 16])), (2, neighbour)] {
        let broadcast = Broadcast { from, group: None, flooded: false, data: [].into() };
        inject(&mut mesh, 0, guid, AppMessage::Broadcast(broadcast));
    }
    assert_eq!(Vec::from_iter(read(&mut mesh, 0).iter().map(|got| got.from)), [neighbour]);
}

#[test]
fn the_second_stage_takes_fewer_links_than_a_flood() {
    let mut mesh = random_mesh(1, 40, |_| true);
    let link_ends: usize = (0..40).map(|node| mesh.neighbours(node).len()).sum();
    mesh.sent.clear();
    send(&mut mesh, 39, Recipient::Everyone, b"").unwrap();
    assert_eq!(readers(&mut mesh).len(), 39);
    assert!(mesh.sent.len() < link_ends - 39, "{} of {link_ends}", mesh.sent.len());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        rng_seed: RngSeed::Fixed(14),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_broadcast_reaches_its_whole_audience_once(seed: u64, author in 0..30usize) {
        let mut mesh = random_mesh(seed, 30, |_| true);
        let others = Vec::from_iter((0..30).filter(|node| *node != author));
        send(&mut mesh, author, Recipient::Everyone, b"").unwrap();
        prop_assert_eq!(&readers(&mut mesh), &others);

        let groups = Vec::from_iter((0..30).map(|node| mesh.node(node).domain().unwrap().id.group));
        let fellows = Vec::from_iter(others.into_iter().filter(|node| groups[*node] == groups[author]));
        let outcome = send(&mut mesh, author, Recipient::Domain, b"");
        prop_assert_eq!(outcome.is_ok(), !fellows.is_empty());
        prop_assert_eq!(readers(&mut mesh), fellows);
    }

    #[test]
    fn a_broadcast_goes_round_nodes_that_take_no_messages(seed: u64) {
        let takes_messages = |node: usize| !node.is_multiple_of(4);
        let mut mesh = random_mesh(seed, 30, takes_messages);
        let mut reachable = Vec::from_iter(mesh.distances(29, takes_messages).into_keys());
        reachable.pop();
        let _ = send(&mut mesh, 29, Recipient::Everyone, b"");
        prop_assert_eq!(readers(&mut mesh), reachable);
        let mut messages = mesh.sent.iter().filter(|(.., sent)| matches!(sent.body, Body::App(_)));
        prop_assert!(messages.all(|(_, to, _)| takes_messages(*to)));
    }
}
