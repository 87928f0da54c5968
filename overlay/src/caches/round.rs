//! One round over the caches: whom to ask now, whose peers to use, and when to stop.

use std::time::Duration;

use super::{Schedule, Waits};

/// What a cache's answer was worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answer {
    /// It listed at least one usable peer.
    pub has_peers: bool,
    /// It stored our entry.
    pub stored: bool,
}

/// Asks caches until one has listed peers and, where there is an entry to store, one has stored it.
/// After an answer that is less than that, it waits Z more for a better one.
///
/// `C` names a cache. Until [`is_over`](Self::is_over), the driver sends a request to each cache
/// that [`poll`](Self::poll) returns, reports how each request ends, and polls again after each
/// report and by [`next_deadline`](Self::next_deadline).
#[derive(Clone, Debug)]
pub struct Round<C> {
    waits: Waits,
    schedule: Schedule<C>,
    /// The requests under way, and when each began.
    open: Vec<(C, Duration)>,
    /// A closer cache, whose answer is worth waiting for.
    awaited: Option<C>,
    needs_peers: bool,
    has_entry: bool,
    needs_storing: bool,
    /// When to make do with the answers so far.
    give_up_at: Option<Duration>,
}

impl<C: Clone + PartialEq> Round<C> {
    /// Starts at `now`, over caches that are already in [`order`](super::order).
    pub fn new(
        now: Duration,
        waits: Waits,
        has_entry: bool,
        caches: impl IntoIterator<Item = C>,
    ) -> Self {
        Self {
            waits,
            schedule: Schedule::new(now, waits, false, caches),
            open: Vec::new(),
            awaited: None,
            needs_peers: true,
            has_entry,
            needs_storing: has_entry,
            give_up_at: None,
        }
    }

    /// The cache to ask now, if one is due. Earlier requests stay open.
    pub fn poll(&mut self, now: Duration) -> Option<C> {
        if self.is_over(now) {
            return None;
        }
        let cache = self.schedule.poll(now)?;
        self.open.push((cache.clone(), now));
        Some(cache)
    }

    /// When to poll again, if no request ends before.
    pub fn next_deadline(&self) -> Option<Duration> {
        [self.schedule.next_deadline(), self.give_up_at].into_iter().flatten().min()
    }

    /// Returns true if this answer's peers should replace those of any earlier one.
    pub fn handle_answer(&mut self, now: Duration, cache: &C, answer: Answer) -> bool {
        let is_best =
            self.needs_peers || (answer.has_peers && self.awaited.as_ref() == Some(cache));
        self.awaited = None;
        self.needs_peers &= !answer.has_peers;
        self.needs_storing &= !answer.stored;
        self.give_up_at.get_or_insert(now.saturating_add(self.waits.next_cache));
        self.end_request(now, cache);
        is_best
    }

    /// The cache that `answered` told the node its address, and by that `cache` is closer. It is
    /// asked next, and the first one again only if it fails or is slow. Returns false, and changes
    /// nothing, if the closer one was asked already.
    ///
    /// Otherwise the driver removes the entry that it has just stored before it polls again. That
    /// must come first, since the two caches may be replicas that share the entry.
    pub fn handle_closer(&mut self, now: Duration, answered: C, cache: C) -> bool {
        let fallback = self.has_entry.then_some(answered);
        if !self.schedule.ask_next(now, &cache, fallback) {
            return false;
        }
        if self.has_entry {
            self.needs_storing = true;
            self.give_up_at = None;
        }
        self.awaited = Some(cache);
        true
    }

    /// A request ended with no answer. The driver backs that cache off.
    pub fn handle_failure(&mut self, now: Duration, cache: &C) {
        self.end_request(now, cache);
    }

    /// Whether the round has what it wanted, or will get nothing better.
    pub fn is_over(&self, now: Duration) -> bool {
        let satisfied = !self.needs_peers && !self.needs_storing && self.awaited.is_none();
        satisfied || self.schedule.is_exhausted() || self.give_up_at.is_some_and(|at| now >= at)
    }

    /// Ends the round, and returns the caches that had their time and stayed silent. The driver
    /// backs these off, or a silent cache that is the closest would cost Y at every start.
    pub fn finish(self, now: Duration) -> Vec<C> {
        let patience = self.waits.first_cache.min(self.waits.next_cache);
        let silent =
            self.open.into_iter().filter(|(_, asked)| now.saturating_sub(*asked) >= patience);
        silent.map(|(cache, _)| cache).collect()
    }

    fn end_request(&mut self, now: Duration, cache: &C) {
        self.open.retain(|(open, _)| open != cache);
        self.awaited.take_if(|awaited| awaited == cache);
        self.schedule.request_ended(now);
    }
}
