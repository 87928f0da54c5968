//! Follows one query through the overlay, by watching the links.

use std::time::Duration;

use nearpeer_overlay::Method;

use super::Sim;
use crate::sim::{Host, Underlay};

/// The copies of a query that arrived over one number of links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hop {
    /// At a node that had not had it.
    pub first: u64,
    /// At a node that had.
    pub redundant: u64,
}

pub(super) struct Spread {
    reached: Vec<bool>,
    hops: Vec<Hop>,
    last_arrival: Duration,
}

impl Spread {
    pub fn note(&mut self, now: Duration, host: Host, earlier_hops: u8) {
        let index = usize::from(earlier_hops);
        self.hops.resize(self.hops.len().max(index + 1), Hop::default());
        if std::mem::replace(&mut self.reached[host], true) {
            self.hops[index].redundant += 1;
        } else {
            self.hops[index].first += 1;
        }
        self.last_arrival = now;
    }
}

impl<U: Underlay> Sim<U> {
    /// Searches, and runs until no query has arrived anywhere for `quiet`, which must exceed the
    /// longest delay. No other search may be under way. The first entry is the first hop.
    pub fn trace(&mut self, host: Host, words: &str, method: Method, quiet: Duration) -> Vec<Hop> {
        let mut reached = vec![false; self.nodes.len()];
        reached[host] = true;
        self.spread = Some(Spread { reached, hops: Vec::new(), last_arrival: self.now });
        self.search_by(host, words, method);
        while let Some(end) = self.spread.as_ref().map(|spread| spread.last_arrival + quiet)
            && end > self.now
        {
            self.run_until(end);
        }
        self.spread.take().map_or_else(Vec::new, |spread| spread.hops)
    }
}
