//! The readers of an operator's files: lists of peers, address data and blocklists.

pub mod address_data;
pub mod blocklist;
pub mod peers;
mod ranges;
mod read;
mod row;

pub use self::read::{Limits, Lines, open};
