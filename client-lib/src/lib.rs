//! Find nearby P2P neighbours through nearpeer and GWebCache bootstrap caches.

#[cfg(feature = "bootstrap")]
pub mod bootstrap;
mod cache_url;
mod fitness;
mod identity;
mod item;
mod metric;
#[cfg(feature = "node")]
pub mod node;
#[cfg(feature = "overlay")]
#[doc(hidden)]
pub mod overlay;
mod peer;
pub mod routing;
#[doc(hidden)]
pub mod wire;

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
