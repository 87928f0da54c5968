//! Broadcast domains: SAOIBD's rules (Li, Guo, Li and Huang) for joining, leaving and electing.
//!
//! A domain is a group of nodes around one super node. Each member has a parent that is strictly
//! nearer to the super node, so a domain is a tree, and the pings on its links are the keep-alives
//! to the super node. When a link of the tree ends, the nodes below it are orphaned. An orphan
//! waits for that news to spread, and takes a new parent if a neighbour is still in the domain.
//! Otherwise it claims to be the super node for the next term.
//!
//! A node's place in a domain, as it tells its neighbours, is its [`Seat`].

#[cfg(test)]
mod tests;

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    DomainId, NodeId,
    gnutella::{Body, Claim, DomainNote, Message, Seat},
};
use rand::{Rng, RngExt};

use crate::{
    Action, Domain, DomainRules, Event, LinkId,
    common::{action::Outbox, context::Context},
};

// In units of the configured wait.
const FOUND_ALONE_AFTER: u32 = 5;
const CLAIM_AFTER: u32 = 3;
const MERGE_AFTER: u32 = 5;
const LITERAL_DRAWS: usize = 64;

#[derive(Clone, Copy)]
enum State {
    /// Hearing the neighbours before choosing among them.
    New {
        until: Instant,
    },
    Member {
        claim: Claim,
        hops: u8,
        parent: LinkId,
    },
    /// `merge_at` is when a super node that has no member may give up its domain.
    SuperNode {
        claim: Claim,
        merge_at: Instant,
    },
    Orphan {
        claim: Claim,
        rejoin_at: Instant,
        claim_at: Instant,
    },
}

#[derive(Default)]
struct Neighbour {
    heard: DomainNote,
    told: Option<DomainNote>,
}

/// This node's place in its domain, and its table of neighbours.
pub struct Membership {
    id: NodeId,
    rules: DomainRules,
    wait: Duration,
    state: State,
    neighbours: BTreeMap<LinkId, Neighbour>,
    reported: Option<DomainId>,
    deadline: Option<Instant>,
}

impl Membership {
    pub fn new(now: Instant, id: NodeId, rules: DomainRules, wait: Duration) -> Self {
        let until = now + wait * FOUND_ALONE_AFTER;
        Self {
            id,
            rules,
            wait,
            state: State::New { until },
            neighbours: BTreeMap::new(),
            reported: None,
            deadline: Some(until),
        }
    }

    fn seat(&self) -> Option<Seat> {
        match self.state {
            State::SuperNode { claim, .. } => {
                Some(Seat { claim, hops: 0, full: self.members() >= self.rules.max_members })
            }
            State::Member { claim, hops, parent } => {
                let full = self
                    .neighbours
                    .get(&parent)
                    .and_then(|n| n.heard.seat)
                    .is_some_and(|seat| seat.full);
                Some(Seat { claim, hops, full })
            }
            State::New { .. } | State::Orphan { .. } => None,
        }
    }

    /// This node and the branch below it.
    fn members(&self) -> u16 {
        self.neighbours
            .values()
            .fold(1, |sum, neighbour| sum.saturating_add(neighbour.heard.members))
    }

    fn degree(&self) -> u16 {
        u16::try_from(self.neighbours.len()).unwrap_or(u16::MAX)
    }

    pub fn domain(&self) -> Option<Domain> {
        self.seat().map(|Seat { claim, hops, .. }| Domain { id: claim.id, hops, term: claim.term })
    }

    /// Whether a query's second stage takes `link`: within the domain, or to a super node. Where
    /// either side has no domain, nothing else would bring the query there.
    pub fn second_stage_takes(&self, link: LinkId) -> bool {
        match (self.seat(), self.neighbours.get(&link).and_then(|neighbour| neighbour.heard.seat)) {
            (Some(own), Some(other)) => other.hops == 0 || other.claim.id == own.claim.id,
            _ => true,
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn link_up(&mut self, now: Instant, link: LinkId, context: &mut Context) {
        if let State::New { until } = &mut self.state
            && self.neighbours.is_empty()
        {
            *until = now + self.wait.mul_f64(context.rng.random_range(1.0..2.0));
        }
        self.neighbours.insert(link, Neighbour::default());
        self.settle(now, context);
    }

    pub fn link_down(&mut self, now: Instant, link: LinkId, context: &mut Context) {
        self.neighbours.remove(&link);
        self.settle(now, context);
    }

    pub fn handle_timeout(&mut self, now: Instant, context: &mut Context) {
        self.settle(now, context);
    }

    pub fn handle_note(
        &mut self,
        now: Instant,
        from: LinkId,
        note: DomainNote,
        context: &mut Context,
    ) {
        self.store_note(now, from, note);
        self.settle(now, context);
    }

    fn store_note(&mut self, now: Instant, from: LinkId, note: DomainNote) {
        let own = self.seat();
        let Some(neighbour) = self.neighbours.get_mut(&from) else { return };
        neighbour.heard = note;
        if note.hand_over
            && let Some((own, theirs)) = own.zip(note.seat)
            && theirs.claim == own.claim
            && theirs.hops == 0
        {
            self.lead(now, own.claim.id.group, own.claim.term.saturating_add(1));
        }
    }

    /// Before leaving, a super node names its best-linked neighbour in the domain.
    pub fn hand_over(self, out: &mut Outbox) {
        let State::SuperNode { claim, .. } = self.state else { return };
        let fellows = self
            .neighbours
            .iter()
            .filter(|(_, n)| n.heard.seat.is_some_and(|seat| seat.claim == claim));
        if let Some((link, _)) = fellows.max_by_key(|(_, neighbour)| neighbour.heard.degree) {
            send(
                out,
                *link,
                DomainNote {
                    seat: self.seat(),
                    degree: self.degree(),
                    members: 0,
                    hand_over: true,
                },
            );
        }
    }

    /// Acts on what was heard and on the time, and tells the neighbours what has changed.
    fn settle(&mut self, now: Instant, context: &mut Context) {
        self.reconsider(now, &mut context.rng);
        let (parent, timers) = match self.state {
            State::New { until } => (None, [Some(until), None]),
            State::Member { parent, .. } => (Some(parent), [None, None]),
            State::SuperNode { merge_at, .. } => (None, [Some(merge_at), None]),
            State::Orphan { rejoin_at, claim_at, .. } => (None, [Some(rejoin_at), Some(claim_at)]),
        };
        self.deadline = timers.into_iter().flatten().find(|timer| *timer > now);

        let (seat, degree, members) = (self.seat(), self.degree(), self.members());
        for (link, neighbour) in &mut self.neighbours {
            let members = if parent == Some(*link) { members } else { 0 };
            let note = DomainNote { seat, degree, members, hand_over: false };
            if neighbour.told.replace(note) != Some(note) {
                send(&mut context.out, *link, note);
            }
        }
        if let Some(domain) = self.domain().filter(|domain| self.reported != Some(domain.id)) {
            self.reported = Some(domain.id);
            context.emit(Event::Domain(domain));
        }
    }

    /// The neighbours' seats, except for echoes of this node's own claims.
    fn seats(&self) -> impl Iterator<Item = (LinkId, Seat)> {
        let seats = self
            .neighbours
            .iter()
            .filter_map(|(link, neighbour)| Some((*link, neighbour.heard.seat?)));
        seats.filter(|(_, seat)| seat.claim.id.super_node != self.id)
    }

    /// The strongest claim on `group` within reach. A member may lie twice as far out as a newcomer,
    /// so that any member can be elected and still reach the rest.
    fn strongest(&self, group: u32) -> Option<(LinkId, Seat)> {
        let reach = self.rules.max_hops.saturating_mul(2);
        let rivals =
            self.seats().filter(|(_, seat)| seat.claim.id.group == group && seat.hops < reach);
        rivals.max_by_key(|(_, seat)| (seat.claim.strength(), Reverse(seat.hops)))
    }

    /// Among the domains that take a newcomer and pass `wanted`, that with the nearest super node.
    fn nearest(&self, wanted: impl Fn(&Seat) -> bool) -> Option<(LinkId, Seat)> {
        let has_room = |seat: &Seat| !seat.full || self.rules.literal_ids.is_some();
        let open = self
            .seats()
            .filter(|(_, seat)| seat.hops < self.rules.max_hops && has_room(seat) && wanted(seat));
        open.min_by_key(|(_, seat)| seat.hops)
    }

    fn follow(&mut self, (parent, seat): (LinkId, Seat)) {
        self.state = State::Member { claim: seat.claim, hops: seat.hops + 1, parent };
    }

    fn lead(&mut self, now: Instant, group: u32, term: u32) {
        let claim =
            Claim { id: DomainId { group, super_node: self.id }, term, degree: self.degree() };
        self.state = State::SuperNode { claim, merge_at: now + self.wait * MERGE_AFTER };
    }

    fn reconsider(&mut self, now: Instant, rng: &mut impl Rng) {
        let claim = match self.state {
            State::New { until } if now >= until => return self.join(now, rng),
            State::New { .. } => return,
            State::Member { claim, .. }
            | State::SuperNode { claim, .. }
            | State::Orphan { claim, .. } => claim,
        };
        let strongest = self.strongest(claim.id.group);
        if let Some(rival) = strongest.filter(|(_, seat)| seat.claim.strength() > claim.strength())
        {
            return self.follow(rival);
        }
        match self.state {
            State::Member { hops, parent, .. } => {
                let nearer =
                    self.seats().filter(|(_, seat)| seat.claim == claim && seat.hops < hops);
                match nearer.min_by_key(|(link, seat)| (seat.hops, *link != parent)) {
                    Some(parent) => self.follow(parent),
                    // Those that were nearest the super node claim first, so the rest need not.
                    None => {
                        let claim_at =
                            now + self.wait * CLAIM_AFTER + self.wait * u32::from(hops) / 4;
                        self.state = State::Orphan { claim, rejoin_at: now + self.wait, claim_at };
                    }
                }
            }
            State::Orphan { rejoin_at, claim_at, .. } => match strongest {
                Some(parent) if now >= rejoin_at => self.follow(parent),
                _ if now < claim_at => {}
                // The group has a super node, only too far away.
                _ if self.seats().any(|(_, seat)| seat.claim.id.group == claim.id.group) => {
                    self.join(now, rng)
                }
                _ => self.lead(now, claim.id.group, claim.term.saturating_add(1)),
            },
            // Under churn, splits would otherwise leave ever more domains of one.
            State::SuperNode { merge_at, .. }
                if now >= merge_at && self.members() == 1 && self.rules.literal_ids.is_none() =>
            {
                let stays = |seat: &Seat| seat.hops > 0 || seat.claim.id.super_node < self.id;
                if let Some(host) = self.nearest(stays) {
                    self.follow(host);
                }
            }
            _ => {}
        }
    }

    fn join(&mut self, now: Instant, rng: &mut impl Rng) {
        for _ in 0..LITERAL_DRAWS {
            let Some(ids) = self.rules.literal_ids else { break };
            let group = rng.random_range(0..ids.max(1));
            let in_group = |seat: &Seat| seat.claim.id.group == group;
            if !self.seats().any(|(_, seat)| in_group(&seat)) {
                return self.lead(now, group, 0);
            } else if let Some(host) = self.nearest(in_group).or_else(|| self.nearest(|_| true)) {
                return self.follow(host);
            }
        }
        match self.nearest(|_| true) {
            Some(host) => self.follow(host),
            None => self.lead(now, rng.random(), 0),
        }
    }
}

fn send(out: &mut Outbox, link: LinkId, note: DomainNote) {
    out.push_back(Action::Send(
        link,
        Message { guid: [0; 16], ttl: 1, hops: 0, body: Body::Domain(note) },
    ));
}
