//! Measured round-trip time as a routing metric.

use std::{net::IpAddr, time::Duration};

use nearpeer_wire::Peer;

use super::{Distance, RoutingMetric};

/// Measured round-trip time, in bands so that ties exist.
///
/// The nearest peers by [`Distance`] are measured, by the time that a TCP connection takes.
#[derive(Clone, Debug)]
pub struct RoundTrip {
    band: Duration,
    measured: usize,
    distance: Distance,
}

impl Default for RoundTrip {
    fn default() -> Self {
        Self { band: Duration::from_millis(5), measured: 32, distance: Distance::default() }
    }
}

impl RoundTrip {
    /// The width of a band: 5 ms by default, and at least a microsecond.
    #[must_use]
    pub fn band(self, band: Duration) -> Self {
        Self { band: band.max(Duration::from_micros(1)), ..self }
    }

    /// How many of the nearest peers to measure: 32 by default, and from 1 to 100.
    #[must_use]
    pub fn measure(self, peers: usize) -> Self {
        Self { measured: peers.clamp(1, 100), ..self }
    }
}

impl RoutingMetric for RoundTrip {
    fn cost(&self, _own: IpAddr, peer: &Peer) -> Option<u32> {
        u32::try_from(peer.rtt?.as_micros() / self.band.as_micros()).ok()
    }

    fn shortlist(&self) -> Option<(usize, &dyn RoutingMetric)> {
        Some((self.measured, &self.distance))
    }
}
