//! The task that talks to caches for the node: asking, staying listed, and leaving.

use std::{future::pending, time::Duration};

use nearpeer_overlay::caches::SECOND_CACHE_INTERVAL;
use tokio::{
    sync::{mpsc, watch},
    task::JoinHandle,
    time::{Instant, sleep, sleep_until},
};

use crate::{
    Bootstrap, CacheUrl, DomainId, Entry, Metric, Peer, Registration,
    bootstrap::{Candidates, Error},
};

const FIRST_RETRY: Duration = Duration::from_secs(10);
const LONGEST_RETRY: Duration = Duration::from_secs(600);
/// How long a request may go on at shutdown. A join that is cut off could not be undone.
const GRACE: Duration = Duration::from_secs(1);

/// What this task tells its driver.
pub(crate) enum CacheReport {
    /// The outcome of one round over the caches.
    Round(Result<Candidates, Error>),
    SecondCache(Vec<Peer>),
}

pub(crate) struct Caches {
    entry: watch::Sender<Entry>,
    asks: watch::Sender<()>,
    renewals: watch::Sender<()>,
    task: JoinHandle<()>,
}

impl Caches {
    pub(crate) fn spawn<R>(bootstrap: Bootstrap, entry: Entry, reports: mpsc::Sender<R>) -> Self
    where
        R: From<CacheReport> + Send + 'static,
    {
        let (entry, wanted) = watch::channel(entry);
        let (asks, asked) = watch::channel(());
        let (renewals, renewed) = watch::channel(());
        let (registration, next_second) = (None, Instant::now());
        let task = Task { bootstrap, wanted, asked, renewed, reports, registration, next_second };
        Self { entry, asks, renewals, task: tokio::spawn(task.run()) }
    }

    /// A request that is under way answers this one too.
    pub(crate) fn ask(&self) {
        self.asks.send_replace(());
    }

    /// Has the entry sent again soon, whatever waits have built up.
    #[cfg_attr(
        not(feature = "node"),
        expect(dead_code, reason = "only a node watches its network")
    )]
    pub(crate) fn renew(&self) {
        self.renewals.send_replace(());
    }

    pub(crate) fn report(&self, metric: Metric, domain: Option<DomainId>, zone_radius: u8) {
        let zone_radius = Some(zone_radius).filter(|radius| *radius > 0);
        self.entry.send_if_modified(|entry| {
            std::mem::replace(entry, Entry { metric, domain, zone_radius, ..*entry }) != *entry
        });
    }

    pub(crate) async fn leave(self) {
        drop((self.entry, self.asks));
        let _ = self.task.await;
    }
}

struct Task<R> {
    bootstrap: Bootstrap,
    wanted: watch::Receiver<Entry>,
    asked: watch::Receiver<()>,
    renewed: watch::Receiver<()>,
    reports: mpsc::Sender<R>,
    registration: Option<Registration>,
    next_second: Instant,
}

impl<R: From<CacheReport> + Send + 'static> Task<R> {
    async fn run(mut self) {
        let reports = self.reports.clone();
        tokio::select! {
            _ = self.serve() => {}
            () = async { reports.closed().await; sleep(GRACE).await } => {}
        }
        if let Some(registration) = self.registration {
            registration.leave().await;
        }
    }

    /// Ends when the node does.
    async fn serve(&mut self) -> Option<()> {
        let (mut next_join, mut retry) = (Instant::now(), FIRST_RETRY);
        loop {
            let entry = *self.wanted.borrow_and_update();
            if let Some(registration) = &self.registration {
                registration.update(entry);
            }
            let must_join = self.registration.is_none() && entry.metric > Metric::ZERO;
            let refreshed = tokio::select! {
                biased;
                changed = self.wanted.changed() => {
                    changed.ok()?;
                    continue;
                }
                Ok(()) = self.renewed.changed() => {
                    (next_join, retry) = (Instant::now(), FIRST_RETRY);
                    self.registration.iter().for_each(Registration::renew);
                    continue;
                }
                asked = self.asked.changed() => asked.ok().map(|()| None)?,
                () = sleep_until(next_join), if must_join => None,
                candidates = refreshed(&mut self.registration) => Some(candidates),
            };
            let outcome = match refreshed {
                Some(candidates) => Ok(candidates),
                None if must_join => {
                    let outcome = self.join(entry).await;
                    (next_join, retry) = (Instant::now() + retry, (2 * retry).min(LONGEST_RETRY));
                    outcome
                }
                None => self.ask().await,
            };
            self.asked.mark_unchanged();
            if let Ok(candidates) = &outcome {
                self.ask_second_cache_if_due(&candidates.cache);
            }
            self.reports.send(CacheReport::Round(outcome).into()).await.ok()?;
        }
    }

    /// A listed node takes its remote link from another cache than its own.
    fn ask_second_cache_if_due(&mut self, answered: &CacheUrl) {
        if self.registration.is_none() || Instant::now() < self.next_second {
            return;
        }
        self.next_second = Instant::now() + SECOND_CACHE_INTERVAL;
        let (bootstrap, reports) = (self.bootstrap.clone(), self.reports.clone());
        let answered = answered.clone();
        tokio::spawn(async move {
            tokio::select! {
                peers = bootstrap.ask_second_cache(&answered) => {
                    if let Some(peers) = peers {
                        let _ = reports.send(CacheReport::SecondCache(peers).into()).await;
                    }
                }
                () = reports.closed() => {}
            }
        });
    }

    /// Asking stores nothing, but an entry from an earlier round stays listed.
    async fn ask(&self) -> Result<Candidates, Error> {
        let answer = self.bootstrap.ask().await?;
        let stored = self.registration.as_ref().is_some_and(|entry| entry.candidates().stored);
        Ok(Candidates { stored, ..answer })
    }

    async fn join(&mut self, entry: Entry) -> Result<Candidates, Error> {
        let registration = Registration::start(self.bootstrap.clone(), entry).await?;
        Ok(self.registration.insert(registration).candidates())
    }
}

async fn refreshed(registration: &mut Option<Registration>) -> Candidates {
    match registration {
        Some(registration) => registration.refreshed().await,
        None => pending().await,
    }
}
