//! The bodies and parameters of the JSON API. A peer sends a [`JoinRequest`], and gets an
//! [`Answer`] or a [`Problem`].
//!
//! | Term | Meaning |
//! |---|---|
//! | Adjacency Measurement (AM) | How near two IP addresses are, from -1 (different regions) to 3 |
//! | RIR | Regional Internet Registry, which hands out the addresses of one region |
//! | P2P metric | How good a peer is to connect to: see [`Metric`] |
//! | SAOIBD | Search algorithm based on isolated broadcast domains: see [`DomainId`] |
//! | ZP2P | Zone-based peer-to-peer search: see [`zp2p`](crate::zp2p) |

use std::net::{IpAddr, SocketAddr};

use nearpeer_rir::{Am, Country, Region};
use serde::{Deserialize, Serialize};

use crate::{CacheUrl, DomainId, Metric, PeerData};

/// The number of peers in an answer, unless the caller asks for another.
pub const DEFAULT_COUNT: usize = 20;
/// The most peers in an answer.
pub const MAX_COUNT: usize = 100;
/// The most bytes in an answer. Released clients refuse a longer one, so this cannot grow.
pub const MAX_ANSWER_BYTES: usize = 128 * 1024;
/// The largest radius of a ZP2P zone, in hops.
pub const MAX_ZONE_RADIUS: u8 = 8;

/// How many of `count` links go to random far peers, so that the overlay stays connected.
pub fn remote_share(count: usize) -> usize {
    if count > 1 { count.div_ceil(8) } else { 0 }
}

/// The most round-trip times in a join.
pub const MAX_MEASURED: usize = 64;

/// No cache issues a longer ticket.
pub const MAX_TICKET_CHARS: usize = 1024;

/// A distance greater than that between any two places on Earth.
pub const FARTHEST_KM: u32 = 25_000;

/// How far away a peer with no known place is taken to be, by its Adjacency Measurement.
#[inline]
pub fn assumed_km(am: Am) -> u32 {
    match am.get() {
        2.. => 0,
        1 => 1000,
        0 => 2500,
        _ => FARTHEST_KM,
    }
}

/// How a cache decides which peers are near.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Rank {
    /// By the round-trip time expected from distance and from what peers have measured.
    #[default]
    Latency,
    /// By distance, then by Adjacency Measurement.
    Geo,
    /// By Adjacency Measurement alone.
    Am,
    /// Not at all.
    Random,
}

/// Which address family the peers should have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Family {
    /// IPv4 only.
    Ipv4,
    /// IPv6 only.
    Ipv6,
    /// Either.
    Any,
}

impl Family {
    /// The family that `ip` belongs to.
    pub fn of(ip: IpAddr) -> Self {
        if ip.to_canonical().is_ipv4() { Self::Ipv4 } else { Self::Ipv6 }
    }

    /// Whether `ip` is of this family.
    pub fn includes(self, ip: IpAddr) -> bool {
        self == Self::Any || self == Self::of(ip)
    }
}

/// What a peer says about itself when it joins.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct JoinRequest {
    /// The port that the peer listens on.
    #[cfg_attr(feature = "openapi", schema(minimum = 1, maximum = 65535, example = 6346))]
    pub port: u16,
    /// The P2P metric; 0.5 if absent. 0 removes an earlier entry.
    #[serde(default = "default_metric")]
    #[cfg_attr(feature = "openapi", schema(value_type = f64, minimum = 0, maximum = 1))]
    pub metric: Metric,
    /// The peer's SAOIBD domain.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub domain: Option<DomainId>,
    /// The radius of the peer's ZP2P zone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(maximum = 8))]
    pub zone_radius: Option<u8>,
    /// The peer's software, for the audit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(max_length = 64))]
    pub client: Option<String>,
    /// The application's own text, up to 512 bytes of UTF-8. A join without it removes earlier data.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, max_length = 512))]
    pub data: Option<PeerData>,
    /// Round-trip times that the peer has measured, oldest first. They count only with a `ticket`.
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "null_as_empty")]
    #[cfg_attr(feature = "openapi", schema(max_items = 64))]
    pub measured: Vec<Measurement>,
    /// The `ticket` of this cache's last answer. A stale or false one is ignored.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticket: Option<String>,
}

/// The least round-trip time to a peer.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Measurement {
    /// The peer's address and port, as it was listed.
    #[cfg_attr(feature = "openapi", schema(value_type = String, example = "203.0.113.9:6346"))]
    pub addr: SocketAddr,
    /// In milliseconds.
    #[cfg_attr(feature = "openapi", schema(minimum = 0, example = 12.3))]
    pub rtt_ms: f32,
}

fn null_as_empty<'de, D: serde::Deserializer<'de>>(json: D) -> Result<Vec<Measurement>, D::Error> {
    Option::deserialize(json).map(Option::unwrap_or_default)
}

fn default_metric() -> Metric {
    Metric::NEUTRAL
}

/// Neighbours for the caller.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Answer {
    /// The caller as the cache sees it.
    pub you: You,
    /// Whether the caller's entry is now in the database.
    pub stored: bool,
    /// Why it is not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// How many bytes of `data` were stored. Absent if none was sent, or the caller was not stored.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub data_bytes: Option<usize>,
    /// Seconds that an entry lasts without a refresh.
    pub ttl_s: u32,
    /// Near peers, nearest first, then remote ones.
    pub peers: Vec<ListedPeer>,
    /// Caches that serve this network.
    #[serde(default)]
    pub caches: Vec<ListedCache>,
    /// In the answer to a join: text to send with the next, beside what was `measured` meanwhile.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticket: Option<String>,
}

/// The caller as the cache sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct You {
    /// The address that the request came from.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub ip: IpAddr,
    /// `afrinic`, `apnic`, `arin`, `lacnic`, `ripencc`, `private` or `unknown`.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub region: Region,
    /// ISO 3166 code.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub country: Option<Country>,
}

/// One neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ListedPeer {
    /// Address and port, IPv6 in brackets.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub addr: SocketAddr,
    /// The P2P metric that it reported.
    #[cfg_attr(feature = "openapi", schema(value_type = f64, minimum = 0, maximum = 1))]
    pub metric: Metric,
    /// Adjacency Measurement to the caller.
    #[cfg_attr(feature = "openapi", schema(value_type = i8, minimum = -1, maximum = 3))]
    pub am: Am,
    /// Its RIR region.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub region: Region,
    /// ISO 3166 code.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub country: Option<Country>,
    /// Distance between 1° cells, plus 300 across a border. Null where a place is unknown.
    pub distance_km: Option<u32>,
    /// Whether it was drawn from afar to keep the overlay in one piece.
    pub remote: bool,
    /// Seconds since it last joined.
    pub age_s: u32,
    /// Its SAOIBD domain.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub domain: Option<DomainId>,
    /// The radius of its ZP2P zone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zone_radius: Option<u8>,
    /// The text that it joined with, as given and unchecked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, max_length = 512))]
    pub data: Option<PeerData>,
}

/// One cache.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ListedCache {
    /// Where it answers.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub url: CacheUrl,
}

/// An error, as RFC 9457 has it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Problem {
    /// The HTTP status's name.
    pub title: String,
    /// The HTTP status.
    pub status: u16,
    /// The cause.
    pub detail: String,
}
