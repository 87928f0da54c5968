//! How long a failing cache is avoided.

use std::time::Duration;

use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

const FIRST_BACKOFF: Duration = Duration::from_secs(30);
const LONGEST_BACKOFF: Duration = Duration::from_secs(6 * 3600);

/// How long a failing cache is avoided. It is part of the host cache's format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Backoff {
    failures: u32,
    until_s: u64,
}

impl Backoff {
    /// Doubles the wait. Up to half of it is taken off, so that clients do not return in step.
    pub fn fail(&mut self, now: Duration, rng: &mut impl Rng) {
        let wait = (FIRST_BACKOFF * (1 << self.failures.min(16))).min(LONGEST_BACKOFF);
        self.until_s = now.saturating_add(wait.mul_f64(rng.random_range(0.5..=1.0))).as_secs();
        self.failures = self.failures.saturating_add(1);
    }

    /// Failures in a row.
    pub fn failures(self) -> u32 {
        self.failures
    }

    /// Whether the wait still lasts. One that is too long to be ours means that the clock jumped.
    pub fn is_waiting(self, now: Duration) -> bool {
        (1..=LONGEST_BACKOFF.as_secs()).contains(&self.until_s.saturating_sub(now.as_secs()))
    }
}
