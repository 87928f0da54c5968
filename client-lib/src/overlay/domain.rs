//! SAOIBD's broadcast domains: joining, the neighbour table, hand-over and election.
//!
//! A member hangs on a neighbour that is strictly nearer to the super node, so a domain is a tree
//! without loops, and the pings on its links are the keep-alives to the super node. When one goes
//! unanswered, the branch below comes loose. A loose node waits for that news to spread, takes hold
//! again if a neighbour still has a seat, and otherwise claims the role for the next term.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    time::{Duration, Instant},
};

use rand::{Rng, RngExt};

use super::{Action, Domain, DomainRules, Event, LinkId, action::Outbox};
use crate::{
    DomainId, NodeId,
    wire::gnutella::{Body, Claim, DomainNote, Message, Seat},
};

// In units of the configured wait.
const FOUND_ALONE_AFTER: u32 = 5;
const CLAIM_AFTER: u32 = 3;
const MERGE_AFTER: u32 = 5;
const LITERAL_DRAWS: usize = 64;

#[derive(Clone, Copy)]
enum Standing {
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
    Leader {
        claim: Claim,
        merge_at: Instant,
    },
    Loose {
        claim: Claim,
        retake_at: Instant,
        claim_at: Instant,
    },
}

#[derive(Default)]
struct Neighbour {
    heard: DomainNote,
    told: Option<DomainNote>,
}

pub(super) struct Domains {
    id: NodeId,
    rules: DomainRules,
    wait: Duration,
    standing: Standing,
    neighbours: BTreeMap<LinkId, Neighbour>,
    reported: Option<DomainId>,
    deadline: Option<Instant>,
}

impl Domains {
    pub fn new(now: Instant, id: NodeId, rules: DomainRules, wait: Duration) -> Self {
        let until = now + wait * FOUND_ALONE_AFTER;
        let (standing, neighbours) = (Standing::New { until }, BTreeMap::new());
        Self { id, rules, wait, standing, neighbours, reported: None, deadline: Some(until) }
    }

    fn seat(&self) -> Option<Seat> {
        match self.standing {
            Standing::Leader { claim, .. } => {
                Some(Seat { claim, hops: 0, full: self.members() >= self.rules.max_members })
            }
            Standing::Member { claim, hops, parent } => {
                let full = self
                    .neighbours
                    .get(&parent)
                    .and_then(|n| n.heard.seat)
                    .is_some_and(|seat| seat.full);
                Some(Seat { claim, hops, full })
            }
            Standing::New { .. } | Standing::Loose { .. } => None,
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
    pub fn admits(&self, link: LinkId) -> bool {
        match (self.seat(), self.neighbours.get(&link).and_then(|neighbour| neighbour.heard.seat)) {
            (Some(own), Some(other)) => other.hops == 0 || other.claim.id == own.claim.id,
            _ => true,
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn link_up(&mut self, now: Instant, link: LinkId, rng: &mut impl Rng) {
        if let Standing::New { until } = &mut self.standing
            && self.neighbours.is_empty()
        {
            *until = now + self.wait.mul_f64(rng.random_range(1.0..2.0));
        }
        self.neighbours.insert(link, Neighbour::default());
    }

    pub fn link_down(&mut self, link: LinkId) {
        self.neighbours.remove(&link);
    }

    pub fn hear(&mut self, now: Instant, from: LinkId, note: DomainNote) {
        let own = self.seat();
        let Some(neighbour) = self.neighbours.get_mut(&from) else { return };
        neighbour.heard = note;
        if let Some((own, theirs)) = own.zip(note.seat).filter(|_| note.hand_over)
            && (theirs.claim, theirs.hops) == (own.claim, 0)
        {
            self.lead(now, own.claim.id.group, own.claim.term.saturating_add(1));
        }
    }

    /// Before leaving, a super node names its best-linked neighbour in the domain.
    pub fn hand_over(&mut self, out: &mut Outbox) {
        let Standing::Leader { claim, .. } = self.standing else { return };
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
    pub fn settle(&mut self, now: Instant, rng: &mut impl Rng, out: &mut Outbox) {
        self.reconsider(now, rng);
        let (parent, timers) = match self.standing {
            Standing::New { until } => (None, [Some(until), None]),
            Standing::Member { parent, .. } => (Some(parent), [None, None]),
            Standing::Leader { merge_at, .. } => (None, [Some(merge_at), None]),
            Standing::Loose { retake_at, claim_at, .. } => {
                (None, [Some(retake_at), Some(claim_at)])
            }
        };
        self.deadline = timers.into_iter().flatten().find(|timer| *timer > now);

        let (seat, degree, members) = (self.seat(), self.degree(), self.members());
        for (link, neighbour) in &mut self.neighbours {
            let members = if parent == Some(*link) { members } else { 0 };
            let note = DomainNote { seat, degree, members, hand_over: false };
            if neighbour.told.replace(note) != Some(note) {
                send(out, *link, note);
            }
        }
        if let Some(domain) = self.domain().filter(|domain| self.reported != Some(domain.id)) {
            self.reported = Some(domain.id);
            out.push_back(Action::Event(Event::Domain(domain)));
        }
    }

    /// The neighbours' seats, but for echoes of this node's own claims.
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
        self.standing = Standing::Member { claim: seat.claim, hops: seat.hops + 1, parent };
    }

    fn lead(&mut self, now: Instant, group: u32, term: u32) {
        let claim =
            Claim { id: DomainId { group, super_node: self.id }, term, degree: self.degree() };
        self.standing = Standing::Leader { claim, merge_at: now + self.wait * MERGE_AFTER };
    }

    fn reconsider(&mut self, now: Instant, rng: &mut impl Rng) {
        let claim = match self.standing {
            Standing::New { until } if now >= until => return self.join(now, rng),
            Standing::New { .. } => return,
            Standing::Member { claim, .. }
            | Standing::Leader { claim, .. }
            | Standing::Loose { claim, .. } => claim,
        };
        let strongest = self.strongest(claim.id.group);
        if let Some(rival) = strongest.filter(|(_, seat)| seat.claim.strength() > claim.strength())
        {
            return self.follow(rival);
        }
        match self.standing {
            Standing::Member { hops, parent, .. } => {
                let nearer =
                    self.seats().filter(|(_, seat)| seat.claim == claim && seat.hops < hops);
                match nearer.min_by_key(|(link, seat)| (seat.hops, *link != parent)) {
                    Some(parent) => self.follow(parent),
                    // Those that were nearest the super node claim first, and spare the rest.
                    None => {
                        let claim_at =
                            now + self.wait * CLAIM_AFTER + self.wait * u32::from(hops) / 4;
                        self.standing =
                            Standing::Loose { claim, retake_at: now + self.wait, claim_at };
                    }
                }
            }
            Standing::Loose { retake_at, claim_at, .. } => match strongest {
                Some(hold) if now >= retake_at => self.follow(hold),
                _ if now < claim_at => {}
                // The group has a super node, only too far away.
                _ if self.seats().any(|(_, seat)| seat.claim.id.group == claim.id.group) => {
                    self.join(now, rng)
                }
                _ => self.lead(now, claim.id.group, claim.term.saturating_add(1)),
            },
            // Under churn, splits would otherwise leave ever more domains of one.
            Standing::Leader { merge_at, .. }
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
