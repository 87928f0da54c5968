//! Routing metrics: what it costs to reach a peer.
//!
//! Links are chosen in two stages: the lowest routing cost first, and among equals the highest
//! P2P [`Metric`](crate::Metric).

mod hops;

use std::net::IpAddr;

pub use nearpeer_overlay::routing::{Adjacency, Distance, RoundTrip, RoutingMetric};

pub use self::hops::HopCount;
use crate::Peer;

/// Chooses up to `links` neighbours: the lowest routing cost first, and among equals the highest
/// P2P metric. Peers that are equal in both keep their order.
///
/// One link in eight is [`Peer::remote`], and these come last. They are taken from the candidates
/// marked so, or else at random from the farther half. At most 2 neighbours share a public /24
/// (IPv6 /48) and 10 a /16 (/32), unless no other candidate is left. Repeats and peers with metric
/// 0 are left out.
pub fn choose(
    routing: &dyn RoutingMetric,
    own: Option<IpAddr>,
    candidates: Vec<Peer>,
    links: usize,
) -> Vec<Peer> {
    nearpeer_overlay::routing::choose(routing, own, candidates, links, &mut rand::rng())
}
