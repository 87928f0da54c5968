//! CTAG's three timers.

use std::{collections::VecDeque, time::Duration};

/// How long phase 1 waits before it tries something more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Waits {
    /// X: how long saved peers get before a cache is asked.
    pub saved_peers: Duration,
    /// Y: how long the closest cache gets before the next is asked too.
    pub first_cache: Duration,
    /// Z: the time between further caches.
    pub next_cache: Duration,
}

impl Waits {
    /// The paper's 5, 10 and 5 seconds.
    pub const PAPER: Self = Self {
        saved_peers: Duration::from_secs(5),
        first_cache: Duration::from_secs(10),
        next_cache: Duration::from_secs(5),
    };
}

/// The X, Y and Z timers over caches that are already in order. Drop it once a link or an answer
/// has come.
#[derive(Clone, Debug)]
pub struct Schedule<C> {
    waits: Waits,
    unasked: VecDeque<C>,
    asked: usize,
    open: usize,
    next_at: Duration,
}

impl<C> Schedule<C> {
    /// Starts at `now`. If saved peers are being dialled, the first cache waits for X.
    pub fn new(
        now: Duration,
        waits: Waits,
        dialling_saved: bool,
        caches: impl IntoIterator<Item = C>,
    ) -> Self {
        let next_at = if dialling_saved { now.saturating_add(waits.saved_peers) } else { now };
        Self { waits, unasked: caches.into_iter().collect(), asked: 0, open: 0, next_at }
    }

    /// The cache to ask now, if one is due. Earlier requests stay open.
    pub fn poll(&mut self, now: Duration) -> Option<C> {
        let cache = self.unasked.pop_front_if(|_| now >= self.next_at)?;
        let wait = if self.asked == 0 { self.waits.first_cache } else { self.waits.next_cache };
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

    /// A request has ended, so the next cache, if one is still wanted, is due at once.
    pub fn request_ended(&mut self, now: Duration) {
        self.open = self.open.saturating_sub(1);
        self.next_at = self.next_at.min(now);
    }

    /// Makes `cache` the next to ask, at once, and `then` the one after it. Returns false if it was asked already.
    pub(super) fn ask_next(&mut self, now: Duration, cache: &C, then: Option<C>) -> bool
    where
        C: PartialEq,
    {
        let position = self.unasked.iter().position(|unasked| unasked == cache);
        let Some(cache) = position.and_then(|position| self.unasked.remove(position)) else {
            return false;
        };
        if let Some(then) = then {
            self.unasked.push_front(then);
        }
        self.unasked.push_front(cache);
        self.next_at = self.next_at.min(now);
        true
    }

    /// Whether every cache was asked, and every request has ended.
    pub fn is_exhausted(&self) -> bool {
        self.unasked.is_empty() && self.open == 0
    }
}
