//! The `nearpeer` program: a bootstrap cache that hands a joining peer nearby neighbours.
//!
//! This crate has no stable library API; to talk to a cache, use `nearpeer-client`. To read the
//! code, start with `directory::Directory` and `service::Service`.
//! `docs/background/architecture.md` has a map of the folders, and `tests/layers.rs` says which may
//! import which.

// Public for this workspace's simulator and benchmarks only.
#[doc(hidden)]
#[allow(missing_docs)]
pub mod audit;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod directory;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod learning;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod limits;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod swarms;
#[doc(hidden)]
pub use self::fronts::dashboard;

mod check;
mod clock;
mod fetch;
mod files;
mod fronts;
mod history;
mod metrics;
mod net;
mod places;
mod prefixes;
mod service;
mod store;
mod verify;

/// What the targets in fuzz/ need.
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::{
        files::{
            address_data::{providers::parse as read_providers, sites::parse as read_sites},
            blocklist::parse as read_blocklist,
            hash_list::{parse as read_hash_list, parse_hash},
            peers::{Entry, Format, Options, Thing, Writer, read as read_peers},
            saved_swarms::format::{Writer as SwarmWriter, read as read_swarms},
        },
        net::{SIMPLE_HEADERS, SimpleGet},
        store::Change,
    };
}
