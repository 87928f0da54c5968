//! A peer that one could link to.

use std::{net::SocketAddr, time::Duration};

use nearpeer_rir::Scope;

use crate::{DomainId, Metric, PeerData};

/// A peer that one could link to, and what is known of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// Where it listens.
    pub addr: SocketAddr,
    /// Its P2P metric, or [`Metric::NEUTRAL`] where it has reported none.
    pub metric: Metric,
    /// Whether it is a random far peer, listed to keep the overlay connected.
    pub remote: bool,
    /// How far away a cache said that it is.
    pub distance_km: Option<u32>,
    /// The distance that stands for its place in the list of a cache that ranks by latency.
    #[doc(hidden)]
    pub ranked_km: Option<u32>,
    /// The round-trip time, if it was measured.
    pub rtt: Option<Duration>,
    /// Its domain in SAOIBD, the search algorithm based on isolated broadcast domains.
    pub domain: Option<DomainId>,
    /// The radius, in hops, of its zone in ZP2P (zone-based peer-to-peer search).
    pub zone_radius: Option<u8>,
    /// The text that its application gave the cache. Nobody has checked that it is true.
    pub data: Option<PeerData>,
}

impl Peer {
    /// A peer of which only the address is known.
    pub fn new(addr: SocketAddr) -> Self {
        Self {
            addr: SocketAddr::new(addr.ip().to_canonical(), addr.port()),
            metric: Metric::NEUTRAL,
            remote: false,
            distance_km: None,
            ranked_km: None,
            rtt: None,
            domain: None,
            zone_radius: None,
            data: None,
        }
    }
}

/// Whether an address from an untrusted source may be dialled. It needs a port other than 0, and
/// must be public, or local if `allow_private` is set.
pub fn may_dial(addr: SocketAddr, allow_private: bool) -> bool {
    let scope = Scope::of(addr.ip());
    addr.port() != 0 && (scope == Scope::Public || (allow_private && scope.is_local()))
}
