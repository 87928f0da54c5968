//! Which links to have: filling up, CTAG's revision, and going back to the caches.

use std::{
    cmp::Reverse,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use nearpeer_rir::{Am, Region, Scope};
use rand::seq::IndexedRandom;

use super::{
    Action, LinkEnd, LinkId, Overlay, Role,
    candidates::{Candidate, Measurement},
    connection::{Connection, Stage},
};

/// CTAG's X: how long saved peers get before a cache is asked.
pub(super) const FIRST_CACHE_WAIT: Duration = Duration::from_secs(5);
const LONGEST_CACHE_WAIT_ALONE: Duration = Duration::from_secs(300);
const LONGEST_CACHE_WAIT: Duration = Duration::from_secs(1800);
/// How often a node that is short of links looks again.
const RETRY: Duration = Duration::from_secs(2);
/// Links into one public /24 (IPv6 /48) that count as near ones. More would invite an eclipse.
const PER_SUBNET: usize = 2;

fn same_public_subnet(a: IpAddr, b: IpAddr) -> bool {
    Am::between(a, Region::Unknown, b, Region::Unknown).get() == 3 && !Scope::of(a).is_local()
}

impl Overlay {
    fn wanted_near(&self) -> usize {
        self.config.links.saturating_sub(self.config.remote_links).max(1)
    }

    /// The near links, established or not, that count toward the wanted number; best first.
    fn counted(&self) -> Vec<(LinkId, &Connection)> {
        let mut near: Vec<_> = self.connections.iter().filter(|(_, c)| c.is_near()).collect();
        near.sort_by_key(|(_, c)| (c.cost, !c.link.outgoing, Reverse(c.link.metric)));
        let mut counted: Vec<(LinkId, &Connection)> = Vec::with_capacity(near.len());
        for (id, connection) in near {
            if has_room(&counted, connection.link.addr) {
                counted.push((*id, connection));
            }
        }
        counted
    }

    fn ultrapeer_slots(&self) -> usize {
        self.connections.values().filter(|c| c.holds_slot(Role::Ultrapeer)).count()
    }

    fn best_near(&self, now: Instant) -> Option<&Candidate> {
        let counted = self.counted();
        let measuring = self.candidates.iter().any(|c| c.measurement == Measurement::Running);
        // The quickest answers come first, so there is no need to wait for the rest.
        let ready = |c: &&Candidate| c.can_dial(now) && (!measuring || c.peer.rtt.is_some());
        let fitting =
            self.candidates.iter().filter(ready).filter(|c| has_room(&counted, c.peer.addr));
        // A newcomer aims for the domain that its first links lead into.
        let listed = || {
            self.candidates
                .iter()
                .filter(|c| c.connected && !c.peer.remote)
                .find_map(|c| c.peer.domain)
        };
        let domain = self.domain().map(|domain| domain.id).or_else(listed);
        fitting.min_by_key(|candidate| candidate.order(&self.config, domain))
    }

    /// One that a cache drew at random, or else any from the farther half.
    fn random_remote(&mut self, now: Instant) -> Option<SocketAddr> {
        let mut pool: Vec<_> = self.candidates.iter().filter(|c| c.can_dial(now)).collect();
        if pool.iter().any(|candidate| candidate.peer.remote) {
            pool.retain(|candidate| candidate.peer.remote);
        } else {
            pool.sort_by_key(|candidate| {
                Reverse((candidate.estimate, candidate.order(&self.config, None)))
            });
            pool.truncate(pool.len().div_ceil(2));
        }
        pool.choose(&mut self.rng).map(|candidate| candidate.peer.addr)
    }

    fn dial(&mut self, now: Instant, addr: SocketAddr, remote: bool) {
        let mut connection = Connection::new(now, Stage::Dialling, addr);
        connection.link.remote = remote;
        if let Some(candidate) = self.candidates.get_mut(addr) {
            (connection.cost, connection.link.metric) = (candidate.cost, candidate.peer.metric);
            candidate.connected = true;
        }
        let id = self.open(connection);
        self.out.push_back(Action::Connect(id, addr));
    }

    /// Dials for whatever is missing, and decides when to look again.
    pub(super) fn review(&mut self, now: Instant) {
        if self.stopped {
            return;
        }
        self.measure_shortlist(now);
        let own_remote =
            self.connections.values().filter(|c| c.link.remote && c.link.outgoing).count();
        let mut missing_remote = self.config.remote_links.saturating_sub(own_remote);
        let free = self.config.max_links.saturating_sub(self.ultrapeer_slots() + missing_remote);
        let mut missing_near = self.wanted_near().saturating_sub(self.counted().len()).min(free);

        // A candidate that a cache drew as remote is taken first, or it might end up a near link.
        let has_drawn =
            |this: &Self| this.candidates.iter().any(|c| c.peer.remote && c.can_dial(now));
        while missing_near + missing_remote > 0 {
            let near = (missing_near > 0 && !(missing_remote > 0 && has_drawn(self)))
                .then(|| self.best_near(now).map(|candidate| candidate.peer.addr))
                .flatten();
            if let Some(addr) = near {
                self.dial(now, addr, false);
                missing_near -= 1;
            } else if let Some(addr) =
                (missing_remote > 0).then(|| self.random_remote(now)).flatten()
            {
                self.dial(now, addr, true);
                missing_remote -= 1;
            } else {
                break;
            }
        }

        let short = missing_near + missing_remote > 0;
        let alone = self.ultrapeer_links() == 0;
        let waiting = self.candidates.iter().any(|c| c.measurement == Measurement::Running)
            || self.connections.values().any(|c| c.link.outgoing && !c.is_up());
        if short && !alone && !waiting {
            self.seek_links(now);
        }
        self.ask_caches_if_due(now, alone, short && !waiting);
        self.next_review = (short || alone).then_some(now + RETRY);
    }

    fn ask_caches_if_due(&mut self, now: Instant, alone: bool, out_of_candidates: bool) {
        if !alone && !out_of_candidates {
            return;
        }
        let longest = if alone { LONGEST_CACHE_WAIT_ALONE } else { LONGEST_CACHE_WAIT };
        let due = match self.asked_caches {
            None => out_of_candidates || now >= self.started + FIRST_CACHE_WAIT,
            Some(asked) => now >= asked + self.cache_wait.min(longest),
        };
        if due {
            if self.asked_caches.replace(now).is_some() {
                self.cache_wait = (self.cache_wait * 2).min(LONGEST_CACHE_WAIT);
            }
            self.out.push_back(Action::AskCaches);
        }
    }

    fn measure_shortlist(&mut self, now: Instant) {
        let Some((size, _)) = self.config.routing.shortlist() else { return };
        let mut nearest: Vec<_> = self
            .candidates
            .iter()
            .filter(|c| c.connected || c.can_dial(now) || !c.has_failed())
            .collect();
        nearest.sort_by_key(|candidate| candidate.estimate);
        let running =
            self.candidates.iter().filter(|c| c.measurement == Measurement::Running).count();
        let unmeasured = |c: &&&Candidate| {
            c.measurement == Measurement::None && c.peer.rtt.is_none() && !c.connected
        };
        let due = nearest.iter().take(size).filter(unmeasured).take(size.saturating_sub(running));
        for addr in due.map(|candidate| candidate.peer.addr).collect::<Vec<_>>() {
            if let Some(candidate) = self.candidates.get_mut(addr) {
                candidate.measurement = Measurement::Running;
                self.out.push_back(Action::Measure(addr));
            }
        }
    }

    /// CTAG phase 2: dials one candidate that is strictly closer than the last link that counts.
    pub(super) fn revise(&mut self, now: Instant) {
        if self.connections.values().any(|c| c.link.outgoing && !c.is_up())
            || self.drop_surplus(now)
        {
            return;
        }
        let counted = self.counted();
        let Some((_, last)) = counted.get(self.wanted_near() - 1).or(counted.last()) else {
            return;
        };
        let closer = self.best_near(now).filter(|candidate| candidate.cost < last.cost);
        if let Some(addr) = closer.map(|candidate| candidate.peer.addr) {
            self.dial(now, addr, false);
        }
    }

    /// Drops the farthest near link that is no longer needed, if there is one.
    ///
    /// A link that the other side dialled may be the best that it has, so that goes only when
    /// this node is over its limit.
    pub(super) fn drop_surplus(&mut self, now: Instant) -> bool {
        let over_limit = self.ultrapeer_links() > self.config.max_links;
        if !self.config.revise && !over_limit {
            return false;
        }
        let established = self.counted().into_iter().filter(|(_, connection)| connection.is_up());
        let keep = if over_limit { 0 } else { self.wanted_near() };
        let needed: Vec<_> = established.take(keep).map(|(id, _)| id).collect();
        let farthest = (self.connections.iter())
            .filter(|(id, c)| c.is_up() && c.is_near() && !needed.contains(id))
            .filter(|(_, c)| over_limit || (c.link.outgoing && needed.len() == keep))
            .max_by_key(|(_, c)| (c.cost, Reverse(c.link.metric)));
        let Some((&id, _)) = farthest else { return false };
        self.end(now, id, LinkEnd::Swapped);
        true
    }
}

fn has_room(counted: &[(LinkId, &Connection)], addr: SocketAddr) -> bool {
    counted.iter().filter(|(_, c)| same_public_subnet(c.link.addr.ip(), addr.ip())).count()
        < PER_SUBNET
}
