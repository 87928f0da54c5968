use std::{
    collections::HashSet,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use nearpeer_wire::api::remote_share;
use proptest::{prelude::*, test_runner::RngSeed};
use rand::{SeedableRng, rngs::SmallRng};

use super::*;

fn peer(ip: [u8; 4], metric: f64) -> Peer {
    let mut peer = Peer::new(SocketAddr::from((ip, 6346)));
    peer.metric = Metric::new(metric).unwrap();
    peer
}

#[derive(Debug)]
struct Table(Vec<(IpAddr, u32)>);

impl RoutingMetric for Table {
    fn cost(&self, _own: IpAddr, peer: &Peer) -> Option<u32> {
        self.0.iter().find(|(ip, _)| *ip == peer.addr.ip()).map(|(_, cost)| *cost)
    }
}

fn chosen(routing: &dyn RoutingMetric, peers: &[Peer], links: usize) -> Vec<Peer> {
    let own = Some(IpAddr::from([81, 2, 3, 4]));
    choose(routing, own, peers.to_vec(), links, &mut SmallRng::seed_from_u64(1))
}

#[test]
fn cost_comes_first_then_the_metric_and_the_remote_link_is_kept() {
    let mut far = peer([10, 0, 0, 5], 0.1);
    far.remote = true;
    let near = [(1, 0.9), (2, 0.2), (3, 0.6), (4, 1.0)].map(|(n, w)| peer([10, 0, 0, n], w));
    let hops = Table(near.iter().map(|peer| peer.addr.ip()).zip([2, 1, 1, 3]).collect());
    let found = chosen(&hops, &[&near[..], std::slice::from_ref(&far)].concat(), 4);
    assert_eq!(found, [near[2].clone(), near[1].clone(), near[0].clone(), far]);
}

#[test]
fn neighbours_of_the_victim_cannot_fill_its_list() {
    let crowd = (1..50).map(|n| peer([81, 2, 3, n], 1.0));
    let block = (4..50).map(|n| peer([81, 2, n, 1], 1.0));
    let others = (1..50).map(|n| peer([82, n, 0, 1], 0.1));
    let found =
        chosen(&Adjacency::default(), &Vec::from_iter(crowd.chain(block).chain(others)), 20);
    let within = |prefix| found.iter().filter(|p| p.addr.to_string().starts_with(prefix)).count();
    assert_eq!((within("81.2.3."), within("81.2."), found.len()), (2, 10, 20));
}

#[test]
fn a_measured_round_trip_counts_even_while_our_address_is_unknown() {
    let timed = |n, ms| {
        let mut timed = peer([82, n, 0, 1], 0.5);
        timed.rtt = Some(Duration::from_millis(ms));
        timed
    };
    let peers = vec![peer([82, 9, 0, 1], 1.0), timed(1, 90), timed(2, 10)];
    let rng = &mut SmallRng::seed_from_u64(1);
    assert_eq!(choose(&RoundTrip::default(), None, peers, 1, rng), [timed(2, 10)]);
}

#[test]
fn a_list_with_no_ticket_that_is_in_order_of_distance_is_left_alone() {
    let listed = |distances: [u32; 3]| {
        let mut peers = [1, 2, 3].map(|n| peer([10, n, 0, 1], 0.5));
        peers.iter_mut().zip(distances).for_each(|(peer, km)| peer.distance_km = Some(km));
        keep_order([10, 0, 0, 1].into(), &mut peers, false);
        peers.map(|peer| peer.ranked_km)
    };
    assert_eq!(listed([0, 0, 500]), [None; 3]);
    assert_eq!(listed([500, 0, 0]), [0, 0, 500].map(Some));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn distance_keeps_the_order_of_a_cache_that_learns(
        listed in prop::collection::vec((0..4u8, 0..5u8, 1..5u8, 0..3u32), 0..40),
    ) {
        let make = |&(b, c, quarters, steps)| {
            let mut made = peer([81, b, c, 1], f64::from(quarters) / 4.0);
            made.distance_km = Some(steps * 100);
            made
        };
        let (own, mut peers) = ([81, 2, 3, 4].into(), Vec::from_iter(listed.iter().map(make)));
        keep_order(own, &mut peers, true);
        let mut sorted = peers.clone();
        sort(&Distance::default(), Some(own), &mut sorted);
        prop_assert_eq!(sorted, peers);
    }

    #[test]
    fn every_slot_is_filled_once_with_remote_links_last(
        listed in prop::collection::vec((0..3u8, 0..3u8, 0..5u8, any::<bool>()), 0..60),
        links in 0..30usize,
    ) {
        let make = |&(b, c, d, remote)| {
            let mut made = peer([81, b, c, d], f64::from(d) / 4.0);
            made.remote = remote;
            made
        };
        let peers: Vec<_> = listed.iter().map(make).collect();
        let addrs = |peers: &[Peer]| -> HashSet<_> {
            peers.iter().filter(|p| p.metric > Metric::ZERO).map(|p| p.addr).collect()
        };
        let found = chosen(&Adjacency::default(), &peers, links);
        prop_assert_eq!(found.len(), links.min(addrs(&peers).len()));
        prop_assert_eq!(addrs(&found).len(), found.len());
        prop_assert_eq!(found.iter().filter(|p| p.remote).count(), remote_share(found.len()));
        prop_assert!(found.is_sorted_by_key(|peer| peer.remote));
    }
}
