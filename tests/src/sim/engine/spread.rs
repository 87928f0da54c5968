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

/// Where one query has been.
pub struct Spread {
    /// By host.
    pub reached: Vec<bool>,
    /// The first entry is the first hop.
    pub hops: Vec<Hop>,
    last_arrival: Duration,
}

impl Spread {
    pub(super) fn note(&mut self, now: Duration, host: Host, earlier_hops: u8) {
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
    /// Searches, and watches the query from now on. No other flood may be under way.
    pub fn begin_trace(&mut self, host: Host, words: &str, method: Method) {
        let mut reached = vec![false; self.nodes.len()];
        reached[host] = true;
        self.spread = Some(Spread { reached, hops: Vec::new(), last_arrival: self.now });
        self.search_by(host, words, method);
    }

    /// Ends the trace if no query has arrived anywhere for `quiet`, which must exceed the longest
    /// delay.
    pub fn take_trace(&mut self, quiet: Duration) -> Option<Spread> {
        self.spread.take_if(|spread| self.now >= spread.last_arrival + quiet)
    }

    /// Searches, and runs until the trace ends.
    pub fn trace(&mut self, host: Host, words: &str, method: Method, quiet: Duration) -> Vec<Hop> {
        self.begin_trace(host, words, method);
        loop {
            self.run_until(self.now + quiet);
            if let Some(spread) = self.take_trace(quiet) {
                return spread.hops;
            }
        }
    }
}
