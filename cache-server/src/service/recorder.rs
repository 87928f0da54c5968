//! Moves the service's counts into its history, and that into the database.

use std::{
    pin::pin,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use nearpeer_rir::Region;
use parking_lot::{MappedMutexGuard, MutexGuard};
use tokio::time::timeout;
use tracing::debug;

use super::{Service, writer::STOP_WAIT};
use crate::{
    clock::{self, UnixTime},
    history::Book,
    store::{Store, StoreError},
};

/// How much history a crash can lose.
const SAVE_EVERY: Duration = Duration::from_secs(15);
/// Under `--network '*'`, the networks besides the named ones that get a history.
const MAX_OPEN_HISTORIES: usize = 64;

#[derive(Default)]
pub(super) struct Records {
    /// The database's history, with the unsaved part on top.
    all: Book,
    unsaved: Book,
}

impl Service {
    /// The history up to this moment.
    pub fn history(&self) -> MappedMutexGuard<'_, Book> {
        MutexGuard::map(self.records(), |records| &mut records.all)
    }

    fn records(&self) -> MutexGuard<'_, Records> {
        let (named, mut tallies) = (&self.policy.networks.named, self.activity.take());
        let state = self.state();
        for network in named.iter().chain(state.directory.networks()) {
            for (region, tally) in
                Region::ALL.into_iter().zip(tallies.entry(network.clone()).or_default())
            {
                tally.peers = state.directory.count(network, region).iter().sum::<usize>() as u64;
            }
        }
        drop(state);
        let (mut records, now) = (self.records.lock(), clock::now());
        for (network, tallies) in &tallies {
            let others = records
                .all
                .networks()
                .filter(|other| *other != network && !named.contains(other))
                .count();
            if named.contains(network) || others < MAX_OPEN_HISTORIES {
                records.all.record(network, now, tallies);
                records.unsaved.record(network, now, tallies);
            }
        }
        records
    }
}

/// It has a connection of its own, so that joins never wait for it.
pub struct Recorder {
    service: Arc<Service>,
    store: Store,
    read_at: UnixTime,
}

impl Recorder {
    pub async fn start(service: Arc<Service>, store: Store) -> Result<Self, StoreError> {
        let mut recorder = Self { service, store, read_at: 0 };
        recorder.read().await?;
        Ok(recorder)
    }

    /// Works until `stop` resolves, then saves once more.
    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        let mut stop = pin!(stop);
        loop {
            if timeout(SAVE_EVERY, &mut stop).await.is_ok() {
                break;
            }
            let mut exchange = pin!(self.exchange());
            tokio::select! {
                () = &mut exchange => {}
                () = &mut stop => {
                    let _ = timeout(STOP_WAIT / 3, exchange).await;
                    break;
                }
            }
        }
        if let Err(error) = timeout(STOP_WAIT, self.save()).await.unwrap_or(Err(StoreError::Silent))
        {
            debug!("cannot save the last of the history: {error}");
        }
        self.store.close().await;
    }

    async fn exchange(&mut self) {
        // The writer is the one to raise the alarm about the database.
        if let Err(error) = self.save().await {
            debug!("cannot save the history yet: {error}");
        } else if let Err(error) = self.read().await {
            debug!("cannot read the history: {error}");
        }
    }

    async fn save(&mut self) -> Result<(), StoreError> {
        let (now, unsaved) = (clock::now(), std::mem::take(&mut self.service.records().unsaved));
        let saved = self.store.add_history(&unsaved, now).await;
        {
            let mut records = self.service.records.lock();
            // Counts that may have been added are not added again.
            if !matches!(saved, Ok(()) | Err(StoreError::InDoubt(_))) {
                for (network, slot, tally) in unsaved.rows() {
                    *records.unsaved.row(network, slot) += tally;
                }
            }
            records.unsaved.trim(now);
            records.all.trim(now);
        }
        saved
    }

    /// Takes in what other replicas have added.
    async fn read(&mut self) -> Result<(), StoreError> {
        const SLACK_S: u32 = 900;
        let now = clock::now();
        // The database may have gone back in time, or the clock may have stepped.
        if self.service.loaded_again.swap(false, Relaxed) {
            self.read_at = 0;
        }
        let mut fresh = self.store.history(self.read_at.saturating_sub(SLACK_S)).await?;
        let mut records = self.service.records.lock();
        if std::mem::replace(&mut self.read_at, now) == 0 {
            records.all = Book::default();
        }
        for (network, slot, tally) in records.unsaved.rows() {
            *fresh.row(network, slot) += tally;
        }
        for (network, slot, tally) in fresh.rows() {
            *records.all.row(network, slot) = tally;
        }
        Ok(())
    }
}
