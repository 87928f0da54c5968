//! The `nearpeer` program: a bootstrap cache that hands a joining peer nearby neighbours.
//!
//! This crate has no stable library API; to talk to a cache, use `nearpeer-client`. To read the
//! code, start with `directory::Directory` and `service::Service`.

// Public for this workspace's simulator and benchmarks only.
#[doc(hidden)]
#[allow(missing_docs)]
pub mod audit;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod dashboard;
#[doc(hidden)]
pub mod directory;

mod address_data;
mod check;
mod clock;
mod fetch;
mod history;
mod http;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod limits;
mod metrics;
mod peer_files;
mod prefixes;
mod service;
mod store;
mod udp;
mod verify;

/// What the targets in fuzz/ need.
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::{
        address_data::sites::parse as read_sites,
        limits::blocklist::parse as read_blocklist,
        peer_files::{Entry, Format, Options, Thing, Writer, read as read_peers},
        store::Change,
    };
}
