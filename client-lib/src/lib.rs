//! Find nearby P2P neighbours through nearpeer and GWebCache bootstrap caches.

#[doc(hidden)]
pub mod wire;
