//! What every part of a node uses. Nothing here knows of a part.

pub mod action;
pub mod config;
pub mod context;
pub mod rate;
pub mod seen;
pub mod ttl;

use std::time::{Duration, Instant};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

/// Returns true if `deadline` has come, and then moves it on by `interval`.
pub fn is_due(deadline: &mut Instant, now: Instant, interval: Duration) -> bool {
    let due = now >= *deadline;
    if due {
        *deadline = now + interval.max(SHORTEST_INTERVAL);
    }
    due
}
