//! Keeping domains large. Churn leaves small ones behind, and every domain costs a query its gates.
//!
//! The members of a small domain move into a neighbouring one that has room. Where its neighbours
//! are full, their outermost members move into it instead.

use std::{
    cmp::Reverse,
    time::{Duration, Instant},
};

use nearpeer_wire::gnutella::Seat;
use rand::{Rng, RngExt};

use super::{Membership, State};
use crate::LinkId;

/// Each move doubles the wait before the next, up to this many times, so that no ring of moves
/// can go on at speed.
const MOST_DOUBLINGS: u32 = 12;
/// After this much longer than its wait without a move, a node starts from the shortest again.
const QUIET: Duration = Duration::from_secs(120);

impl Membership {
    /// Among the domains that have room and pass `wanted`, that with the most of this node's
    /// neighbours. A node with several links into its domain is not cut off when one ends.
    pub(super) fn best_host(
        &self,
        wanted: impl Fn(LinkId, &Seat) -> bool,
    ) -> Option<(LinkId, Seat)> {
        let reach = self.rules.max_hops.saturating_add(self.rules.max_hops / 2);
        let open = self
            .seats()
            .filter(|(link, seat)| !seat.full && seat.hops < reach && wanted(*link, seat));
        open.min_by_key(|(_, seat)| {
            let fellows = self.seats().filter(|(_, other)| other.claim == seat.claim).count();
            (Reverse(fellows), seat.hops)
        })
    }

    /// The neighbour that this node should hang on, in place of its own domain.
    pub(super) fn better_host(&self) -> Option<(LinkId, Seat)> {
        let group = match self.state {
            _ if self.rules.literal_ids.is_some() => return None,
            State::New { .. } => return None,
            State::Member { claim, .. }
            | State::SuperNode { claim, .. }
            | State::Orphan { claim, .. } => claim.id.group,
        };
        let is_small = |link| {
            let tree = self.neighbours.get(&link).and_then(|neighbour| neighbour.heard.tree);
            tree.is_some_and(|tree| tree.small)
        };
        let can_be_spared = self.summary.full
            && self.least_members() >= 2
            && self.members() == 1
            && matches!(self.state, State::Member { .. });
        if !self.summary.small && !can_be_spared {
            return None;
        }
        self.best_host(|link, seat| {
            let theirs = seat.claim.id.group;
            if self.summary.small {
                // Between two small domains, members move only one way.
                if is_small(link) { theirs < group } else { theirs != group }
            } else {
                is_small(link) && theirs != group
            }
        })
    }

    /// Moves once a better host has been there for a random while. Without the wait, a count that
    /// is still on its way would move a whole domain.
    pub(super) fn move_if_due(&mut self, now: Instant, rng: &mut impl Rng) {
        let Some(host) = self.better_host() else {
            self.move_at = None;
            return;
        };
        if now >= self.moved + self.wait * (4 << self.moves.min(MOST_DOUBLINGS)) + QUIET {
            self.moves = 0;
        }
        let wait = self.wait * (1 << self.moves.min(MOST_DOUBLINGS));
        let due =
            *self.move_at.get_or_insert_with(|| now + wait.mul_f64(rng.random_range(1.0..3.0)));
        if now >= due {
            self.move_at = None;
            self.moved = now;
            self.moves = self.moves.saturating_add(1);
            self.follow(host);
        }
    }
}
