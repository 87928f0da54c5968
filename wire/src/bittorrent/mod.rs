//! The protocols in which BitTorrent and WebTorrent clients ask a tracker for peers.
//!
//! A client *announces* that it takes part in a swarm, which a hash of 20 bytes names, and is given
//! other peers of that swarm. A *scrape* asks only for the sizes of swarms.

pub mod http;
mod native;
pub mod udp;
pub mod webtorrent;

pub use self::native::{Announce, Counts, Event};
