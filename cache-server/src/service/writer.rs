//! The one task that changes the database and the state: group commit, and what runs between.

use std::{collections::BTreeSet, pin::pin, sync::Arc, time::Duration};

use nearpeer_rir::Locator;
use tokio::{
    sync::{mpsc, oneshot},
    time::{MissedTickBehavior, interval, sleep},
};
use tracing::{error, warn};

use super::{
    Admission, Refusal, Service, caches::MAX_CACHES, expiry::Expiry, linger::Linger,
    mirror::Mirror, networks::MAX_OPEN_NETWORKS,
};
use crate::{
    directory::DataUsage,
    limits::blocklist::Blocklist,
    store::{Change, StoreError},
};

/// Writes that may wait for a commit. One more is refused at once.
pub(super) const QUEUE: usize = 16_384;
/// How long a server that is stopping waits for the database.
pub(super) const STOP_WAIT: Duration = Duration::from_secs(3);
const CHANGES_PER_COMMIT: usize = 4096;
const TICK: Duration = Duration::from_millis(100);

pub(super) struct Request {
    pub change: Change,
    pub done: oneshot::Sender<Admission>,
}

pub(super) struct Reload {
    pub locator: Option<Locator>,
    pub blocklist: Option<Blocklist>,
    pub done: oneshot::Sender<()>,
}

pub(super) struct Inbox {
    pub requests: mpsc::Receiver<Request>,
    pub reloads: mpsc::Receiver<Reload>,
}

pub struct Writer {
    service: Arc<Service>,
    mirror: Mirror,
    inbox: Inbox,
}

impl Writer {
    pub(super) fn new(service: Arc<Service>, mirror: Mirror, inbox: Inbox) -> Self {
        Self { service, mirror, inbox }
    }

    /// Works until `stop` resolves, then commits what is queued and closes the database.
    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        let (service, expiry) = (self.service.clone(), Expiry::default());
        let (tell_to_stop, stopped) = oneshot::channel();
        let out_of_time = async {
            stop.await;
            let _ = tell_to_stop.send(());
            sleep(STOP_WAIT).await;
        };
        tokio::select! {
            biased;
            () = self.work(&expiry, stopped) => {}
            never = expiry.run(&service) => match never {},
            () = out_of_time => warn!("stopping without waiting any longer for the database"),
        }
        self.mirror.close().await;
    }

    async fn work(&mut self, expiry: &Expiry, stop: oneshot::Receiver<()>) {
        let mut stop = pin!(stop);
        let mut tick = interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut batch, mut linger) = (Vec::new(), Linger::new());
        loop {
            tokio::select! {
                _ = &mut stop => break,
                _ = self.inbox.requests.recv_many(&mut batch, CHANGES_PER_COMMIT) => {
                    linger.gather(&mut batch, &mut self.inbox.requests, CHANGES_PER_COMMIT).await;
                    self.serve(&mut batch).await;
                }
                Some(reload) = self.inbox.reloads.recv() => {
                    expiry.paused_for(self.reload(reload)).await;
                }
                _ = tick.tick() => match self.mirror.maintain(expiry.take(&self.service)).await {
                    Ok(true) => {}
                    Ok(false) => tick.reset_immediately(),
                    Err(error) => self.note_failure(&error),
                },
            }
        }
        self.inbox.requests.close();
        while self.inbox.requests.recv_many(&mut batch, CHANGES_PER_COMMIT).await > 0 {
            self.serve(&mut batch).await;
        }
    }

    async fn reload(&mut self, Reload { locator, blocklist, done }: Reload) {
        let service = self.service.clone();
        let regroup = move || {
            let locator = locator?;
            if let Some(tracker) = service.tracker() {
                tracker.swarms.relocate(locator.clone());
            }
            let regrouped = service.state().directory.regrouped(locator);
            // The old one is freed after the lock is released.
            let old = std::mem::replace(&mut service.state.write().directory, regrouped);
            Some(old.total())
        };
        let _ = tokio::task::spawn_blocking(regroup).await;
        if let Some(blocklist) = blocklist {
            self.mirror.set_blocklist(blocklist);
        }
        let _ = done.send(());
    }

    /// Commits `batch`, and only then answers it.
    async fn serve(&mut self, batch: &mut Vec<Request>) {
        let (changes, waiting) = self.refuse_over_limit(batch);
        if changes.is_empty() {
            return;
        }
        let mut admissions = vec![Admission::Refused(Refusal::DatabaseAway); changes.len()];
        // A batch whose data the database refuses is halved until the cause stands alone.
        let (mut parts, mut is_whole) = (Vec::new(), true);
        parts.push(0..changes.len());
        while let Some(part) = parts.pop() {
            let committed = if is_whole {
                self.mirror.commit(&changes).await
            } else {
                self.mirror.commit_alone(&changes[part.clone()]).await
            };
            match committed {
                Ok(()) => admissions[part].fill(Admission::Stored),
                Err(error) if !error.is_about_data() => {
                    self.note_failure(&error);
                    break;
                }
                Err(_) if waiting.iter().all(oneshot::Sender::is_closed) => break,
                Err(_) if part.len() > 1 => {
                    let middle = part.start.midpoint(part.end);
                    parts.extend([middle..part.end, part.start..middle]);
                }
                // The chores that went with it may be the cause.
                Err(_) if is_whole => parts.push(part),
                Err(error) => {
                    warn!("the database refuses a change: {error}");
                    admissions[part].fill(Admission::Refused(Refusal::Unstorable));
                }
            }
            is_whole = false;
        }
        for (done, admission) in waiting.into_iter().zip(admissions) {
            let _ = done.send(admission);
        }
    }

    /// Refuses what would overfill a table. Only this task can count those without a race.
    fn refuse_over_limit(
        &self,
        batch: &mut Vec<Request>,
    ) -> (Vec<Change>, Vec<oneshot::Sender<Admission>>) {
        let (state, named) = (self.service.state(), &self.service.policy.networks.named);
        let (mut new_networks, mut new_caches) = (BTreeSet::new(), 0);
        let mut new_data = DataUsage::default();
        let mut room_for = |change: &Change| match change {
            Change::Peer(name, peer) => {
                if !named.contains(name) && !state.directory.has_network(name) {
                    let held =
                        state.directory.networks().filter(|name| !named.contains(name)).count();
                    if held + new_networks.len() < MAX_OPEN_NETWORKS {
                        new_networks.insert(name.clone());
                    }
                    if !new_networks.contains(name) {
                        return Err(Refusal::TooManyNetworks);
                    }
                }
                state.directory.reserve_data(name, peer, &mut new_data).map_err(Refusal::from)
            }
            Change::Cache(cache) if state.caches.get(&cache.network, &cache.url).is_none() => {
                new_caches += 1;
                let fits = state.caches.total() + new_caches <= MAX_CACHES;
                if fits { Ok(()) } else { Err(Refusal::TooManyCaches) }
            }
            _ => Ok(()),
        };
        // A caller that gave up waiting was told `stored: false`.
        let still_waiting = batch.drain(..).filter(|request| !request.done.is_closed());
        still_waiting
            .filter_map(|Request { change, done }| match room_for(&change) {
                Ok(()) => Some((change, done)),
                Err(refusal) => {
                    let _ = done.send(Admission::Refused(refusal));
                    None
                }
            })
            .unzip()
    }

    fn note_failure(&self, error: &StoreError) {
        if self.service.set_database_up(false) {
            error!("database failure: {error}; answering with stored: false until it is back");
        }
    }
}
