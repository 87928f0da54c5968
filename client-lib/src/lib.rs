//! Find nearby P2P neighbours through nearpeer and GWebCache bootstrap caches.

mod cache_url;
mod identity;
mod metric;
#[doc(hidden)]
pub mod wire;

pub use cache_url::{CacheUrl, CacheUrlError};
pub use identity::{DomainId, NetworkName, NetworkNameError, NodeId};
pub use metric::{Metric, MetricError};
