//! Ultrapeers that this node has heard of, and how dialling them went.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use nearpeer_rir::{Location, Locator};
use nearpeer_wire::{DomainId, Metric, Peer};

use super::timing::RttScale;
use crate::{Config, routing::two_stage_key};

pub(super) const MAX_CANDIDATES: usize = 160;
/// Far candidates that closer ones cannot push out of the table.
const KEPT_REMOTE: usize = 12;
const FAILURES_TO_FORGET: u8 = 4;
const FIRST_RETRY: Duration = Duration::from_secs(10);
/// How long after last hearing from a peer this node still recommends it.
const RECOMMEND_FOR: Duration = Duration::from_secs(1800);

/// How a candidate became known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    /// A cache or the host cache.
    Listed,
    /// The peer itself.
    Direct,
    /// Another peer. Never passed on, so that a lie or a dead address travels one hop.
    Hearsay,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Measurement {
    None,
    Running,
    Done,
}

pub(super) struct Candidate {
    pub peer: Peer,
    pub location: Location,
    pub cost: u32,
    /// The cost without measuring.
    pub estimate: u32,
    pub measurement: Measurement,
    /// The least round trip on any link to it.
    least_rtt: Option<Duration>,
    pub connected: bool,
    /// A cache other than this node's own listed it.
    pub from_second_cache: bool,
    pub not_before: Instant,
    failures: u8,
    /// When a cache last listed it, or it last spoke for itself.
    confirmed: Option<Instant>,
    /// Settles ties: by its position in a ranked list, or else at random.
    tie_breaker: u32,
}

impl Candidate {
    pub fn can_dial(&self, now: Instant) -> bool {
        !self.connected && self.not_before <= now && self.peer.metric > Metric::ZERO
    }

    /// Known from more than hearsay, and has not failed since.
    pub fn is_proven(&self) -> bool {
        self.confirmed.is_some() && !self.has_failed() && self.peer.metric > Metric::ZERO
    }

    pub fn can_recommend(&self, now: Instant) -> bool {
        self.is_proven()
            && (self.connected || self.confirmed.is_some_and(|at| now < at + RECOMMEND_FOR))
    }

    pub fn needs_measuring(&self) -> bool {
        self.measurement == Measurement::None && self.peer.rtt.is_none() && !self.connected
    }

    pub fn has_failed(&self) -> bool {
        self.failures > 0
    }

    pub fn fail(&mut self, now: Instant) {
        self.not_before =
            now + FIRST_RETRY * 3u32.pow(self.failures.min(FAILURES_TO_FORGET).into());
        self.failures = self.failures.saturating_add(1);
    }

    /// Best first. Among equals, those that a cache listed in `domain` or, without one, in any.
    pub fn order(&self, config: &Config, domain: Option<DomainId>) -> impl Ord + use<> {
        let metric = if config.use_metric { self.peer.metric } else { Metric::NEUTRAL };
        let listed = self.peer.domain.map(|listed| listed.group);
        let elsewhere = config.follow_list
            && (listed.is_none() || domain.is_some_and(|own| listed != Some(own.group)));
        let unmeasured = (self.cost == u32::MAX).then_some(self.estimate);
        (unmeasured, two_stage_key(Some(self.cost), metric), elsewhere, self.tie_breaker)
    }

    pub fn note_rtt(&mut self, rtt: Duration) {
        self.least_rtt = Some(self.least_rtt.map_or(rtt, |least| least.min(rtt)));
    }

    pub fn rank(&mut self, own: IpAddr, config: &Config, scale: Option<RttScale>) {
        let timed = scale.zip(self.least_rtt).map(|(scale, rtt)| {
            let mut timed = self.peer.clone();
            timed.ranked_km = Some(scale.km(rtt));
            timed
        });
        let peer = timed.as_ref().unwrap_or(&self.peer);
        self.cost = config.routing.cost(own, peer).unwrap_or(u32::MAX);
        self.estimate = match config.routing.shortlist() {
            Some((_, cheaper)) => cheaper.cost(own, peer).unwrap_or(u32::MAX),
            None => self.cost,
        };
    }
}

pub(super) struct Candidates {
    table: BTreeMap<SocketAddr, Candidate>,
    pub locator: Locator,
    /// Known once a cache has ranked a list by latency.
    pub scale: Option<RttScale>,
}

impl Candidates {
    pub fn new() -> Self {
        Self { table: BTreeMap::new(), locator: Locator::embedded(), scale: None }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Candidate> {
        self.table.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Candidate> {
        self.table.values_mut()
    }

    pub fn get(&self, addr: SocketAddr) -> Option<&Candidate> {
        self.table.get(&addr)
    }

    pub fn get_mut(&mut self, addr: SocketAddr) -> Option<&mut Candidate> {
        self.table.get_mut(&addr)
    }

    /// By the address tables or, failing that, as a cache said.
    pub fn distance_km(&self, own: IpAddr, other: SocketAddr) -> Option<u32> {
        let located = self.locator.locate(own).distance_km(&self.locator.locate(other.ip()));
        located.or_else(|| self.table.get(&other)?.peer.distance_km)
    }

    /// Adds `peer`, or updates its entry with what `source` can know. Call `trim` afterwards.
    pub fn note(
        &mut self,
        now: Instant,
        peer: Peer,
        source: Source,
        tie_breaker: u32,
    ) -> &mut Candidate {
        let candidate = self.table.entry(peer.addr).or_insert_with(|| Candidate {
            peer: peer.clone(),
            location: self.locator.locate(peer.addr.ip()),
            cost: u32::MAX,
            estimate: u32::MAX,
            measurement: Measurement::None,
            least_rtt: None,
            connected: false,
            from_second_cache: false,
            not_before: now,
            failures: 0,
            confirmed: None,
            tie_breaker,
        });
        let known = &mut candidate.peer;
        match source {
            Source::Hearsay => return candidate,
            Source::Direct => candidate.failures = 0,
            Source::Listed => {
                known.remote |= peer.remote;
                known.distance_km = peer.distance_km.or(known.distance_km);
                known.ranked_km = peer.ranked_km.or(known.ranked_km);
                // Failures with an old key say nothing of a peer that has come back with a new one.
                if peer.data.is_some() && peer.data != known.data {
                    known.data = peer.data;
                    (candidate.failures, candidate.not_before) = (0, now);
                }
            }
        }
        known.metric = peer.metric;
        known.rtt = known.rtt.or(peer.rtt);
        known.domain = peer.domain.or(known.domain);
        known.zone_radius = peer.zone_radius.or(known.zone_radius);
        candidate.confirmed = Some(now);
        candidate
    }

    /// Takes the order of a list that a cache ranked by latency, and returns false for any other.
    /// The peers of earlier lists that it leaves out come after its last.
    pub fn follow_ranking(&mut self, list: &[Peer]) -> bool {
        let Some(last_km) = list.iter().filter_map(|peer| peer.ranked_km).max() else {
            return false;
        };
        for candidate in self.table.values_mut().filter(|known| known.peer.ranked_km.is_some()) {
            let position = list.iter().position(|peer| peer.addr == candidate.peer.addr);
            candidate.tie_breaker = position.unwrap_or(list.len()) as u32;
            if position.is_none() {
                candidate.peer.ranked_km = candidate.peer.ranked_km.max(Some(last_km));
            }
        }
        self.scale = Some(self.fit_scale());
        true
    }

    fn fit_scale(&self) -> RttScale {
        let ranked = self.iter().filter(|known| known.peer.ranked_km.is_some());
        RttScale::fit(ranked.filter_map(|known| known.peer.distance_km.zip(known.least_rtt)))
    }

    /// Drops the failed and then the farthest until the table is within its limit.
    pub fn trim(&mut self) {
        if self.table.len() <= MAX_CANDIDATES {
            return;
        }
        let mut kept_remote = 0;
        let mut spare = Vec::new();
        for candidate in self.iter().filter(|candidate| !candidate.connected) {
            if candidate.from_second_cache && !candidate.has_failed() {
                continue;
            }
            if candidate.peer.remote && !candidate.has_failed() && kept_remote < KEPT_REMOTE {
                kept_remote += 1;
                continue;
            }
            let Candidate { failures, estimate, tie_breaker, .. } = *candidate;
            spare.push((failures > 1, estimate, tie_breaker, candidate.peer.addr));
        }
        spare.sort_unstable();
        // Some more than needed, so that this does not run for every pong.
        let excess = self.table.len() - MAX_CANDIDATES * 7 / 8;
        for (.., addr) in spare.iter().rev().take(excess) {
            self.table.remove(addr);
        }
    }

    /// For a node that has a new address, from which earlier round trips say nothing.
    pub fn forget_rtts(&mut self) {
        for candidate in self.table.values_mut() {
            candidate.least_rtt = None;
        }
    }

    pub fn forgive(&mut self, now: Instant) {
        for candidate in self.table.values_mut() {
            candidate.not_before = now;
        }
    }

    pub fn rank_all(&mut self, own: IpAddr, config: &Config) {
        self.table
            .retain(|_, candidate| candidate.connected || candidate.failures < FAILURES_TO_FORGET);
        self.scale = self.scale.map(|_| self.fit_scale());
        for candidate in self.table.values_mut() {
            candidate.rank(own, config, self.scale);
        }
    }
}
