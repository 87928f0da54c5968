//! Keeps our entry in a cache for as long as we are here.

use std::{pin::pin, sync::Arc, time::Duration};

use futures_util::future::join_all;
use nearpeer_wire::api::MAX_ZONE_RADIUS;
use rand::RngExt;
use tokio::{
    sync::{Notify, oneshot, watch},
    task::JoinHandle,
    time::{Instant, sleep, sleep_until, timeout},
};

use super::{Bootstrap, Candidates, Cause, Error, exchange::Exchange, round::Errand};
use crate::{DomainId, Metric, PeerData};

/// Shutting down must not wait long for a dead cache: the entry expires anyway.
const LEAVE_LIMIT: Duration = Duration::from_secs(3);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
/// The least time from one request to a renewal, and to its first retry.
const RENEWAL_GAP: Duration = Duration::from_secs(5);

/// What a peer tells a cache about itself. Its address is the one that it connects from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The port that it listens on.
    pub port: u16,
    /// Its P2P metric. With [`Metric::ZERO`] it gets neighbours but is not listed.
    pub metric: Metric,
    /// Its SAOIBD domain.
    pub domain: Option<DomainId>,
    /// The radius of its ZP2P zone, at most 8.
    pub zone_radius: Option<u8>,
}

impl Entry {
    /// An entry with no domain and no zone.
    pub fn new(port: u16, metric: Metric) -> Self {
        Self { port, metric, domain: None, zone_radius: None }
    }

    fn if_listed(self) -> Option<Self> {
        let zone_radius = self.zone_radius.map(|radius| radius.min(MAX_ZONE_RADIUS));
        (self.metric > Metric::ZERO && self.port != 0).then_some(Self { zone_radius, ..self })
    }
}

/// What the application wants the cache to hold.
#[derive(Clone, Debug)]
struct Wanted {
    entry: Entry,
    data: Option<PeerData>,
}

/// Our entry in a cache. A background task refreshes it before it expires, at another cache if
/// need be.
///
/// Call [`leave`](Self::leave) at shutdown. Dropping it also leaves, but only if the runtime lives
/// long enough.
#[derive(Debug)]
#[must_use = "dropping it removes the entry from the cache"]
pub struct Registration {
    wanted: watch::Sender<Wanted>,
    candidates: watch::Receiver<Candidates>,
    #[cfg_attr(not(feature = "mesh"), expect(dead_code, reason = "only a node renews"))]
    renewal: Arc<Notify>,
    task: JoinHandle<()>,
}

impl Registration {
    pub(crate) async fn start(bootstrap: Bootstrap, entry: Entry) -> Result<Self, Error> {
        if entry.port == 0 && entry.metric > Metric::ZERO {
            return Err(Error::Setting("a peer cannot be listed with port 0".into()));
        }
        let data = bootstrap.0.data.clone();
        let errand = Errand { entry: entry.if_listed(), data: data.clone(), ..Errand::default() };
        let (wanted, changes) = watch::channel(Wanted { entry, data });
        let (started, outcome) = oneshot::channel();
        let renewal = Arc::new(Notify::new());
        let keeper = Keeper { bootstrap, errand, renewal: renewal.clone() };
        let task = tokio::spawn(keeper.run(changes, started));
        match outcome.await {
            Ok(candidates) => Ok(Self { wanted, candidates: candidates?, renewal, task }),
            Err(_) => match task.await {
                Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                // The runtime is shutting down.
                _ => std::future::pending().await,
            },
        }
    }

    /// Changes the entry. The cache hears of it within [`Timers::update`](super::Timers::update),
    /// and only of the latest change. A metric of 0 removes the entry until the metric rises.
    pub fn update(&self, entry: Entry) {
        self.wanted.send_modify(|wanted| wanted.entry = entry);
    }

    /// Replaces the entry's [data](super::BootstrapBuilder::data), or removes it. The cache hears
    /// of it as soon as of an [`update`](Self::update).
    pub fn set_data(&self, data: Option<PeerData>) {
        self.wanted.send_modify(|wanted| wanted.data = data);
    }

    /// Has the entry sent again soon, since the cache may have lost it or know an old address.
    #[cfg(feature = "mesh")]
    pub(crate) fn renew(&self) {
        self.renewal.notify_one();
    }

    /// The latest answer.
    pub fn candidates(&self) -> Candidates {
        self.candidates.borrow().clone()
    }

    /// Waits for the answer to the next refresh or update. It is safe to cancel.
    pub async fn refreshed(&mut self) -> Candidates {
        if self.candidates.changed().await.is_err() {
            // The runtime that ran the task is gone, so there will be no other answer.
            std::future::pending::<()>().await;
        }
        self.candidates.borrow_and_update().clone()
    }

    /// Removes the entry, waiting 3 seconds at most. GWebCache has no way to leave, so an entry
    /// there stays until it expires.
    pub async fn leave(self) {
        drop(self.wanted);
        if let Err(error) = self.task.await {
            tracing::warn!("could not leave the cache: {error}");
        }
    }
}

/// Takes the outcome of the first round.
type Started = oneshot::Sender<Result<watch::Receiver<Candidates>, Error>>;

struct Keeper {
    bootstrap: Bootstrap,
    errand: Errand,
    renewal: Arc<Notify>,
}

impl Keeper {
    async fn run(mut self, mut wanted: watch::Receiver<Wanted>, started: Started) {
        let mut closing = wanted.clone();
        let work = async {
            if let Some(publish) = self.join(started).await {
                self.keep(&mut wanted, &publish).await;
            }
        };
        tokio::select! {
            () = work => {}
            () = async { while closing.changed().await.is_ok() {} } => {}
        }
        self.leave().await;
    }

    /// The first round. A GWebCache's peers are handed over without its verdict, if that is slow.
    async fn join(&mut self, started: Started) -> Option<watch::Sender<Candidates>> {
        let mut lists = self.bootstrap.0.lists_before_update.subscribe();
        let early_list = async {
            lists.changed().await.ok()?;
            sleep(self.bootstrap.0.timers.verdict).await;
            lists.borrow().clone()
        };
        let mut round = pin!(self.bootstrap.run(&mut self.errand));
        let (first, is_final) = tokio::select! {
            outcome = &mut round => (outcome, true),
            Some(early) = early_list => (Ok(early), false),
        };
        let (publish, candidates) = match first {
            Ok(first) => watch::channel(first),
            Err(error) => {
                let _ = started.send(Err(error));
                return None;
            }
        };
        started.send(Ok(candidates)).ok()?;
        if !is_final && let Ok(last) = round.await {
            publish.send_replace(last);
        }
        Some(publish)
    }

    async fn keep(
        &mut self,
        wanted: &mut watch::Receiver<Wanted>,
        publish: &watch::Sender<Candidates>,
    ) {
        let gap = self.bootstrap.0.timers.update;
        let mut retry = gap;
        loop {
            let wait = match &self.errand.home {
                Some((_, refresh)) => {
                    retry = gap;
                    *refresh
                }
                None => {
                    let doubled = (retry * 2).min(LONGEST_RETRY.max(gap));
                    std::mem::replace(&mut retry, doubled)
                }
            };
            // Peers that started together should not refresh together.
            let wait = wait.mul_f64(rand::rng().random_range(1.0..1.1));
            let (earliest, due) = (Instant::now() + gap, Instant::now() + wait);
            let (told, legacy) = (self.errand.entry, self.is_home_legacy());
            // A GWebCache hears nothing but the port, and bans those who come too often.
            let heard = |entry: Option<Entry>| {
                entry.map(
                    |entry| if legacy { Entry::new(entry.port, Metric::NEUTRAL) } else { entry },
                )
            };
            let hears_data = told.is_some() && !legacy;
            let is_news = |Wanted { entry, data }: &Wanted| {
                heard(entry.if_listed()) != heard(told) || (hears_data && *data != self.errand.data)
            };
            let news = async {
                let is_open = wanted.wait_for(is_news).await.is_ok();
                sleep_until(earliest.min(due)).await;
                is_open
            };
            let earliest_renewal = Instant::now() + gap.min(RENEWAL_GAP);
            tokio::select! {
                () = sleep_until(due), if told.is_some() => {}
                is_open = news => if !is_open {
                    return;
                },
                () = self.renewal.notified() => {
                    sleep_until(earliest_renewal).await;
                    retry = gap.min(RENEWAL_GAP);
                }
            }
            let latest = wanted.borrow_and_update().clone();
            self.refresh(latest, publish).await;
        }
    }

    fn is_home_legacy(&self) -> bool {
        let home = self.errand.home.as_ref().map(|(url, _)| url);
        let caches = self.bootstrap.0.host_cache.caches();
        caches.iter().any(|cache| cache.legacy && Some(&cache.url) == home)
    }

    async fn refresh(&mut self, wanted: Wanted, publish: &watch::Sender<Candidates>) {
        let entry = wanted.entry.if_listed();
        if entry.map(|entry| entry.port) != self.errand.entry.map(|entry| entry.port) {
            self.leave().await;
        }
        self.errand.entry = entry;
        self.errand.data = wanted.data;
        let outcome = match entry {
            Some(_) => self.bootstrap.run(&mut self.errand).await.map(Some),
            None => Ok(None),
        };
        match outcome {
            Ok(Some(candidates)) => {
                publish.send_replace(candidates);
                return;
            }
            Ok(None) => {}
            Err(error) => tracing::warn!("could not refresh our entry: {error}"),
        }
        // No news for `refreshed`, but `candidates` should tell the truth.
        publish.send_if_modified(|candidates| {
            candidates.stored = false;
            false
        });
    }

    async fn leave(&mut self) {
        let (inner, errand) = (&*self.bootstrap.0, &mut self.errand);
        let Some(Entry { port, .. }) = errand.entry else { return };
        let mut caches = inner.host_cache.caches();
        caches.retain(|cache| errand.holders.contains(&cache.url) && !cache.legacy);
        join_all(caches.iter().map(|cache| async move {
            let left = timeout(LEAVE_LIMIT, Exchange::leave(inner, cache, port)).await;
            if let Err(cause) = left.unwrap_or(Err(Cause::TimedOut(LEAVE_LIMIT))) {
                tracing::debug!(cache = %cache.url, "could not leave: {cause}");
            }
        }))
        .await;
        *errand = Errand::default();
    }
}
