//! Keeps the state equal to the database: commits, follows, loads again, and cleans up.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use parking_lot::RwLockWriteGuard;
use tokio::time::Instant;
use tracing::{info, warn};

use super::{
    Service,
    state::{Dating, State},
    sweeper::{Sweep, Sweeper},
};
use crate::{
    clock,
    directory::Dropped,
    limits::blocklist::Blocklist,
    store::{Change, Commit, News, Position, Precedence, Store, StoreError},
};

/// Or as many as it has changes, if that is more. A backlog must not make joins wait for long.
const DELETES_PER_COMMIT: usize = 512;
/// Changes made under one hold of the lock, which is how long a reader may have to wait.
const CHANGES_PER_LOCK: usize = 16;
/// Seconds that a commit stays in the journal. A process further behind loads everything again.
const JOURNAL_S: u32 = 120;
/// For this many peers it stays a second longer, so that a replica can catch up after loading them.
const PEERS_PER_JOURNAL_S: usize = 100_000;
const TIDY_EVERY: Duration = Duration::from_secs(30);

pub(super) struct Mirror {
    service: Arc<Service>,
    store: Store,
    /// The last commit that the state reflects.
    position: Position,
    /// Set from when the state is known to be wrong until a load succeeds.
    must_load: bool,
    /// The operator's files, without the bans.
    blocklist: Blocklist,
    sweeper: Sweeper,
    /// Corrections to the table of caches. They hold only at `position`.
    cache_chores: Vec<Change>,
    next_tidy: Instant,
}

impl Mirror {
    /// For a service whose state has just been loaded at `position`.
    pub fn new(
        service: Arc<Service>,
        store: Store,
        position: Position,
        blocklist: Blocklist,
        dropped: Vec<Dropped>,
    ) -> Self {
        let mut mirror = Self {
            service,
            store,
            position,
            must_load: false,
            blocklist,
            sweeper: Sweeper::new(dropped),
            cache_chores: Vec::new(),
            next_tidy: Instant::now() + TIDY_EVERY,
        };
        mirror.loaded();
        mirror
    }

    pub async fn close(self) {
        self.store.close().await;
    }

    pub fn set_blocklist(&mut self, blocklist: Blocklist) {
        self.blocklist = blocklist;
        self.block();
    }

    fn block(&mut self) {
        self.service.block(&self.blocklist, &mut self.sweeper.dropped);
    }

    fn loaded(&mut self) {
        self.block();
        self.collect_misdated();
        self.cache_chores = self.service.state().caches.redated(clock::now()).collect();
    }

    fn collect_misdated(&mut self) {
        let misdated = std::mem::take(&mut self.service.state.write().misdated);
        self.sweeper.add_misdated(misdated, &self.service.policy);
    }

    /// Commits `changes` and some chores, and brings the state up to that commit.
    pub async fn commit(&mut self, changes: &[Change]) -> Result<(), StoreError> {
        let most = if self.must_load { 0 } else { DELETES_PER_COMMIT.max(changes.len()) };
        let sweep = self.sweeper.take(most, &self.service.state());
        self.commit_with(changes, sweep).await
    }

    /// Commits `changes` and nothing else, so that a failure is theirs.
    pub async fn commit_alone(&mut self, changes: &[Change]) -> Result<(), StoreError> {
        self.commit_with(changes, Sweep::default()).await
    }

    async fn commit_with(&mut self, changes: &[Change], sweep: Sweep) -> Result<(), StoreError> {
        let mut chores = sweep.chores(&self.service.policy);
        chores.changes.append(&mut self.cache_chores);
        let receipt = self.store.commit(changes, &chores, self.position, clock::now()).await;
        if !receipt.as_ref().is_ok_and(|receipt| receipt.did_chores) {
            self.sweeper.put_back(sweep);
        }
        let receipt = receipt?;
        if receipt.parent == self.position && !self.must_load {
            chores.changes.extend_from_slice(changes);
            let commit = Commit { changes: chores.changes, precedence: Precedence::Later };
            self.apply(receipt.position, vec![commit]);
        } else {
            // Another process committed in between. Its changes come first, and ours with them.
            while self.follow().await? && self.position.version < receipt.position.version {}
        }
        if self.service.set_database_up(true) {
            info!("the database takes writes again");
        }
        Ok(())
    }

    fn apply(&mut self, position: Position, commits: Vec<Commit>) {
        let dating = Dating::now(&self.service.policy);
        let changes = commits.into_iter().flat_map(|Commit { changes, precedence }| {
            changes.into_iter().map(move |change| (change, precedence))
        });
        let mut changes = changes.peekable();
        let is_ban = |(change, _): &(Change, _)| matches!(change, Change::Ban(_));
        let is_unban = |(change, _): &(Change, _)| matches!(change, Change::Unban(_));
        while let Some(next) = changes.peek() {
            // Each run of bans or of unbans takes effect before what follows it.
            let kind = (is_ban(next), is_unban(next));
            let bans_change = kind != (false, false);
            let run = std::iter::from_fn(|| {
                changes.next_if(|change| (is_ban(change), is_unban(change)) == kind)
            });
            let (service, dropped) = (&self.service, &mut self.sweeper.dropped);
            let mut state = service.state.write();
            for (change, precedence) in
                run.take(if bans_change { usize::MAX } else { CHANGES_PER_LOCK })
            {
                match change {
                    Change::Peer(network, peer) if service.is_blocked(peer.addr.ip()) => {
                        dropped.push(Dropped { network, addr: peer.addr, seen: peer.seen });
                    }
                    change => state.apply(change, precedence, &service.policy, dating, dropped),
                }
            }
            let misdated = std::mem::take(&mut state.misdated);
            RwLockWriteGuard::unlock_fair(state);
            self.sweeper.add_misdated(misdated, &service.policy);
            if bans_change {
                self.block();
            }
        }
        if position != self.position {
            self.position = position;
            self.cache_chores.clear();
        }
    }

    /// Applies what other processes have committed. Returns true if there was anything.
    async fn follow(&mut self) -> Result<bool, StoreError> {
        let before = self.position;
        let (news, time) = self.store.follow(before).await?;
        match news {
            _ if self.must_load => {}
            News::Commits(position, commits) => self.apply(position, commits),
            News::Gap => {
                info!(
                    "this process has fallen behind the oldest entry of the journal; loading the database again"
                );
                self.must_load = true;
            }
            News::Diverged => {
                warn!(
                    "the database has lost commits, as after a failover or a restore; loading it again"
                );
                self.must_load = true;
            }
        }
        // A load judges every stored time by the new clock.
        self.must_load |= clock::steer(time);
        if self.must_load {
            self.load().await?;
        }
        Ok(self.position != before)
    }

    async fn load(&mut self) -> Result<(), StoreError> {
        self.cache_chores.clear();
        let (locator, mut dropped) = (self.service.state().directory.locator().clone(), Vec::new());
        let (state, position) =
            State::load(&mut self.store, locator, &self.service.policy, &mut dropped).await?;
        // Freed after the lock is released.
        let _old = std::mem::replace(&mut *self.service.state.write(), state);
        (self.position, self.must_load) = (position, false);
        self.sweeper.restart(dropped);
        self.loaded();
        self.service.loaded_again.store(true, Relaxed);
        Ok(())
    }

    /// Does a bounded amount of following and deleting. Returns true if none is left to do.
    pub async fn maintain(&mut self, mut expired: Vec<Dropped>) -> Result<bool, StoreError> {
        self.sweeper.dropped.append(&mut expired);
        let behind = self.follow().await?;
        self.sweeper.renew_lease(&mut self.store).await?;
        if Instant::now() >= self.next_tidy {
            self.next_tidy = Instant::now() + TIDY_EVERY;
            self.tidy().await?;
        }
        // After a failure, an empty commit finds out whether the database is back.
        let has_chores = !self.cache_chores.is_empty() || self.sweeper.has_work();
        if has_chores || !self.service.database_is_up() {
            self.commit(&[]).await?;
        }
        Ok(!behind && !self.sweeper.has_work())
    }

    async fn tidy(&mut self) -> Result<(), StoreError> {
        let (now, peers) = (clock::now(), self.service.state().directory.total());
        let kept_s = JOURNAL_S + (peers / PEERS_PER_JOURNAL_S) as u32;
        self.store.trim_journal(now.saturating_sub(kept_s)).await?;
        let caches = &self.service.state().caches;
        let overdue = caches.overdue(now);
        let gone = overdue.map(|cache| Change::CacheGone(cache.network.clone(), cache.url.clone()));
        self.cache_chores = caches.redated(now).chain(gone).collect();
        Ok(())
    }
}
