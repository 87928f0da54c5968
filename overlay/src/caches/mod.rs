//! Caches: phase 1 of CTAG (Zhao and Lu), which asks the closest bootstrap cache first.
//!
//! Saved peers get X seconds. Then the closest cache is asked, after Y seconds the next closest
//! too, and another every Z seconds. `order` puts the caches in turn, and a `Round` says when
//! to ask each and when to stop. The driver makes the requests.
//!
//! A node that learns its address from the first answer moves to a `closer` cache, if there is
//! one. From time to time an ultrapeer also asks a `second` cache for a remote link.
//!
//! `Reports` holds the round trips that go to a cache with the next join.
//!
//! Times are durations since any fixed moment.

mod backoff;
mod order;
mod reports;
mod round;
mod schedule;
#[cfg(test)]
mod tests;
#[cfg(feature = "node")]
pub(crate) mod timer;

pub use self::{
    backoff::Backoff,
    order::{SECOND_CACHE_INTERVAL, Standing, closer, cost, order, second},
    reports::{Report, Reports},
    round::{Answer, Round},
    schedule::{Schedule, Waits},
};
