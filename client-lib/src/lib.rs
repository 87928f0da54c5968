//! Find nearby P2P neighbours through nearpeer and GWebCache bootstrap caches.

mod cache_url;
#[doc(hidden)]
pub mod wire;

pub use cache_url::{CacheUrl, CacheUrlError};
