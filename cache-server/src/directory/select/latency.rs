//! How round-trip times (RTTs) are predicted, and what is known of them beside distance.

use std::net::SocketAddr;

use nearpeer_rir::Location;

use crate::directory::index::penalties::Penalties;

/// What two peers in one place take.
const BASE_MS: f32 = 4.0;
/// A typical route's distance for each millisecond of a round trip.
pub const KM_PER_MS: f32 = 60.0;
/// The same for light in fibre, which no route beats.
const LIGHT_KM_PER_MS: f32 = 100.0;
/// Allows for the size of a cell.
const HANDSHAKE_SLACK_MS: f32 = 2.0;

pub fn predicted_ms(km: u32) -> f32 {
    BASE_MS + km as f32 / KM_PER_MS
}

/// The RTT of the TCP handshake between the cache and a caller that connected directly.
#[derive(Clone, Copy, Debug)]
pub struct Handshake {
    pub cache: Location,
    pub rtt_ms: f32,
}

impl Handshake {
    /// Whether the handshake was too quick for a caller at `place`.
    pub fn rules_out(self, place: Location) -> bool {
        let (Some(cache), Some(place)) = (self.cache.cell, place.cell) else { return false };
        self.rtt_ms < cache.distance_km(place) as f32 / LIGHT_KM_PER_MS - HANDSHAKE_SLACK_MS
    }

    /// `place`, or the cache's own where the handshake rules it out.
    pub fn correct(self, place: Location) -> Location {
        if self.rules_out(place) { moved(place, self.cache) } else { place }
    }
}

/// A caller from `origin` that is taken to be at `place`. Its region is a fact about its address.
pub fn moved(origin: Location, place: Location) -> Location {
    Location::new(origin.region, place.country, place.cell)
}

/// What `rank=latency` goes by, beside distance.
#[derive(Clone, Copy, Default)]
pub struct Learnt<'a> {
    pub penalties: Option<&'a Penalties>,
    /// The caller's own slowness, which adds to every RTT that it has not measured.
    pub offset_ms: f32,
    /// The RTTs from the caller to peers that it was once given, sorted by address.
    pub measured: &'a [(SocketAddr, f32)],
}

impl Learnt<'_> {
    pub fn is_empty(&self) -> bool {
        self.measured.is_empty() && self.penalties.is_none_or(|known| known.witnessed() == 0)
    }

    pub fn measured_ms(&self, peer: SocketAddr) -> Option<f32> {
        let position = self.measured.binary_search_by_key(&peer, |(addr, _)| *addr).ok()?;
        Some(self.measured[position].1)
    }
}
