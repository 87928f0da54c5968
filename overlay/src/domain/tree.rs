//! What travels up and down a domain's tree, and the links that a query's second stage takes.
//!
//! Each node tells its parent how many members and exits (links into other domains) its branch
//! has. The super node passes down whether the domain is small or full, and which share of the exits
//! are gates. A query follows the tree and the gates, so it reaches each member about once.
//!
//! A domain with few exits makes them all gates, so a sparse overlay is covered in full.

use std::time::Instant;

use nearpeer_wire::gnutella::TreeNote;

use super::{Membership, Neighbour, State};
use crate::LinkId;

/// A domain has from this many gates to three times as many, on average. With fewer, chance would
/// now and then leave it with none.
const LEAST_GATES: u16 = 7;

/// What the super node says of its domain.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Summary {
    pub full: bool,
    pub small: bool,
    pub gate_level: u8,
}

impl Membership {
    /// A domain of fewer members is small.
    pub(super) fn least_members(&self) -> u16 {
        self.rules.max_members / 4
    }

    /// The links from this node and the branch below it into other domains.
    fn exits(&self) -> u16 {
        let own_group = self.seat().map(|seat| seat.claim.id.group);
        let mut exits: u16 = 0;
        for Neighbour { heard, .. } in self.neighbours.values() {
            let is_exit = heard.seat.is_some_and(|seat| Some(seat.claim.id.group) != own_group);
            let below = heard.tree.map_or(0, |tree| tree.exits);
            exits = exits.saturating_add(below).saturating_add(is_exit.into());
        }
        exits
    }

    /// Works the summary out, or copies the parent's.
    ///
    /// Every member repeats a change to all of its neighbours, so no figure may flip back and forth.
    pub(super) fn update_summary(&mut self, now: Instant) {
        match self.state {
            State::SuperNode { counted_at, .. } => {
                let (members, most) = (self.members(), self.rules.max_members);
                let stays_full = self.summary.full && members > most - most.div_ceil(4);
                let mut gate_level = self.summary.gate_level;
                let exits = self.exits();
                while gate_level > 0 && exits >> gate_level < LEAST_GATES {
                    gate_level -= 1;
                }
                while exits >> gate_level > 3 * LEAST_GATES {
                    gate_level += 1;
                }
                self.summary = Summary {
                    full: members >= most || stays_full,
                    small: now >= counted_at && members < self.least_members().max(2),
                    gate_level,
                };
            }
            State::Member { parent, .. } => {
                let Some(Neighbour { heard, .. }) = self.neighbours.get(&parent) else { return };
                let TreeNote { gate_level, small, .. } = heard.tree.unwrap_or_default();
                let full = heard.seat.is_some_and(|seat| seat.full);
                self.summary = Summary { full, small, gate_level };
            }
            State::New { .. } | State::Orphan { .. } => {}
        }
    }

    /// The note for the parent. Other neighbours are not told the exits.
    pub(super) fn tree_note(&self) -> TreeNote {
        let Summary { small, gate_level, .. } = self.summary;
        TreeNote { exits: self.exits(), gate_level, small }
    }

    /// Whether a query's second stage takes `link`: along the tree, to a super node, or through a
    /// gate. Where either side has no domain, nothing else would bring the query there.
    pub fn second_stage_takes(&self, link: LinkId) -> bool {
        let Some(neighbour) = self.neighbours.get(&link) else { return true };
        let heard = &neighbour.heard;
        let Some((own, theirs)) = self.seat().zip(heard.seat) else { return true };
        if theirs.claim.id.group != own.claim.id.group {
            let their_level = heard.tree.map_or(u8::MAX, |tree| tree.gate_level);
            return theirs.hops == 0
                || neighbour.gate_rank >= self.summary.gate_level.min(their_level);
        }
        let is_parent = matches!(self.state, State::Member { parent, .. } if parent == link);
        let is_child = heard.members > 0;
        // Between two claims on one group, the tree is being rebuilt.
        is_parent || is_child || theirs.claim != own.claim || heard.tree.is_none()
    }
}
