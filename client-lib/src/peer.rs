//! A peer that one could link to.

use std::{net::SocketAddr, time::Duration};

use crate::{DomainId, Metric};

/// A peer that one could link to, and what is known of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// Where it listens.
    pub addr: SocketAddr,
    /// Its P2P metric, or [`Metric::NEUTRAL`] where it has reported none.
    pub metric: Metric,
    /// Whether it is a random far peer, there to keep the overlay in one piece.
    pub remote: bool,
    /// How far away a cache said that it is.
    pub distance_km: Option<u32>,
    /// The round trip, where one was measured.
    pub rtt: Option<Duration>,
    /// Its SAOIBD domain.
    pub domain: Option<DomainId>,
    /// The radius of its ZP2P zone.
    pub zone_radius: Option<u8>,
}

impl Peer {
    /// A peer of which only the address is known.
    pub fn new(addr: SocketAddr) -> Self {
        Self {
            addr: SocketAddr::new(addr.ip().to_canonical(), addr.port()),
            metric: Metric::NEUTRAL,
            remote: false,
            distance_km: None,
            rtt: None,
            domain: None,
            zone_radius: None,
        }
    }
}

/// Whether an address that a stranger named may be dialled.
#[cfg(any(feature = "bootstrap", feature = "overlay"))]
pub(crate) fn may_dial(addr: SocketAddr, allow_private: bool) -> bool {
    use nearpeer_rir::Scope;
    let scope = Scope::of(addr.ip());
    addr.port() != 0 && (scope == Scope::Public || allow_private && scope.is_local())
}
