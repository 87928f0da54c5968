//! Broadcast domains: SAOIBD's rules (Li, Guo, Li and Huang) for joining, leaving and electing.
//!
//! A domain is a group of nodes around one super node. Each member has a parent that is strictly
//! nearer to the super node, so a domain is a tree, and the pings on its links are the keep-alives
//! to the super node. When a link of the tree ends, the nodes below it are orphaned. An orphan
//! waits for that news to spread, and takes a new parent if a neighbour is still in the domain.
//! Otherwise it claims to be the super node for the next term.
//!
//! A node's place in a domain, as it tells its neighbours, is its [`Seat`]. `tree` has the way of
//! a query through the domains, and `merging` keeps them large.

mod merging;
#[cfg(test)]
mod tests;
mod tree;

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    DomainId, NodeId,
    gnutella::{Body, Claim, DomainNote, Message, Seat, TreeNote},
};
use rand::{Rng, RngExt};

use self::tree::Summary;
use crate::{
    Action, Domain, DomainRules, Event, LinkId,
    common::{action::Outbox, context::Context},
};

// In units of the configured wait.
const FOUND_ALONE_AFTER: u32 = 5;
const CLAIM_AFTER: u32 = 3;
const COUNTED_AFTER: u32 = 5;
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
    /// `counted_at` is when the count of members has had time to arrive.
    SuperNode {
        claim: Claim,
        counted_at: Instant,
    },
    Orphan {
        claim: Claim,
        /// Whether it hung on the super node itself, which may be gone.
        was_first_hop: bool,
        rejoin_at: Instant,
        claim_at: Instant,
    },
}

#[derive(Default)]
struct Neighbour {
    /// The highest gate level at which this link is a gate. Both ends work out the same.
    gate_rank: u8,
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
    summary: Summary,
    /// The groups of the near peers in a cache's list, the commonest first.
    listed: Vec<u32>,
    move_at: Option<Instant>,
    /// How often it has lately moved to a better host, and when last.
    moves: u32,
    moved: Instant,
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
            summary: Summary::default(),
            listed: Vec::new(),
            move_at: None,
            moves: 0,
            moved: now,
            reported: None,
            deadline: Some(until),
        }
    }

    /// Takes the groups of the near peers in a cache's list. A newcomer joins the commonest as soon
    /// as a link leads there, so that its near links lie within its domain.
    pub fn expect(&mut self, mut groups: Vec<u32>) {
        let listed = groups.clone();
        groups.sort_by_key(|group| Reverse(listed.iter().filter(|other| *other == group).count()));
        self.listed = groups;
    }

    fn seat(&self) -> Option<Seat> {
        let (claim, hops) = match self.state {
            State::SuperNode { claim, .. } => (claim, 0),
            State::Member { claim, hops, .. } => (claim, hops),
            State::New { .. } | State::Orphan { .. } => return None,
        };
        Some(Seat { claim, hops, full: self.summary.full })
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

    /// The group id of this node's domain, which an election does not change.
    pub fn group(&self) -> Option<u32> {
        self.claim().map(|claim| claim.id.group)
    }

    fn claim(&self) -> Option<Claim> {
        match self.state {
            State::New { .. } => None,
            State::Member { claim, .. }
            | State::SuperNode { claim, .. }
            | State::Orphan { claim, .. } => Some(claim),
        }
    }

    /// Whether the other side of `link` may be in the domain with this group id or, without one, in
    /// any domain. During an election it does not say.
    pub fn may_hold(&self, link: LinkId, group: Option<u32>) -> bool {
        let Some(neighbour) = self.neighbours.get(&link) else { return false };
        neighbour.heard.seat.zip(group).is_none_or(|(seat, group)| seat.claim.id.group == group)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn link_up(&mut self, now: Instant, link: LinkId, other: NodeId, context: &mut Context) {
        if let State::New { until } = &mut self.state
            && self.neighbours.is_empty()
        {
            *until = now + self.wait.mul_f64(context.rng.random_range(1.0..2.0));
        }
        let shared_bits = u128::from_le_bytes(self.id.0) ^ u128::from_le_bytes(other.0);
        let gate_rank = shared_bits.trailing_zeros() as u8;
        self.neighbours.insert(link, Neighbour { gate_rank, ..Neighbour::default() });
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
                    tree: Some(TreeNote::default()),
                },
            );
        }
    }

    /// Acts on what was heard and on the time, and tells the neighbours what has changed.
    fn settle(&mut self, now: Instant, context: &mut Context) {
        self.reconsider(now, &mut context.rng);
        self.update_summary(now);
        self.move_if_due(now, &mut context.rng);
        self.update_summary(now);
        let (parent, timers) = match self.state {
            State::New { until } => (None, [Some(until), None]),
            State::Member { parent, .. } => (Some(parent), [None, None]),
            State::SuperNode { counted_at, .. } => (None, [Some(counted_at), None]),
            State::Orphan { rejoin_at, claim_at, .. } => (None, [Some(rejoin_at), Some(claim_at)]),
        };
        let timers = timers.into_iter().chain([self.move_at]).flatten();
        self.deadline = timers.filter(|timer| *timer > now).min();

        let (seat, degree, members) = (self.seat(), self.degree(), self.members());
        let tree = self.tree_note();
        for (link, neighbour) in &mut self.neighbours {
            let (members, exits) =
                if parent == Some(*link) { (members, tree.exits) } else { (0, 0) };
            // Only a super node reads the degree, so its changes are not worth a note to others.
            let degree = match neighbour.told {
                Some(told) if neighbour.heard.seat.is_none_or(|seat| seat.hops > 0) => told.degree,
                _ => degree,
            };
            let tree = Some(TreeNote { exits, ..tree });
            let note = DomainNote { seat, degree, members, hand_over: false, tree };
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
    fn nearest(&self, wanted: impl Fn(LinkId, &Seat) -> bool) -> Option<(LinkId, Seat)> {
        let has_room = |seat: &Seat| !seat.full || self.rules.literal_ids.is_some();
        let open = self.seats().filter(|(link, seat)| {
            seat.hops < self.rules.max_hops && has_room(seat) && wanted(*link, seat)
        });
        open.min_by_key(|(_, seat)| seat.hops)
    }

    fn nearest_in(&self, group: u32) -> Option<(LinkId, Seat)> {
        self.nearest(|_, seat| seat.claim.id.group == group)
    }

    fn follow(&mut self, (parent, seat): (LinkId, Seat)) {
        self.state = State::Member { claim: seat.claim, hops: seat.hops + 1, parent };
    }

    fn lead(&mut self, now: Instant, group: u32, term: u32) {
        let claim =
            Claim { id: DomainId { group, super_node: self.id }, term, degree: self.degree() };
        self.summary = Summary::default();
        self.state = State::SuperNode { claim, counted_at: now + self.wait * COUNTED_AFTER };
    }

    fn reconsider(&mut self, now: Instant, rng: &mut impl Rng) {
        if let State::New { until } = self.state
            && now >= until
        {
            return self.join(now, rng);
        }
        let Some(claim) = self.claim() else {
            let commonest = self.listed.first().filter(|_| self.rules.literal_ids.is_none());
            if let Some(host) = commonest.and_then(|group| self.nearest_in(*group)) {
                self.follow(host);
            }
            return;
        };
        let strongest = self.strongest(claim.id.group);
        if let Some(rival) = strongest.filter(|(_, seat)| seat.claim.strength() > claim.strength())
        {
            return self.follow(rival);
        }
        // A branch that is cut off would make a small domain, so it joins another if it can.
        if let State::Orphan { was_first_hop, rejoin_at, .. } = self.state
            && now >= rejoin_at
            && strongest.is_none()
            && (!was_first_hop || self.summary.small)
            && self.rules.literal_ids.is_none()
            && let Some(host) = self.best_host(|_, seat| seat.claim.id.group != claim.id.group)
        {
            return self.follow(host);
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
                        self.state = State::Orphan {
                            claim,
                            was_first_hop: hops == 1,
                            rejoin_at: now + self.wait,
                            claim_at,
                        };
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
            } else if let Some(host) = self.nearest_in(group).or_else(|| self.nearest(|_, _| true))
            {
                return self.follow(host);
            }
        }
        let listed = self.listed.iter().find_map(|group| self.nearest_in(*group));
        match listed.or_else(|| self.nearest(|_, _| true)) {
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
