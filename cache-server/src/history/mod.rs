//! Peers, joins, leaves and requests per region over a day, a month and a year.

mod activity;
mod book;
mod tally;

use nearpeer_rir::Region;

pub use self::{
    activity::Activity,
    book::{Book, Resolution, Slot},
    tally::{COLUMNS, Sum, Tally},
};

/// Indexed by `region as usize`.
pub type PerRegion<T> = [T; Region::ALL.len()];
