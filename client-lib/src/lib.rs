//! Find nearby P2P neighbours through nearpeer and GWebCache bootstrap caches.
//!
//! Read `Bootstrap` first: it asks the caches and hands back [`Peer`]s. `Mesh` builds a whole overlay on
//! your own transport, and `Node` on Gnutella's. [`routing`] decides what "near" means,
//! and [`Fitness`] how good a neighbour we are ourselves.
//!
#![cfg_attr(feature = "bootstrap", doc = include_str!("../README.md"))]

#[cfg(feature = "bootstrap")]
pub mod bootstrap;
mod fitness;
#[cfg(feature = "mesh")]
pub mod mesh;
#[cfg(feature = "node")]
pub mod node;
pub mod routing;
#[cfg(feature = "mesh")]
mod running;
#[cfg(feature = "node")]
mod transfer;

#[cfg(feature = "bootstrap")]
pub use bootstrap::{Bootstrap, Entry, Registration};
pub use fitness::Fitness;
#[cfg(feature = "mesh")]
pub use mesh::Mesh;
pub use nearpeer_wire::{
    CacheUrl, CacheUrlError, ContentHash, DomainId, Item, Metric, MetricError, NetworkName,
    NetworkNameError, NodeId, Peer, PeerData, PeerDataError, Sha1Hash,
};
#[cfg(feature = "node")]
pub use node::Node;
