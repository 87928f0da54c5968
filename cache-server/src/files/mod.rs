//! The readers of an operator's files: lists of peers, address data, blocklists and lists of hashes.
//! The tracker's saved swarms are here too.

pub mod address_data;
pub mod blocklist;
pub mod hash_list;
pub mod peers;
mod ranges;
mod read;
mod row;
pub mod saved_swarms;

pub use self::read::{Limits, Lines, open};
