//! The types that nearpeer's crates share, and the codecs of the protocols that they speak.
//! Nothing here does I/O or reads a clock.
//!
//! Read [`Peer`] and [`CacheUrl`] first: a node asks the bootstrap cache at a `CacheUrl`, and gets
//! `Peer`s to connect to.
//!
//! | Module | Holds |
//! |---|---|
//! | [`api`] | The bodies of the cache's JSON API |
//! | [`gwc`] | GWebCache, Gnutella's bootstrap protocol over HTTP |
//! | [`uhc`] | The UDP host cache (UHC), Gnutella's bootstrap protocol over UDP |
//! | [`bittorrent`] | The protocols of BitTorrent and WebTorrent trackers |
//! | [`gnutella`] | The Gnutella 0.6 handshake and messages |
//! | [`hello`] | What opens a link on an application's own transport |
//! | [`zp2p`] | The messages of zone-based peer-to-peer search (ZP2P) |
//! | [`mod@line`] | Fast formatting of numbers and addresses |
//! | `keywords` | Matching a query's words against items. Needs the `keywords` feature |
//!
//! The `openapi` feature adds OpenAPI schemas to the JSON API's types.
//!
//! # Stability
//!
//! The types that `nearpeer-client` re-exports are released, and later versions keep programs that
//! use them working: [`CacheUrl`], [`CacheUrlError`], [`ContentHash`], [`DomainId`], [`Item`],
//! [`Metric`], [`MetricError`], [`NetworkName`], [`NetworkNameError`], [`NodeId`], [`Peer`],
//! [`PeerData`], [`PeerDataError`] and [`Sha1Hash`].
//!
//! The modules and [`may_dial`] serve the nearpeer crates and are versioned with them, so they may
//! change in any release. If you use them, depend on an exact version.

pub mod api;
pub mod bittorrent;
mod cache_url;
mod data;
pub mod gnutella;
pub mod gwc;
pub mod hello;
mod identity;
mod item;
#[cfg(feature = "keywords")]
pub mod keywords;
pub mod line;
mod metric;
mod peer;
pub mod uhc;
mod urn;
pub mod zp2p;

pub use cache_url::{CacheUrl, CacheUrlError};
pub use data::{PeerData, PeerDataError};
pub use identity::{DomainId, NetworkName, NetworkNameError, NodeId};
pub use item::{ContentHash, Item};
pub use metric::{Metric, MetricError};
pub use peer::{Peer, may_dial};
pub use urn::Sha1Hash;

/// Runs the README's example as a test.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
