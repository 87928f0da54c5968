//! Requests seen lately: duplicate suppression, and the way back for replies.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use nearpeer_wire::gnutella::Guid;

use crate::LinkId;

/// An entry lasts one to two generations, which end by age or by size.
const GENERATION: Duration = Duration::from_secs(120);
const PER_GENERATION: usize = 50_000;

/// Where a request came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Here,
    Link(LinkId),
}

pub struct Seen {
    current: HashMap<Guid, Origin>,
    previous: HashMap<Guid, Origin>,
    current_since: Instant,
}

impl Seen {
    pub fn new(now: Instant) -> Self {
        Self { current: HashMap::new(), previous: HashMap::new(), current_since: now }
    }

    pub fn origin(&self, guid: &Guid) -> Option<Origin> {
        self.current.get(guid).or_else(|| self.previous.get(guid)).copied()
    }

    /// Returns true if the request is new. A duplicate leaves the way back as it was.
    pub fn insert(&mut self, now: Instant, guid: Guid, origin: Origin) -> bool {
        if self.origin(&guid).is_some() {
            return false;
        }
        if self.current.len() >= PER_GENERATION || now >= self.current_since + GENERATION {
            self.previous = std::mem::take(&mut self.current);
            self.current_since = now;
        }
        self.current.insert(guid, origin);
        true
    }
}
