//! Routing metrics: what it costs to reach a peer.
//!
//! Links are chosen in two stages: the lowest routing cost first, and among equals the highest
//! P2P [`Metric`].

mod address;
mod choose;
mod hops;
mod round_trip;
#[cfg(test)]
mod tests;

use std::{cmp::Reverse, fmt::Debug, net::IpAddr, sync::Arc};

#[cfg(feature = "overlay")]
pub(crate) use self::address::distance_cost;
#[cfg(feature = "bootstrap")]
pub(crate) use self::choose::sort;
#[cfg(feature = "internal")]
#[doc(hidden)]
pub use self::{address::assumed_km, choose::choose_with};
pub use self::{
    address::{Adjacency, Distance},
    choose::choose,
    hops::HopCount,
    round_trip::RoundTrip,
};
use crate::{Metric, Peer};

/// The cost of reaching a peer. Keep costs coarse, so that the P2P metric has ties to settle.
pub trait RoutingMetric: Debug + Send + Sync {
    /// Lower is nearer. `None`, for an unknown cost, ranks last. `own` is 0.0.0.0 while our
    /// address is unknown.
    fn cost(&self, own: IpAddr, peer: &Peer) -> Option<u32>;

    /// For a metric that needs [`Peer::rtt`]: how many peers to measure, and the cheaper metric
    /// that picks them.
    fn shortlist(&self) -> Option<(usize, &dyn RoutingMetric)> {
        None
    }
}

impl<R: RoutingMetric + ?Sized> RoutingMetric for Arc<R> {
    fn cost(&self, own: IpAddr, peer: &Peer) -> Option<u32> {
        (**self).cost(own, peer)
    }

    fn shortlist(&self) -> Option<(usize, &dyn RoutingMetric)> {
        (**self).shortlist()
    }
}

/// The two stages as a sort key, best first.
pub(crate) fn two_stage_key(cost: Option<u32>, metric: Metric) -> (u32, Reverse<Metric>) {
    (cost.unwrap_or(u32::MAX), Reverse(metric))
}
