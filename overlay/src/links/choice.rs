//! Which links to have: filling the free slots, and CTAG's revision.

use std::{
    cmp::Reverse,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use nearpeer_rir::{Am, Region, Scope};
use nearpeer_wire::DomainId;
use rand::seq::IndexedRandom;

use super::{
    Links,
    candidates::{Candidate, Measurement},
    connection::{Connection, Stage},
    splice::Splice,
};
use crate::{
    Action, Config, LinkId,
    caches::timer::Need,
    common::{context::Context, is_due},
};

/// How often a node that is short of links looks again.
const RETRY: Duration = Duration::from_secs(2);
/// Links into one public /24 (IPv6 /48) that count as near ones. More would invite an eclipse.
const PER_SUBNET: usize = 2;

impl Links {
    /// Dials for whatever is missing, and returns what the caches could help with. `None` once
    /// the node has stopped.
    pub fn review(
        &mut self,
        now: Instant,
        own_domain: Option<DomainId>,
        context: &mut Context,
    ) -> Option<Need> {
        if self.stopped {
            return None;
        }
        self.measure_shortlist(now, context);
        let is_short = self.fill_slots(now, own_domain, context) > 0;
        let alone = self.is_alone();
        let out_of_candidates = is_short && !self.is_measuring() && !self.is_dialling();
        if out_of_candidates && !alone {
            self.request_links(now, context);
        }
        self.next_review = (is_short || alone).then_some(now + RETRY);
        Some(Need { alone, out_of_candidates })
    }

    /// CTAG phase 2, one step every swap interval. Either returns a link that should be dropped, or
    /// dials one candidate that is strictly closer than the last link that counts.
    pub fn revise_if_due(
        &mut self,
        now: Instant,
        own_domain: Option<DomainId>,
        context: &mut Context,
    ) -> Option<LinkId> {
        let config = &context.config;
        let due = config.revise && is_due(&mut self.next_swap, now, config.swap_interval);
        if !due || self.stopped || self.is_dialling() {
            return None;
        }
        if let Some(surplus) = self.surplus(config) {
            return Some(surplus);
        }
        let counted = self.counted();
        let (_, last) = counted.get(wanted_near(config) - 1).or(counted.last())?;
        let best = self.best_near(now, own_domain, config)?;
        if best.cost < last.cost {
            self.dial(now, best.peer.addr, false, context);
        }
        None
    }

    /// Dials the caller for which a neighbour gave up its link, if this node needs a link. With no
    /// remote links it always does, since the lost link may have held the overlay together.
    pub fn take_introduction(&mut self, now: Instant, addr: SocketAddr, context: &mut Context) {
        let config = &context.config;
        let counted = self.counted();
        let is_wanted = counted.len() < wanted_near(config) || config.remote_links == 0;
        let has_room = self.slots_taken(now) < config.max_links && subnet_has_room(&counted, addr);
        let can_dial = self.candidates.get_mut(addr).is_some_and(|known| known.can_dial(now));
        if is_wanted && has_room && can_dial && !self.stopped {
            self.dial(now, addr, false, context);
        }
    }

    /// A remote link that one from a second cache has replaced.
    fn replaced_remote(&self, config: &Config) -> Option<LinkId> {
        let own = self.links_where(Connection::is_own_remote);
        let ordinary = self.links_where(|open| open.is_own_remote() && !open.from_second_cache);
        ordinary.first().copied().filter(|_| own.len() > config.remote_links)
    }

    /// The link that is no longer needed, if there is one: the farthest near link, as a rule.
    ///
    /// A link that the other side dialled may be the best that it has, so that goes only when
    /// this node is over its limit.
    pub fn surplus(&self, config: &Config) -> Option<LinkId> {
        if let Some(remote) = self.replaced_remote(config) {
            return Some(remote);
        }
        let over_limit = self.ultrapeer_links() > config.max_links;
        if !config.revise && !over_limit {
            return None;
        }
        let keep = if over_limit { 0 } else { wanted_near(config) };
        let established = self.counted().into_iter().filter(|(_, connection)| connection.is_up());
        let needed: Vec<_> = established.take(keep).map(|(id, _)| id).collect();
        if needed.len() < keep {
            return None;
        }
        let spare = self.connections.iter().filter(|(id, connection)| {
            let may_go = over_limit || connection.link.outgoing;
            connection.is_up() && connection.is_near() && may_go && !needed.contains(id)
        });
        let farthest =
            spare.max_by_key(|(_, connection)| (connection.cost, Reverse(connection.link.metric)));
        farthest.map(|(id, _)| *id)
    }

    /// Returns how many slots stay empty for lack of candidates.
    fn fill_slots(
        &mut self,
        now: Instant,
        own_domain: Option<DomainId>,
        context: &mut Context,
    ) -> usize {
        let config = &context.config;
        let own_remote = self.connections.values().filter(|open| open.is_own_remote()).count();
        let mut missing_remote = config.remote_links.saturating_sub(own_remote);
        let mut missing_near = wanted_near(config).saturating_sub(self.counted().len());
        if let Some(addr) = self.second_cache_remote(now, config) {
            self.dial(now, addr, true, context);
            missing_remote = missing_remote.saturating_sub(1);
        }

        while missing_near + missing_remote > 0 {
            let reserved = self.slots_taken(now) + missing_remote;
            missing_near = missing_near.min(context.config.max_links.saturating_sub(reserved));
            // A candidate that a cache drew as remote is taken first, or it might become a near link.
            let remote_first = missing_remote > 0
                && self.candidates.iter().any(|known| known.peer.remote && known.can_dial(now));
            if missing_near > 0
                && !remote_first
                && let Some(near) = self.best_near(now, own_domain, &context.config)
            {
                self.dial(now, near.peer.addr, false, context);
                missing_near -= 1;
            } else if missing_remote > 0
                && let Some(addr) = self.random_remote(now, context)
            {
                self.dial(now, addr, true, context);
                missing_remote -= 1;
            } else {
                break;
            }
        }
        missing_near + missing_remote
    }

    /// Caches that do not share a directory list only their own callers, so one remote link goes to
    /// a peer from a second cache. Without those, few links would join the callers of two caches.
    fn second_cache_remote(&self, now: Instant, config: &Config) -> Option<SocketAddr> {
        if config.remote_links == 0 || self.connections.values().any(|open| open.from_second_cache)
        {
            return None;
        }
        let mut choices = self.candidates.iter().filter(|known| known.from_second_cache);
        choices.find(|known| known.can_dial(now)).map(|known| known.peer.addr)
    }

    /// The near links, established or not, that count toward the wanted number; best first.
    fn counted(&self) -> Vec<(LinkId, &Connection)> {
        let mut near: Vec<_> = self.connections.iter().filter(|(_, open)| open.is_near()).collect();
        near.sort_by_key(|(_, open)| (open.cost, !open.link.outgoing, Reverse(open.link.metric)));
        let mut counted = Vec::with_capacity(near.len());
        for (id, connection) in near {
            if subnet_has_room(&counted, connection.link.addr) {
                counted.push((*id, connection));
            }
        }
        counted
    }

    pub fn is_dialling(&self) -> bool {
        self.connections.values().any(|connection| connection.link.outgoing && !connection.is_up())
    }

    fn is_measuring(&self) -> bool {
        self.candidates.iter().any(|candidate| candidate.measurement == Measurement::Running)
    }

    fn best_near(
        &self,
        now: Instant,
        own_domain: Option<DomainId>,
        config: &Config,
    ) -> Option<&Candidate> {
        let counted = self.counted();
        let measuring = self.is_measuring();
        // A newcomer aims for the domain that its first links lead into.
        let domain = own_domain.or_else(|| {
            self.candidates
                .iter()
                .filter(|candidate| candidate.connected && !candidate.peer.remote)
                .find_map(|candidate| candidate.peer.domain)
        });
        self.candidates
            .iter()
            .filter(|candidate| candidate.can_dial(now))
            // The quickest answers come first, so there is no need to wait for the rest.
            .filter(|candidate| !measuring || candidate.peer.rtt.is_some())
            .filter(|candidate| subnet_has_room(&counted, candidate.peer.addr))
            .min_by_key(|candidate| candidate.order(config, domain))
    }

    /// One that a cache drew at random, or else any from the farther half.
    fn random_remote(&self, now: Instant, context: &mut Context) -> Option<SocketAddr> {
        let mut choices: Vec<_> =
            self.candidates.iter().filter(|candidate| candidate.can_dial(now)).collect();
        if choices.iter().any(|candidate| candidate.peer.remote) {
            choices.retain(|candidate| candidate.peer.remote);
        } else {
            choices.sort_by_key(|candidate| {
                Reverse((candidate.estimate, candidate.order(&context.config, None)))
            });
            choices.truncate(choices.len().div_ceil(2));
        }
        choices.choose(&mut context.rng).map(|candidate| candidate.peer.addr)
    }

    fn dial(&mut self, now: Instant, addr: SocketAddr, remote: bool, context: &mut Context) {
        let mut connection = Connection::new(now, Stage::Dialling, addr);
        connection.link.remote = remote;
        if self.should_ask_for_splice(now, remote, &context.config) {
            connection.splice = Splice::Asked;
        }
        if let Some(candidate) = self.candidates.get_mut(addr) {
            connection.cost = candidate.cost;
            connection.link.metric = candidate.peer.metric;
            connection.from_second_cache = remote && candidate.from_second_cache;
            candidate.connected = true;
        }
        let id = self.open(connection);
        context.out.push_back(Action::Connect(id, addr));
    }

    /// Where the routing metric needs round trips, has those of the nearest candidates measured.
    fn measure_shortlist(&mut self, now: Instant, context: &mut Context) {
        let Some((size, _)) = context.config.routing.shortlist() else { return };
        let mut nearest: Vec<_> = self
            .candidates
            .iter()
            .filter(|known| known.connected || known.can_dial(now) || !known.has_failed())
            .collect();
        nearest.sort_by_key(|candidate| candidate.estimate);
        let running = self
            .candidates
            .iter()
            .filter(|known| known.measurement == Measurement::Running)
            .count();
        let due: Vec<_> = nearest
            .iter()
            .take(size)
            .filter(|candidate| candidate.needs_measuring())
            .take(size.saturating_sub(running))
            .map(|candidate| candidate.peer.addr)
            .collect();
        for addr in due {
            if let Some(candidate) = self.candidates.get_mut(addr) {
                candidate.measurement = Measurement::Running;
                context.out.push_back(Action::Measure(addr));
            }
        }
    }
}

fn wanted_near(config: &Config) -> usize {
    config.links.saturating_sub(config.remote_links).max(1)
}

fn subnet_has_room(counted: &[(LinkId, &Connection)], addr: SocketAddr) -> bool {
    let in_subnet =
        counted.iter().filter(|(_, open)| same_public_subnet(open.link.addr.ip(), addr.ip()));
    in_subnet.count() < PER_SUBNET
}

fn same_public_subnet(a: IpAddr, b: IpAddr) -> bool {
    Am::between(a, Region::Unknown, b, Region::Unknown).get() == 3 && !Scope::of(a).is_local()
}
