//! Lists the submitted caches that answer, and drops the listed ones that have stopped.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::Arc,
};

use futures_util::future::join_all;
use rand::seq::SliceRandom;
use tracing::{debug, info, warn};

use super::{
    Listed, caps,
    outbound::{Failure, Outbound},
    probe::probe,
};
use crate::{
    clock::UnixTime,
    service::Admission,
    store::{CacheRecord, Change},
};

const PER_ROUND: usize = 16;
/// Failed checks in a row that drop a listed cache.
const MAX_FAILURES: u32 = 3;
/// Other caches that are tried to tell whether a failure lies with our own connection.
const WITNESSES: usize = 3;
/// When nothing has answered for this long, the caches are dead after all.
const LONGEST_OUTAGE_S: u32 = 7 * 86_400;
/// The wait after a check that could not be made, or not be stored.
const POSTPONE_S: u32 = 60;

pub struct Rechecks {
    outbound: Arc<Outbound>,
    period_s: u32,
    /// Differs between replicas, so the first to find a cache due spares the others the call.
    jitter: RandomState,
    /// Caches whose last check left no trace in the database, and when to try them again.
    held: HashMap<Listed, UnixTime>,
    outage_since: Option<UnixTime>,
}

impl Rechecks {
    pub fn new(outbound: Arc<Outbound>, period_s: u32) -> Self {
        Self {
            outbound,
            period_s,
            jitter: RandomState::new(),
            held: HashMap::new(),
            outage_since: None,
        }
    }

    pub async fn round(&mut self, now: UnixTime) {
        // No hold is longer than this, unless the clock has stepped back.
        let latest = now.saturating_add(self.retry_s().max(POSTPONE_S));
        self.held.retain(|_, until| *until > now && *until <= latest);
        // A submission that failed is kept for one period, so that repeating it causes no call.
        let (lapsed, due): (Vec<_>, Vec<_>) =
            self.due(now).into_iter().partition(|cache| !cache.listed && cache.failures > 0);
        for cache in &lapsed {
            self.store(cache, gone(cache), now).await;
        }
        let checks = due.iter().map(|cache| probe(&self.outbound, &cache.network, &cache.url));
        let outcomes = join_all(checks).await;
        let is_silent = |outcome: &Result<_, _>| matches!(outcome, Err(Failure::Call(_)));
        let in_doubt = due.iter().zip(&outcomes).any(|(c, outcome)| c.listed && is_silent(outcome));
        let mut our_fault = false;
        if outcomes.iter().any(Result::is_ok) || (in_doubt && self.a_witness_answers(&due).await) {
            if self.outage_since.take().is_some() {
                info!("other caches answer again");
            }
        } else if in_doubt {
            let since = self.outage_since.get_or_insert_with(|| {
                warn!("no other cache answers; the fault may be here, so the list is kept");
                now
            });
            our_fault = now.saturating_sub(*since) < LONGEST_OUTAGE_S;
        }
        for (cache, outcome) in due.iter().zip(outcomes) {
            if outcome == Err(Failure::Postponed) {
                self.hold(cache, now + POSTPONE_S);
            } else if our_fault && is_silent(&outcome) {
                self.hold(cache, now + self.retry_s());
            } else {
                self.store(cache, self.judge(cache, outcome, now), now).await;
            }
        }
    }

    fn retry_s(&self) -> u32 {
        self.period_s.div_ceil(4)
    }

    /// Listed caches first, and at random, so that no flood of submissions holds up the rest.
    fn due(&self, now: UnixTime) -> Vec<CacheRecord> {
        let service = &self.outbound.service;
        let is_due = |cache: &&CacheRecord| {
            let failing = cache.listed && cache.failures > 0;
            let wait_s = if failing { self.retry_s() } else { self.period_s };
            let jitter_s = self.jitter.hash_one(&cache.url) as u32 % (wait_s / 4 + 1);
            // Either way round, or a time that was imported from the future would never come due.
            now.abs_diff(cache.checked) >= wait_s + jitter_s
                && service.policy.networks.serves(&cache.network)
                && !self.held.contains_key(&key(cache))
        };
        let mut due: Vec<_> = service.state().caches.records().filter(is_due).cloned().collect();
        due.shuffle(&mut rand::rng());
        due.sort_by_key(|cache| !cache.listed);
        due.truncate(PER_ROUND);
        due
    }

    /// Tries the cache that answered last, and others at random.
    async fn a_witness_answers(&self, failed: &[CacheRecord]) -> bool {
        let mut others = self.outbound.listed();
        others.retain(|other| failed.iter().all(|cache| key(cache) != *other));
        others.shuffle(&mut rand::rng());
        let seen = |(network, url): &Listed| {
            self.outbound.service.state().caches.get(network, url).map(|cache| cache.seen)
        };
        if let Some(freshest) = (0..others.len()).max_by_key(|&index| seen(&others[index])) {
            others.swap(0, freshest);
        }
        for (network, url) in others.iter().take(WITNESSES) {
            if probe(&self.outbound, network, url).await.is_ok() {
                return true;
            }
        }
        false
    }

    fn judge(&self, cache: &CacheRecord, found: Result<IpAddr, Failure>, now: UnixTime) -> Change {
        let CacheRecord { network, url, .. } = cache;
        let has_room = |ip: &IpAddr| caps::has_room(&self.outbound.service.state(), cache, *ip);
        let checked = CacheRecord { checked: now, ..cache.clone() };
        let failures = cache.failures.saturating_add(1);
        match found.and_then(|ip| Some(ip).filter(has_room).ok_or(Failure::Crowded)) {
            Ok(ip) => {
                if !cache.listed {
                    info!(%network, %url, "listing a cache");
                }
                let ip = Some(ip);
                Change::Cache(CacheRecord { listed: true, seen: now, failures: 0, ip, ..checked })
            }
            Err(failure)
                if cache.listed
                    && (failures >= MAX_FAILURES
                        || matches!(failure, Failure::Crowded | Failure::Itself)) =>
            {
                info!(%network, %url, "dropping a cache: {failure}");
                gone(cache)
            }
            Err(failure) => {
                debug!(%network, %url, "a cache failed its check: {failure}");
                Change::Cache(CacheRecord { failures, ..checked })
            }
        }
    }

    async fn store(&mut self, cache: &CacheRecord, change: Change, now: UnixTime) {
        let service = &self.outbound.service;
        // The operator or another replica may have changed the record during the call.
        let unchanged = service.state().caches.get(&cache.network, &cache.url) == Some(cache);
        if unchanged && service.write(change).await != Admission::Stored {
            self.hold(cache, now + POSTPONE_S);
        }
    }

    fn hold(&mut self, cache: &CacheRecord, until: UnixTime) {
        self.held.insert(key(cache), until);
    }
}

fn key(cache: &CacheRecord) -> Listed {
    (cache.network.clone(), cache.url.clone())
}

fn gone(cache: &CacheRecord) -> Change {
    Change::CacheGone(cache.network.clone(), cache.url.clone())
}
