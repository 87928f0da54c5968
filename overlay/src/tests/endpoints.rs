//! Endpoints on streams that deliver their bytes in pieces of any size.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::SocketAddr,
    time::{Duration, Instant},
};

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::mesh::item;
use crate::*;

type End = (usize, LinkId);

struct Streams {
    now: Instant,
    nodes: Vec<Endpoint>,
    far_ends: BTreeMap<End, End>,
    /// The bytes on their way to each end.
    in_flight: BTreeMap<End, VecDeque<u8>>,
    /// The nodes whose streams take no bytes.
    blocked: BTreeSet<usize>,
    dialled: Vec<Peer>,
    events: Vec<(usize, Event)>,
    rng: StdRng,
}

fn addr(node: usize) -> SocketAddr {
    SocketAddr::from(([10, 0, 0, node as u8 + 1], 7000))
}

fn settings(node: usize) -> Settings {
    Settings::new("test".parse().unwrap(), addr(node)).allow_private(true)
}

impl Streams {
    fn new(seed: u64, settings: impl IntoIterator<Item = Settings>) -> Self {
        let (now, mut rng) = (Instant::now(), StdRng::seed_from_u64(seed));
        Self {
            now,
            nodes: settings
                .into_iter()
                .map(|each| Endpoint::new(each, rng.random(), now))
                .collect(),
            far_ends: BTreeMap::new(),
            in_flight: BTreeMap::new(),
            blocked: BTreeSet::new(),
            dialled: Vec::new(),
            events: Vec::new(),
            rng,
        }
    }

    fn introduce(&mut self, node: usize, peer: Peer) {
        self.nodes[node].add_candidates(self.now, [peer]);
        self.settle();
    }

    fn run(&mut self, seconds: u32) {
        for _ in 0..seconds * 4 {
            self.settle();
            self.now += Duration::from_millis(250);
            for node in self.nodes.iter_mut().filter(|node| node.next_deadline() <= self.now) {
                node.handle_timeout(self.now);
            }
        }
        self.settle();
    }

    fn settle(&mut self) {
        loop {
            (0..self.nodes.len()).for_each(|node| self.carry_out(node));
            self.in_flight.retain(|_, bytes| !bytes.is_empty());
            if self.in_flight.is_empty() {
                return;
            }
            for (&(node, link), bytes) in &mut self.in_flight {
                let length = self.rng.random_range(1..=bytes.len());
                self.nodes[node].handle_bytes(
                    self.now,
                    link,
                    &Vec::from_iter(bytes.drain(..length)),
                );
            }
        }
    }

    fn carry_out(&mut self, node: usize) {
        let now = self.now;
        while let Some(request) = self.nodes[node].poll_request() {
            match request {
                Request::Dial(link, peer) => {
                    let Some(other) = (0..self.nodes.len()).find(|n| addr(*n) == peer.addr) else {
                        self.nodes[node].handle_closed(now, link);
                        continue;
                    };
                    self.dialled.push(peer);
                    let far_end =
                        (other, self.nodes[other].handle_incoming(now, addr(node)).unwrap());
                    self.far_ends.extend([((node, link), far_end), (far_end, (node, link))]);
                    self.nodes[node].handle_connected(now, link);
                }
                Request::Write(link) if !self.blocked.contains(&node) => {
                    let far_end = self.far_ends[&(node, link)];
                    self.in_flight
                        .entry(far_end)
                        .or_default()
                        .extend(self.nodes[node].take_bytes(link));
                }
                Request::Close(link, last_bytes) => {
                    let Some(&(other, far_link)) = self.far_ends.get(&(node, link)) else {
                        continue;
                    };
                    let mut bytes = self.in_flight.remove(&(other, far_link)).unwrap_or_default();
                    bytes.extend(last_bytes);
                    self.nodes[other].handle_bytes(now, far_link, bytes.make_contiguous());
                    self.nodes[other].handle_closed(now, far_link);
                }
                _ => {}
            }
        }
        while let Some(event) = self.nodes[node].poll_event() {
            self.events.push((node, event));
        }
    }

    fn link_ends(&self, node: usize) -> Vec<LinkEnd> {
        let ends = self.events.iter().filter_map(|(at, event)| match event {
            Event::LinkDown(_, _, why) if *at == node => Some(*why),
            _ => None,
        });
        ends.collect()
    }
}

fn pair() -> Streams {
    let mut streams = Streams::new(0, [settings(0), settings(1)]);
    streams.introduce(1, Peer::new(addr(0)));
    streams
}

#[test]
fn a_shutdown_says_goodbye_in_its_last_bytes() {
    let mut streams = pair();
    streams.nodes[0].shutdown(streams.now);
    streams.run(1);
    assert_eq!(streams.link_ends(1), [LinkEnd::Bye]);
}

#[test]
fn nodes_of_two_networks_do_not_link() {
    let other = Settings::new("other".parse().unwrap(), addr(1)).allow_private(true);
    let mut streams = Streams::new(0, [settings(0), other]);
    streams.introduce(1, Peer::new(addr(0)));
    assert_eq!(streams.dialled.len(), 1);
    assert!(!streams.events.iter().any(|(_, event)| matches!(event, Event::LinkUp(..))));
}

#[test]
fn a_dial_carries_the_latest_data_and_none_is_made_without() {
    let mut streams = Streams::new(0, (0..3).map(|node| settings(node).require_data(true)));
    let listed = |node, data: &str| {
        let mut peer = Peer::new(addr(node));
        peer.data = Some(data.parse().unwrap());
        peer
    };
    streams.introduce(1, listed(0, "old key"));
    streams.introduce(2, listed(1, "key"));
    // Node 1 recommends node 0, but by its address alone.
    streams.run(40);
    assert_eq!(streams.dialled, [listed(0, "old key"), listed(1, "key")]);

    let (link, _) = streams.nodes[1].links().find(|(_, link)| link.addr == addr(0)).unwrap();
    streams.nodes[1].handle_closed(streams.now, link);
    streams.settle();
    streams.introduce(1, listed(0, "new key"));
    assert_eq!(streams.dialled[2].data, listed(0, "new key").data);
}

#[test]
fn a_link_that_takes_no_bytes_ends_before_they_pile_up() {
    let mut streams = pair();
    streams.blocked.insert(0);
    for round in 0..200 {
        let items = (0..200).map(|number| item(&format!("{round} {number:0200}")));
        streams.nodes[0].share(streams.now, items.collect());
        streams.settle();
    }
    assert_eq!(streams.link_ends(0), [LinkEnd::Slow]);
}

#[test]
fn a_gnutella_handshake_is_hung_up_on() {
    let now = Instant::now();
    let mut node = Endpoint::new(settings(0), 0, now);
    let link = node.handle_incoming(now, addr(1)).unwrap();
    node.handle_bytes(now, link, b"GNUTELLA CONNECT/0.6\r\n\r\n");
    assert_eq!(node.poll_request(), Some(Request::Close(link, Vec::new())));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 8,
        rng_seed: RngSeed::Fixed(14),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn endpoints_form_a_domain_and_a_zone_and_then_search_and_broadcast(seed: u64) {
        let mut streams = Streams::new(seed, (0..12).map(|node| settings(node).links(3)));
        streams.nodes[0].share(streams.now, vec![item("thermometer")]);
        for node in 1..12 {
            streams.introduce(node, Peer::new(addr(node - 1)));
        }
        streams.run(60);
        prop_assert!(streams.nodes.iter().all(|node| node.domain().is_some()));
        prop_assert!(streams.nodes.iter().all(|node| node.zone().count() > node.links().count()));

        streams.nodes[11].search(streams.now, "thermo", Method::Auto).unwrap();
        streams.nodes[11].send(streams.now, Recipient::Everyone, b"hello").unwrap();
        streams.run(5);
        let is_hit = |(_, event): &&_| matches!(event, Event::Hit(_, hit) if hit.addr == addr(0));
        prop_assert_eq!(streams.events.iter().filter(is_hit).count(), 1);
        for node in &mut streams.nodes[..11] {
            prop_assert_eq!(std::iter::from_fn(|| node.poll_message()).count(), 1);
        }
    }

    #[test]
    fn no_bytes_make_an_endpoint_panic(frames in vec((any::<[u8; 19]>(), vec(0..5u8, 0..60)), 300)) {
        const KINDS: [u8; 12] = [0, 1, 0x30, 0x80, 0x81, 0xa0, 0xa1, 0xa6, 0xa8, 0xba, 0xba, 0xba];
        let mut streams = pair();
        for (mut header, payload) in frames {
            if streams.nodes[0].links().next().is_none() {
                streams = pair();
            }
            let (link, _) = streams.nodes[0].links().next().unwrap();
            header[16] = KINDS[usize::from(header[16]) % KINDS.len()];
            let length = match header[16] {
                0xa0..=0xa7 => [0, 0, payload.len() as u8, 0],
                _ => [payload.len() as u8, 0, 0, 0],
            };
            streams.nodes[0].handle_bytes(streams.now, link, &[&header[..], &length, &payload].concat());
            streams.settle();
            let is_linked = streams.nodes[0].links().next().is_some();
            prop_assert_eq!(is_linked, streams.link_ends(0).is_empty());
        }
    }
}
