//! Find nearby P2P neighbours through nearpeer and GWebCache bootstrap caches.
//!
//! Read `Bootstrap` first: it asks the caches and hands back [`Peer`]s. [`routing`] decides what
//! "near" means, and [`Fitness`] how good a neighbour we are ourselves.
//!
#![cfg_attr(feature = "bootstrap", doc = include_str!("../README.md"))]

#[cfg(feature = "bootstrap")]
pub mod bootstrap;
mod cache_url;
mod fitness;
mod identity;
mod item;
mod metric;
#[cfg(feature = "node")]
pub mod node;
mod peer;
pub mod routing;

// Shared with the rest of this workspace, and private to everyone else.
#[cfg(all(feature = "overlay", feature = "internal"))]
#[doc(hidden)]
pub mod overlay;
#[cfg(all(feature = "overlay", not(feature = "internal")))]
#[allow(dead_code, unused_imports)]
mod overlay;
#[cfg(feature = "program")]
#[doc(hidden)]
pub mod program;
#[cfg(all(feature = "node", feature = "internal"))]
#[doc(hidden)]
pub mod transfer;
#[cfg(all(feature = "node", not(feature = "internal")))]
#[allow(dead_code, unused_imports)]
mod transfer;
#[cfg(feature = "internal")]
#[doc(hidden)]
pub mod wire;
#[cfg(not(feature = "internal"))]
#[allow(dead_code, unused_imports)]
mod wire;

#[cfg(feature = "bootstrap")]
pub use bootstrap::{Bootstrap, Entry, Registration};
pub use cache_url::{CacheUrl, CacheUrlError};
pub use fitness::Fitness;
pub use identity::{DomainId, NetworkName, NetworkNameError, NodeId};
pub use item::{ContentHash, Item};
pub use metric::{Metric, MetricError};
#[cfg(feature = "node")]
pub use node::Node;
pub use peer::Peer;
