//! A node's protocol logic, with no I/O and no clock. The node and the simulator both drive it.

mod action;
mod config;

pub use action::{Action, Event, Link, LinkEnd, LinkId, SearchHit, SearchId};
pub use config::{Config, Discovery, Role};
