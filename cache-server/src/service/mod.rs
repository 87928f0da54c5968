//! The cache behind every front: one admission and one selection, whatever the protocol.

mod admission;
mod answers;
mod blocking;
mod caches;
mod expiry;
mod handshakes;
mod linger;
mod mirror;
mod networks;
mod own;
mod postponed;
mod recorder;
mod state;
mod sweeper;
mod tracker;
mod writer;

use std::{
    cell::RefCell,
    net::{IpAddr, SocketAddr},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use nearpeer_rir::Locator;
use nearpeer_wire::{CacheUrl, Metric, NetworkName};
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use rand::{rngs::SmallRng, seq::index};
use tokio::sync::{mpsc, oneshot};

pub use self::{
    admission::{Admission, Caller, PeerCheck, Refusal, admit_address},
    caches::MAX_CACHES,
    networks::{NetworkChoice, Networks},
    own::{ITSELF, Own},
    recorder::Recorder,
    state::State,
    tracker::{HashFilter, HashRefused, Tracker, TrackerPolicy},
    writer::Writer,
};
use crate::{
    clock::{self, UnixTime},
    directory::{Details, Limits, Peer},
    history::{Activity, Sum},
    learning::Learner,
    limits::blocklist::Blocklist,
    metrics::Metrics,
    store::{CacheRecord, Change, Store, StoreError},
};

/// How long a caller waits for its commit. Some GWebCache clients give up after five seconds.
const COMMIT_WAIT: Duration = Duration::from_secs(4);
/// The same for a call-back and a commit together.
const JOIN_WAIT: Duration = Duration::from_millis(4400);

thread_local! {
    static RNG: RefCell<SmallRng> = RefCell::new(rand::make_rng());
}

/// The operator's rules.
#[derive(Clone, Debug)]
pub struct Policy {
    pub networks: Networks,
    pub ttl_s: u32,
    pub limits: Limits,
    pub own: Own,
    pub allow_private: bool,
    /// Listed on every network, without being checked.
    pub caches: Vec<CacheUrl>,
    /// Whether an address can be a witness of other peers only now and then.
    pub limits_reports: bool,
    /// This cache's address, if callers' TCP handshakes with it are to be timed.
    pub handshakes_at: Option<IpAddr>,
}

impl Policy {
    /// Peers last seen before this have expired.
    pub fn cutoff(&self, now: UnixTime) -> UnixTime {
        now.saturating_sub(self.ttl_s)
    }

    /// A little less than the half of the peers' lifetime after which clients join again. A liar
    /// that could report more often would outvote them.
    fn witness_period(&self) -> Option<Duration> {
        self.limits_reports.then(|| Duration::from_secs(self.ttl_s.into()) * 2 / 5)
    }
}

pub struct Service {
    pub policy: Policy,
    pub metrics: Metrics,
    pub learner: Learner,
    /// Set by `--verify`.
    pub peer_check: OnceLock<Box<dyn PeerCheck>>,
    tracker: OnceLock<Tracker>,
    state: RwLock<State>,
    requests: mpsc::Sender<writer::Request>,
    database_up: AtomicBool,
    /// Tells the recorder to read the whole history again too.
    loaded_again: AtomicBool,
    reloads: mpsc::Sender<writer::Reload>,
    blocked: RwLock<Blocklist>,
    activity: Activity,
    handshakes: handshakes::HandshakeRecord,
    records: Mutex<recorder::Records>,
}

impl Service {
    /// Loads the database. Nothing is stored unless the returned writer runs.
    pub async fn start(
        mut store: Store,
        locator: Locator,
        blocklist: Blocklist,
        policy: Policy,
    ) -> Result<(Arc<Self>, Writer), StoreError> {
        let (mut dropped, mut unserved) = (Vec::new(), state::Unserved::default());
        let (state, position) =
            State::load_counting(&mut store, locator, &policy, &mut dropped, &mut unserved).await?;
        unserved.warn();
        let (secret, period) = (store.ticket_secret().await?, policy.witness_period());
        let learner =
            Learner::new(secret.as_bytes(), policy.limits.capacity, period, &mut rand::rng());
        let (requests, queue) = mpsc::channel(writer::QUEUE);
        let (reloads, reloading) = mpsc::channel(1);
        let service = Arc::new(Self {
            policy,
            metrics: Metrics::default(),
            learner,
            peer_check: OnceLock::new(),
            tracker: OnceLock::new(),
            state: RwLock::new(state),
            requests,
            database_up: AtomicBool::new(true),
            loaded_again: AtomicBool::new(false),
            reloads,
            blocked: RwLock::default(),
            activity: Activity::default(),
            handshakes: handshakes::HandshakeRecord::new(),
            records: Mutex::default(),
        });
        let mirror = mirror::Mirror::new(service.clone(), store, position, blocklist, dropped);
        let inbox = writer::Inbox { requests: queue, reloads: reloading };
        Ok((service.clone(), Writer::new(service, mirror, inbox)))
    }

    /// Puts new address data and a new blocklist in force. Writes wait meanwhile; reads do not.
    pub async fn reload(&self, locator: Option<Locator>, blocklist: Option<Blocklist>) {
        let (done, finished) = oneshot::channel();
        let _ = self.reloads.send(writer::Reload { locator, blocklist, done }).await;
        let _ = finished.await;
    }

    /// Hold it briefly, and never twice: a waiting writer blocks later readers.
    pub fn state(&self) -> RwLockReadGuard<'_, State> {
        self.state.read()
    }

    pub fn database_is_up(&self) -> bool {
        self.database_up.load(Relaxed)
    }

    /// Returns true if the state changed.
    fn set_database_up(&self, up: bool) -> bool {
        self.database_up.swap(up, Relaxed) != up
    }

    fn count(&self, network: &NetworkName, caller: Caller, sum: Sum) {
        let region = self.state().directory.locator().region(caller.ip);
        self.activity.count(network, region, sum);
    }

    /// Up to `most` random other caches that pass `wanted`, each with its age in seconds.
    pub fn caches(
        &self,
        network: &NetworkName,
        most: usize,
        wanted: impl Fn(&CacheUrl) -> bool,
    ) -> Vec<(CacheUrl, u32)> {
        let state = self.state();
        let (named, found) = (&self.policy.caches, state.caches.listed(network));
        let total = named.len() + found.len();
        if total == 0 {
            return Vec::new();
        }
        let now = clock::now();
        // More are drawn than needed, to make up for unwanted ones.
        let drawn = RNG.with_borrow_mut(|rng| index::sample(rng, total, total.min(4 * most)));
        let entries = drawn.into_iter().filter_map(|index| match index.checked_sub(named.len()) {
            None => Some((&named[index], 0)),
            Some(index) => {
                let (url, seen) = &found[index];
                (!named.contains(url)).then_some((url, now.saturating_sub(*seen)))
            }
        });
        entries
            .filter(|(url, _)| wanted(url) && !self.is_blocked_cache(url))
            .take(most)
            .map(|(url, age)| (url.clone(), age))
            .collect()
    }

    /// Registers or refreshes the caller. `Stored` means that the commit is on disk.
    pub async fn join(
        &self,
        network: &NetworkName,
        caller: Caller,
        port: u16,
        metric: Metric,
        details: Details,
    ) -> Admission {
        if metric == Metric::ZERO {
            let left = self.leave(network, caller, port).await;
            return Admission::Refused(left.err().unwrap_or(Refusal::ZeroMetric));
        }
        if caller.is_proxy {
            return Admission::Refused(Refusal::Proxy);
        }
        if let Err(refusal) = admit_address(caller.ip, self.policy.allow_private) {
            return Admission::Refused(refusal);
        }
        let addr = SocketAddr::new(caller.ip, port);
        if self.policy.own.has_address(addr) {
            return Admission::Refused(Refusal::Itself);
        }
        let began = Instant::now();
        if let Some(check) = self.peer_check.get()
            && let Err(refusal) = check.confirm(self, network, addr).await
        {
            return Admission::Refused(refusal);
        }
        let peer = Peer { addr, metric, seen: clock::now(), details: details.shared() };
        let wait = COMMIT_WAIT.min(JOIN_WAIT.saturating_sub(began.elapsed()));
        let admission = self.write_within(Change::Peer(network.clone(), peer), wait).await;
        if admission == Admission::Stored {
            self.count(network, caller, Sum::Joins);
        }
        admission
    }

    /// Removes the caller's entry, if there is one.
    pub async fn leave(
        &self,
        network: &NetworkName,
        caller: Caller,
        port: u16,
    ) -> Result<(), Refusal> {
        let addr = SocketAddr::new(caller.ip, port);
        if caller.is_proxy {
            return Err(Refusal::Proxy);
        }
        // Written even if unknown here: another replica may have just stored the join.
        let listed = self.state().directory.contains(network, addr);
        match self.write(Change::PeerLeft(network.clone(), addr)).await {
            Admission::Stored => {
                if listed {
                    self.count(network, caller, Sum::Leaves);
                }
                Ok(())
            }
            Admission::Refused(refusal) => Err(refusal),
        }
    }

    /// Notes a cache that a stranger named. It waits unlisted.
    pub async fn submit_cache(&self, network: &NetworkName, url: CacheUrl) -> Admission {
        if self.is_blocked_cache(&url) {
            return Admission::Refused(Refusal::Blocked);
        }
        if self.policy.caches.contains(&url) || self.state().caches.get(network, &url).is_some() {
            return Admission::Stored;
        }
        let (network, seen) = (network.clone(), clock::now());
        let record =
            CacheRecord { network, url, listed: false, seen, checked: 0, failures: 0, ip: None };
        self.write(Change::Cache(record)).await
    }

    pub async fn write(&self, change: Change) -> Admission {
        self.write_within(change, COMMIT_WAIT).await
    }

    async fn write_within(&self, change: Change, wait: Duration) -> Admission {
        let (done, admission) = oneshot::channel();
        if self.requests.try_send(writer::Request { change, done }).is_err() {
            return Admission::Refused(Refusal::Busy);
        }
        let queued = Instant::now();
        let admission = tokio::time::timeout(wait, admission).await;
        self.metrics.commit_lag.observe(queued.elapsed());
        match admission {
            Ok(Ok(admission)) => admission,
            _ => Admission::Refused(Refusal::DatabaseAway),
        }
    }
}
