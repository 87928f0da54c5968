//! Routing metrics that need nothing but two addresses.

use std::net::IpAddr;

use nearpeer_rir::{Am, Location, Locator};
use nearpeer_wire::{
    Peer,
    api::{FARTHEST_KM, assumed_km},
};

use super::RoutingMetric;

/// CTAG's Adjacency Measurement: the region, then the length of the common prefix.
#[derive(Clone, Debug)]
pub struct Adjacency {
    locator: Locator,
}

impl Adjacency {
    /// Takes regions from `locator` in place of the embedded tables.
    pub fn new(locator: Locator) -> Self {
        Self { locator }
    }
}

impl Default for Adjacency {
    fn default() -> Self {
        Self::new(Locator::embedded())
    }
}

impl RoutingMetric for Adjacency {
    fn cost(&self, own: IpAddr, peer: &Peer) -> Option<u32> {
        Some(am_cost(self.locator.am(own, peer.addr.ip())))
    }
}

const AM_STEPS: u32 = 5;

fn am_cost(am: Am) -> u32 {
    u32::from(am.get().abs_diff(3))
}

/// Distance on the ground, then Adjacency Measurement: the order of a cache's `geo` ranking.
///
/// Peers from a cache that learns from round trips keep that cache's order instead.
///
/// Without the `places` feature it relies on the distance that a cache reported, and falls back on
/// Adjacency Measurement for other peers.
#[derive(Clone, Debug)]
pub struct Distance {
    locator: Locator,
}

impl Distance {
    /// Takes places from `locator` in place of the embedded tables.
    pub fn new(locator: Locator) -> Self {
        Self { locator }
    }
}

impl Default for Distance {
    fn default() -> Self {
        Self::new(Locator::embedded())
    }
}

impl RoutingMetric for Distance {
    fn cost(&self, own: IpAddr, peer: &Peer) -> Option<u32> {
        let located = |ip| (ip, self.locator.locate(ip));
        Some(match peer.ranked_km {
            Some(km) => km_cost(km, self.locator.am(own, peer.addr.ip())),
            None => distance_cost(located(own), located(peer.addr.ip()), peer.distance_km),
        })
    }
}

/// [`Distance`] between addresses that are already located.
pub(crate) fn distance_cost(
    (own, here): (IpAddr, Location),
    (other, there): (IpAddr, Location),
    reported_km: Option<u32>,
) -> u32 {
    let am = Am::between(own, here.region, other, there.region);
    let km = here.distance_km(&there).or(reported_km).unwrap_or_else(|| assumed_km(am));
    km_cost(km, am)
}

fn km_cost(km: u32, am: Am) -> u32 {
    km.min(FARTHEST_KM) * AM_STEPS + am_cost(am)
}
