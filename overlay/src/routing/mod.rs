//! The cross-layer choice of neighbours (Park, Kim and Woo).
//!
//! Links are chosen in two stages: the lowest routing cost first, and among equals the highest
//! P2P [`Metric`].

mod address;
mod choose;
mod ranked;
mod round_trip;
#[cfg(test)]
mod tests;

use std::{cmp::Reverse, fmt::Debug, net::IpAddr, sync::Arc};

use nearpeer_wire::{Metric, Peer};

#[cfg(feature = "node")]
pub(crate) use self::address::distance_cost;
pub use self::{
    address::{Adjacency, Distance},
    round_trip::RoundTrip,
};
#[doc(hidden)]
pub use self::{
    choose::{choose, sort},
    ranked::keep_order,
};

/// The paper's β: the weight of energy in the P2P metric. Links make up the rest.
#[doc(hidden)]
pub const ENERGY_WEIGHT: f64 = 0.7;
/// The paper's number of ultrapeer links that earns the full score.
#[doc(hidden)]
pub const FULL_SCORE_LINKS: usize = 4;

/// The P2P metric of a peer that is no freeloader. `energy` and `energy_weight` run from 0 to 1,
/// and values outside that range count as its nearest end.
#[doc(hidden)]
pub fn p2p_metric(
    energy: f64,
    links: usize,
    full_score_links: usize,
    energy_weight: f64,
) -> Metric {
    let linked = (links as f64 / full_score_links.max(1) as f64).min(1.0);
    let weight = energy_weight.clamp(0.0, 1.0);
    let value = weight * energy.clamp(0.0, 1.0) + (1.0 - weight) * linked;
    Metric::new(value.min(1.0)).unwrap_or(Metric::ZERO)
}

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

/// The metric itself or, for one that needs measurements, the cheaper one that stands in for it.
#[doc(hidden)]
pub fn without_measuring(routing: &dyn RoutingMetric) -> &dyn RoutingMetric {
    match routing.shortlist() {
        Some((_, cheaper)) => cheaper,
        None => routing,
    }
}
