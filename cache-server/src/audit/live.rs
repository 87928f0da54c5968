//! Audits of a running server, which must not stall it.

use std::{
    collections::BTreeMap,
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_rir::Region;
use nearpeer_wire::{CacheUrl, NetworkName};
use parking_lot::Mutex;

use super::{
    assemble::{Context, Past, assemble, known_cache},
    census::{Census, Counts, Known},
    measured,
    providers::ProviderCensus,
    report::{Audit, KnownCache},
    tracked::TrackerAuditor,
};
use crate::{clock, service::Service};

/// Up to this many peers, an audit waits for a census of its own. Beyond, it gets the last one.
const COUNT_ON_REQUEST: usize = 100_000;
/// Peers counted under one hold of the directory's lock.
const PEERS_PER_LOCK: usize = 256;
const STALE_WHEN_WATCHED: Duration = Duration::from_secs(10);
const STALE: Duration = Duration::from_secs(120);
const MISPLACED_SHOWN: usize = 1000;
const UPKEEP_EVERY: Duration = Duration::from_secs(1);
/// Ages change even while the peers do not.
const UNCHANGED_FOR: Duration = Duration::from_secs(2);

struct Snapshot {
    counts: Counts,
    began: Instant,
    revision: u64,
}

pub struct Auditor {
    pub tracker: TrackerAuditor,
    service: Arc<Service>,
    public_url: Option<CacheUrl>,
    public_ip: Option<IpAddr>,
    /// With when each was last asked for.
    snapshots: Mutex<BTreeMap<NetworkName, (Arc<Snapshot>, Instant)>>,
    /// One census at a time for requests, so that they cannot take more than a core.
    turn: tokio::sync::Mutex<()>,
}

impl Auditor {
    pub fn new(
        service: Arc<Service>,
        public_url: Option<CacheUrl>,
        public_ip: Option<IpAddr>,
    ) -> Arc<Self> {
        Arc::new(Self {
            tracker: TrackerAuditor::new(service.clone()),
            service,
            public_url,
            public_ip,
            snapshots: Mutex::default(),
            turn: Default::default(),
        })
    }

    pub async fn audit(self: &Arc<Self>, network: &NetworkName, show_prefixes: bool) -> Audit {
        let snapshot = self.snapshot(network).await;
        let past = Some(Past::of(&self.service.history(), network, clock::now()));
        let state = self.service.state();
        let locator = state.directory.locator();
        let own = match &self.public_url {
            Some(url) => known_cache(url, self.public_ip, locator),
            None => KnownCache {
                url: "this cache".to_owned(),
                region: self.public_ip.map(|ip| locator.region(ip)),
            },
        };
        let others = super::listed_caches(&state, &self.service.policy, network);
        let caches = std::iter::once(own.clone())
            .chain(others.into_iter().filter(|other| other.url != own.url))
            .collect();
        let current = Some(Region::ALL.map(|region| state.directory.count(network, region)));
        let (learner, locator) = (&self.service.learner, locator.clone());
        drop(state);
        let mut audit =
            assemble(&snapshot.counts, Context { past, caches, show_prefixes, current });
        audit.round_trips = measured::round_trips(learner, network);
        if show_prefixes {
            audit.misplaced = measured::misplaced(learner, &locator);
            audit.misplaced.truncate(MISPLACED_SHOWN);
        }
        audit
    }

    /// The network's size, and the directory's revision.
    fn measure(&self, network: &NetworkName) -> (usize, u64) {
        let directory = &self.service.state().directory;
        (
            Region::ALL.iter().flat_map(|region| directory.count(network, *region)).sum(),
            directory.revision(),
        )
    }

    async fn snapshot(self: &Arc<Self>, network: &NetworkName) -> Arc<Snapshot> {
        let (asked, (peers, revision)) = (Instant::now(), self.measure(network));
        let good_enough = || {
            let mut snapshots = self.snapshots.lock();
            let (last, last_asked) = snapshots.get_mut(network)?;
            *last_asked = asked;
            let unchanged = last.revision == revision && asked < last.began + UNCHANGED_FOR;
            (peers > COUNT_ON_REQUEST || unchanged || last.began >= asked).then(|| last.clone())
        };
        if let Some(snapshot) = good_enough() {
            return snapshot;
        }
        let _turn = self.turn.lock().await;
        match good_enough() {
            Some(snapshot) => snapshot,
            None => self.recount(network).await,
        }
    }

    async fn recount(self: &Arc<Self>, network: &NetworkName) -> Arc<Snapshot> {
        let (auditor, name) = (self.clone(), network.clone());
        // The task is only ever cancelled at shutdown.
        tokio::task::spawn_blocking(move || auditor.count(&name))
            .await
            .unwrap_or_else(|_| self.count(network))
    }

    fn count(&self, network: &NetworkName) -> Arc<Snapshot> {
        let (began, revision) = (Instant::now(), self.service.state().directory.revision());
        let (mut census, mut last) = (Census::new(clock::now()), None);
        let mut providers = ProviderCensus::new(self.service.state().directory.locator());
        let mut batch = Vec::with_capacity(PEERS_PER_LOCK);
        loop {
            let state = self.service.state();
            for peer in state.directory.peers_after(network, last).take(PEERS_PER_LOCK) {
                census.add(peer, Known::of_stored(&peer));
                batch.push(peer.addr);
            }
            drop(state);
            last = batch.last().copied();
            if last.is_none() {
                break;
            }
            batch.drain(..).for_each(|addr| providers.add(addr.ip()));
        }
        let counts = census.finish(network.as_str(), network, providers, |lend| {
            lend(&self.service.state().directory);
        });
        let snapshot = Arc::new(Snapshot { counts, began, revision });
        // Strangers can name any number of empty networks.
        if snapshot.counts.audit.peers > 0 {
            self.snapshots.lock().insert(network.clone(), (snapshot.clone(), began));
        }
        snapshot
    }

    /// Keeps the census of each large network fresh. Never returns.
    pub async fn keep_up(self: Arc<Self>) {
        loop {
            let networks: Vec<_> = self.service.state().directory.networks().cloned().collect();
            self.snapshots.lock().retain(|network, _| networks.contains(network));
            for network in &networks {
                let peers = self.measure(network).0;
                let is_fresh = self.snapshots.lock().get(network).is_some_and(|(last, asked)| {
                    let drifted =
                        last.counts.audit.peers.abs_diff(peers as u64) > peers as u64 / 10;
                    !drifted
                        && last.began.elapsed()
                            < if *asked > last.began { STALE_WHEN_WATCHED } else { STALE }
                });
                if peers > COUNT_ON_REQUEST && !is_fresh {
                    self.recount(network).await;
                }
            }
            tokio::time::sleep(UPKEEP_EVERY).await;
        }
    }
}
