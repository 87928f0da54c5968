//! The rules of CTAG's phase 1: which cache to ask, and when. No I/O, no clock.
//!
//! Times are durations since any fixed moment.

use std::{collections::VecDeque, time::Duration};

use rand::{Rng, RngExt, seq::SliceRandom};
use serde::{Deserialize, Serialize};

use super::Timers;

/// Learnt caches that one round asks before a configured one, however near they claim to be.
pub const LEARNT_AHEAD: usize = 2;
/// Learnt caches that one round asks in all.
pub const LEARNT_PER_ROUND: usize = 6;
const FIRST_BACKOFF: Duration = Duration::from_secs(30);
const LONGEST_BACKOFF: Duration = Duration::from_secs(6 * 3600);

/// How long a failing cache is avoided.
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

/// What decides a cache's turn.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    /// The routing cost of reaching it, where known.
    pub cost: Option<u32>,
    /// Whether a reply named it, and not the application.
    pub learnt: bool,
    /// Whether it holds our entry, which settles a tie.
    pub holds_entry: bool,
    /// Its failures.
    pub backoff: Backoff,
}

/// The indices of the caches to ask: closest first, and equals at random.
///
/// A configured cache that is backing off comes last, and a learnt one not at all.
pub fn order(caches: &[Standing], now: Duration, rng: &mut impl Rng) -> Vec<usize> {
    let waiting = |at: usize| caches[at].backoff.is_waiting(now);
    let mut order: Vec<usize> =
        (0..caches.len()).filter(|&at| !(caches[at].learnt && waiting(at))).collect();
    order.shuffle(rng);
    order.sort_by_key(|&at| (caches[at].cost.unwrap_or(u32::MAX), !caches[at].holds_entry));

    let mut learnt = 0;
    let mut turns = Vec::new();
    for at in order {
        learnt += usize::from(caches[at].learnt);
        if !caches[at].learnt || learnt <= LEARNT_PER_ROUND {
            turns.push(((waiting(at), caches[at].learnt && learnt > LEARNT_AHEAD), at));
        }
    }
    turns.sort_by_key(|&(turn, _)| turn);
    turns.into_iter().map(|(_, at)| at).collect()
}

/// The X, Y and Z timers over caches that are already in order. Drop it once a link or an answer
/// has come.
#[derive(Clone, Debug)]
pub struct Schedule<C> {
    timers: Timers,
    unasked: VecDeque<C>,
    asked: usize,
    open: usize,
    next_at: Duration,
}

impl<C> Schedule<C> {
    /// Starts at `now`. If saved peers are being dialled, the first cache waits for X.
    pub fn new(
        now: Duration,
        timers: Timers,
        dialling_saved: bool,
        caches: impl IntoIterator<Item = C>,
    ) -> Self {
        let next_at = if dialling_saved { now.saturating_add(timers.saved_peers) } else { now };
        Self { timers, unasked: caches.into_iter().collect(), asked: 0, open: 0, next_at }
    }

    /// The cache to ask now, if one is due. Earlier requests stay open.
    pub fn poll(&mut self, now: Duration) -> Option<C> {
        let cache = self.unasked.pop_front_if(|_| now >= self.next_at)?;
        let wait = if self.asked == 0 { self.timers.first_cache } else { self.timers.next_cache };
        self.next_at = now.saturating_add(wait);
        self.asked += 1;
        self.open += 1;
        Some(cache)
    }

    /// When to call [`Schedule::poll`] next.
    pub fn next_deadline(&self) -> Option<Duration> {
        (!self.unasked.is_empty()).then_some(self.next_at)
    }

    /// Every saved peer has failed, so the rest of X is skipped.
    pub fn saved_peers_failed(&mut self, now: Duration) {
        if self.asked == 0 {
            self.next_at = self.next_at.min(now);
        }
    }

    /// A request ended without what was wanted, so the next cache is due at once.
    pub fn cache_failed(&mut self, now: Duration) {
        self.open = self.open.saturating_sub(1);
        self.next_at = self.next_at.min(now);
    }

    /// Whether every cache was asked and has failed.
    pub fn is_exhausted(&self) -> bool {
        self.unasked.is_empty() && self.open == 0
    }
}
