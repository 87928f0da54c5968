//! Keeps the order of a cache that knows more than distances.
//!
//! A node must compare listed peers with those that it only hears of. So a place in the list is
//! turned into a distance: the first peer gets the least distance in the list, the second the next,
//! and so on. Where the cache has learnt nothing, every peer keeps its own, and equals stay equal.

use std::net::IpAddr;

use nearpeer_rir::Locator;
use nearpeer_wire::{Peer, api::assumed_km};

use super::{Distance, RoutingMetric, two_stage_key};

/// Has [`Distance`] order the near peers of a cache's answer as they are listed.
///
/// A ticket shows that the cache learns. A list without one is left alone if it is in order of
/// distance anyway, and so is any list with no distance at all.
pub fn keep_order(own: IpAddr, peers: &mut [Peer], has_ticket: bool) {
    let mut near: Vec<_> = peers.iter_mut().filter(|peer| !peer.remote).collect();
    if near.iter().all(|peer| peer.distance_km.is_none()) {
        return;
    }
    let (locator, distance) = (Locator::embedded(), Distance::default());
    let here = locator.locate(own);
    let located_km =
        |peer: &&mut Peer| here.distance_km(&locator.locate(peer.addr.ip())).or(peer.distance_km);
    if !has_ticket && near.iter().filter_map(located_km).is_sorted() {
        return;
    }

    let listed_km = |peer: &&mut Peer| {
        peer.distance_km.unwrap_or_else(|| assumed_km(locator.am(own, peer.addr.ip())))
    };
    let mut distances: Vec<_> = near.iter().map(listed_km).collect();
    distances.sort_unstable();
    let key = |peer: &Peer| two_stage_key(distance.cost(own, peer), peer.metric);
    let (mut last_km, mut last_key) = (0, None);
    for (peer, km) in near.iter_mut().zip(distances) {
        last_km = km.max(last_km);
        peer.ranked_km = Some(last_km);
        // As a tie, it would overtake the peer before it by its prefix or its P2P metric.
        if Some(key(peer)) < last_key {
            last_km = last_km.saturating_add(1);
            peer.ranked_km = Some(last_km);
        }
        last_key = Some(key(peer));
    }
}
