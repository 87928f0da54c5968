//! The zone's radius: the largest that keeps the zone within its budget of members.
//!
//! A zone grows about tenfold with each hop among well-linked nodes, and its upkeep grows with it.

use std::time::{Duration, Instant};

use nearpeer_wire::zp2p::ZoneBody;

use super::Zone;
use crate::{LinkId, common::action::Outbox};

/// A zone of direct neighbours alone would be of no use, whatever it saved.
const LEAST_RADIUS: u8 = 2;
/// The estimate that let a zone grow may be wrong again, so it is not tried soon.
const REST_AFTER_SHRINKING: Duration = Duration::from_secs(600);

impl Zone {
    pub fn radius(&self) -> u8 {
        self.radius
    }

    /// A node with no link yet starts at the median of the radii that its near peers have settled
    /// on. That saves it fetching a zone which it would have to drop again.
    pub fn start_like(&mut self, mut listed: Vec<u8>) {
        listed.retain(|radius| *radius > 0);
        listed.sort_unstable();
        if let Some(median) = listed.get(listed.len() / 2)
            && self.neighbours.is_empty()
        {
            self.radius = (*median).max(LEAST_RADIUS).min(self.most_radius);
        }
    }

    pub(super) fn shrink_if_over_budget(&mut self, now: Instant, out: &mut Outbox) {
        while self.records > self.budget && self.radius > LEAST_RADIUS {
            self.next_growth = now + REST_AFTER_SHRINKING;
            self.set_radius(now, self.radius - 1, out);
        }
    }

    /// Takes the next ring to be as much larger than the border as that is than the ring before.
    pub(super) fn grow_if_room(&mut self, now: Instant, out: &mut Outbox) {
        if self.radius >= self.most_radius || now < self.next_growth {
            return;
        }
        let ring = |hops| self.known().filter(|(_, route, _)| route.hops() == hops).count();
        let border = ring(self.radius);
        let next_ring = border * border / ring(self.radius - 1).max(1);
        if self.records + next_ring <= self.budget / 4 * 3 {
            self.set_radius(now, self.radius + 1, out);
        }
    }

    fn set_radius(&mut self, now: Instant, radius: u8, out: &mut Outbox) {
        self.radius = radius;
        let mut told = Vec::new();
        for (link, neighbour) in &self.neighbours {
            if neighbour.takes_digests {
                self.tell_radius(*link, out);
                told.push(*link);
            }
        }
        // Those that were told drop their side of the longer offers without a message. The offers
        // of the others are kept, since they would not be made again.
        let ids: Vec<_> = self.members.keys().copied().collect();
        for id in ids {
            self.drop_offers(
                now,
                id,
                |offer| offer.hops() > radius && told.contains(&offer.link),
                out,
            );
        }
        self.note_change(now);
    }

    pub(super) fn tell_radius(&self, link: LinkId, out: &mut Outbox) {
        if !self.leaf && self.neighbours.get(&link).is_some_and(|neighbour| !neighbour.leaf) {
            self.send(out, link, self.id, 0, ZoneBody::Reach(self.radius));
        }
    }

    /// A neighbour's radius has changed. It is offered the members that this brings into its zone.
    pub(super) fn take_radius(&mut self, from: LinkId, radius: u8, out: &mut Outbox) {
        let Some(neighbour) = self.neighbours.get_mut(&from).filter(|n| n.takes_digests) else {
            return;
        };
        let earlier = std::mem::replace(&mut neighbour.radius, radius);
        self.offer_members(from, earlier, out);
    }
}
