//! The one task that changes the database and the state: group commit, following, expiry.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use nearpeer_rir::Locator;
use parking_lot::RwLockWriteGuard;
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, MissedTickBehavior, interval, timeout},
};
use tracing::{error, info};

use super::{
    Admission, Refusal, Service, caches::MAX_CACHES, networks::MAX_OPEN_NETWORKS, state::State,
    sweeper::Sweeper,
};
use crate::{
    clock,
    directory::Dropped,
    limits::blocklist::Blocklist,
    store::{Change, News, Store, StoreError, Version},
};

/// Writes that may wait for a commit. One more is refused at once.
pub(super) const QUEUE: usize = 16_384;
const CHANGES_PER_COMMIT: usize = 4096;
/// Or as many as it has changes, if that is more. A backlog must not make joins wait for long.
const DELETES_PER_COMMIT: usize = 128;
/// Changes made under one hold of the lock, which is how long a reader may have to wait.
const CHANGES_PER_LOCK: usize = 16;
const TICK: Duration = Duration::from_millis(100);
/// Seconds that a commit stays in the journal. A process further behind loads everything again.
const JOURNAL_S: u32 = 120;
/// For this many peers it stays a second longer, so that a replica can catch up after loading them.
const PEERS_PER_JOURNAL_S: usize = 100_000;
/// How long one exchange with the database may take before its connection is given up.
const DATABASE_WAIT: Duration = Duration::from_secs(10);
const TIDY_EVERY: Duration = Duration::from_secs(30);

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
    store: Store,
    inbox: Inbox,
    /// The last commit that the state reflects.
    version: Version,
    /// The operator's files, without the bans.
    blocklist: Blocklist,
    sweeper: Sweeper,
    next_tidy: Instant,
}

impl Writer {
    pub(super) fn new(
        service: Arc<Service>,
        store: Store,
        inbox: Inbox,
        version: Version,
        blocklist: Blocklist,
        dropped: Vec<Dropped>,
    ) -> Self {
        let (sweeper, next_tidy) = (Sweeper::new(dropped), Instant::now() + TIDY_EVERY);
        Self { service, store, inbox, version, blocklist, sweeper, next_tidy }
    }

    /// Works until `stop` resolves, then commits what is queued and closes the database.
    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        let mut stop = std::pin::pin!(stop);
        let mut tick = interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut batch = Vec::new();
        loop {
            tokio::select! {
                () = &mut stop => break,
                _ = self.inbox.requests.recv_many(&mut batch, CHANGES_PER_COMMIT) => {
                    self.serve(&mut batch).await;
                }
                Some(reload) = self.inbox.reloads.recv() => self.reload(reload).await,
                _ = tick.tick() => match self.maintain().await {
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
        self.store.close().await;
    }

    async fn reload(&mut self, Reload { locator, blocklist, done }: Reload) {
        let service = self.service.clone();
        let regroup = move || {
            let regrouped = locator.map(|locator| service.state().directory.regrouped(locator))?;
            // The old one is freed after the lock is released.
            let old = std::mem::replace(&mut service.state.write().directory, regrouped);
            Some(old.total())
        };
        let _ = tokio::task::spawn_blocking(regroup).await;
        if let Some(blocklist) = blocklist {
            self.blocklist = blocklist;
            self.service.block(&self.blocklist, &mut self.sweeper.dropped);
        }
        let _ = done.send(());
    }

    /// Commits `batch`, and only then answers it.
    async fn serve(&mut self, batch: &mut Vec<Request>) {
        let (changes, waiting) = self.refuse_over_limit(batch);
        if changes.is_empty() {
            return;
        }
        let admission = match self.commit(changes).await {
            Ok(()) => Admission::Stored,
            Err(error) => {
                self.note_failure(&error);
                Admission::Refused(Refusal::DatabaseAway)
            }
        };
        for done in waiting {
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
        let mut room_for = |change: &Change| match change {
            Change::Peer(name, _)
                if !named.contains(name) && !state.directory.has_network(name) =>
            {
                let held = state.directory.networks().filter(|name| !named.contains(name)).count();
                if held + new_networks.len() < MAX_OPEN_NETWORKS {
                    new_networks.insert(name.clone());
                }
                if new_networks.contains(name) { Ok(()) } else { Err(Refusal::TooManyNetworks) }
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

    async fn commit(&mut self, changes: Vec<Change>) -> Result<(), StoreError> {
        let deletes = self.next_deletes(DELETES_PER_COMMIT.max(changes.len()));
        let commit = timeout(DATABASE_WAIT, self.store.commit(&changes, &deletes, clock::now()));
        let committed = commit.await.unwrap_or(Err(StoreError::Silent));
        let version = committed.inspect_err(|_| self.sweeper.dropped.extend(deletes))?;
        if self.service.set_database_up(true) {
            info!("the database takes writes again");
        }
        if version == self.version + 1 {
            self.apply(changes);
            self.version = version;
            return Ok(());
        }
        // Another process committed in between. Its changes come first, and ours with them.
        while self.follow().await? && self.version < version {}
        Ok(())
    }

    /// Leaves out peers that have come back: within one second, the row's age cannot tell.
    fn next_deletes(&mut self, most: usize) -> Vec<Dropped> {
        let mut next = self.sweeper.take(most);
        next.retain(|gone| !self.service.state().directory.contains(&gone.network, gone.addr));
        next
    }

    fn apply(&mut self, changes: Vec<Change>) {
        let policy = &self.service.policy;
        let cutoff = policy.cutoff(clock::now());
        let bans_change =
            changes.iter().any(|change| matches!(change, Change::Ban(_) | Change::Unban(_)));
        let mut changes = changes.into_iter();
        while changes.len() > 0 {
            let mut state = self.service.state.write();
            for change in changes.by_ref().take(CHANGES_PER_LOCK) {
                match change {
                    Change::Peer(network, peer) if self.service.is_blocked(peer.addr.ip()) => {
                        self.sweeper.dropped.push(Dropped {
                            network,
                            addr: peer.addr,
                            seen: peer.seen,
                        });
                    }
                    change => state.apply(change, policy, cutoff, &mut self.sweeper.dropped),
                }
            }
            RwLockWriteGuard::unlock_fair(state);
        }
        if bans_change {
            self.service.block(&self.blocklist, &mut self.sweeper.dropped);
        }
    }

    /// Applies what other processes have committed. Returns true if there was anything.
    async fn follow(&mut self) -> Result<bool, StoreError> {
        let before = self.version;
        match timeout(DATABASE_WAIT, self.store.follow(before)).await?? {
            News::Changes(version, changes) => {
                self.apply(changes);
                self.version = version;
            }
            News::Gap => {
                info!(
                    "the journal does not reach back to this process; loading the database again"
                );
                let locator = self.service.state().directory.locator().clone();
                self.sweeper.dropped.clear();
                let (state, version) = State::load(
                    &mut self.store,
                    locator,
                    &self.service.policy,
                    &mut self.sweeper.dropped,
                )
                .await?;
                // Freed after the lock is released.
                let _old = std::mem::replace(&mut *self.service.state.write(), state);
                self.service.block(&self.blocklist, &mut self.sweeper.dropped);
                self.version = version;
            }
        }
        Ok(self.version != before)
    }

    /// Does a bounded amount of expiry, following and deleting. Returns true if none is left to do.
    async fn maintain(&mut self) -> Result<bool, StoreError> {
        let now = clock::now();
        let cutoff = self.service.policy.cutoff(now);
        let all_expired = (0..DELETES_PER_COMMIT / CHANGES_PER_LOCK).any(|_| {
            let mut state = self.service.state.write();
            let done = state.directory.expire(cutoff, CHANGES_PER_LOCK, &mut self.sweeper.dropped);
            RwLockWriteGuard::unlock_fair(state);
            done
        });
        let behind = self.follow().await?;
        timeout(DATABASE_WAIT, self.sweeper.renew_lease(&mut self.store)).await??;
        let mut changes = Vec::new();
        if Instant::now() >= self.next_tidy {
            self.next_tidy = Instant::now() + TIDY_EVERY;
            let peers = self.service.state().directory.total();
            let kept_s = JOURNAL_S + (peers / PEERS_PER_JOURNAL_S) as u32;
            timeout(DATABASE_WAIT, self.store.trim_journal(now.saturating_sub(kept_s))).await??;
            let state = self.service.state();
            let overdue = state.caches.overdue(now);
            changes.extend(overdue.map(|c| Change::CacheGone(c.network.clone(), c.url.clone())));
        }
        // After a failure, an empty commit finds out whether the database is back.
        if !changes.is_empty() || self.sweeper.has_work() || !self.service.database_is_up() {
            self.commit(changes).await?;
        }
        Ok(all_expired && !behind && !self.sweeper.has_work())
    }

    fn note_failure(&self, error: &StoreError) {
        if self.service.set_database_up(false) {
            error!("database failure: {error}; answering with stored: false until it is back");
        }
    }
}
