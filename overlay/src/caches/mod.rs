//! Caches: phase 1 of CTAG (Zhao and Lu), which asks the closest bootstrap cache first.
//!
//! Saved peers get X seconds. Then the closest cache is asked, after Y seconds the next closest
//! too, and another every Z seconds. [`order`] puts the caches in turn, and a [`Round`] says when
//! to ask each and when to stop. The driver makes the requests.
//!
//! Times are durations since any fixed moment.

mod backoff;
mod order;
mod round;
mod schedule;
#[cfg(test)]
mod tests;
#[cfg(feature = "node")]
pub(crate) mod timer;

pub use self::{
    backoff::Backoff,
    order::{Standing, cost, order},
    round::{Answer, Round},
    schedule::{Schedule, Waits},
};
