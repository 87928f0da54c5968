//! Requests seen lately: duplicate suppression, and the way back for replies.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use super::LinkId;
use crate::wire::gnutella::Guid;

/// An entry lasts one to two generations, which end by age or by size.
const GENERATION: Duration = Duration::from_secs(120);
const PER_GENERATION: usize = 50_000;

/// Where a request came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Here,
    Link(LinkId),
}

pub(super) struct Seen {
    young: HashMap<Guid, Origin>,
    old: HashMap<Guid, Origin>,
    born: Instant,
}

impl Seen {
    pub fn new(now: Instant) -> Self {
        Self { young: HashMap::new(), old: HashMap::new(), born: now }
    }

    pub fn origin(&self, guid: &Guid) -> Option<Origin> {
        self.young.get(guid).or_else(|| self.old.get(guid)).copied()
    }

    /// Whether the request is new. A duplicate leaves the way back as it was.
    pub fn note(&mut self, now: Instant, guid: Guid, origin: Origin) -> bool {
        if self.origin(&guid).is_some() {
            return false;
        }
        if self.young.len() >= PER_GENERATION || now >= self.born + GENERATION {
            self.old = std::mem::take(&mut self.young);
            self.born = now;
        }
        self.young.insert(guid, origin);
        true
    }
}
