//! `nearpeer import`.

use std::{
    io::Write,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use nearpeer_cli_support::UsageError;
use nearpeer_rir::Locator;
use nearpeer_wire::{Metric, NetworkName};
use tracing::warn;

use super::{
    input::{Faults, Reading},
    settings::Storage,
};
use crate::{
    clock,
    directory::Peer,
    files::peers::{BAD_NETWORK, Cache, Entry, Fault, Kept, Thing},
    service::{MAX_CACHES, Policy, Refusal, State, admit_address},
    store::{Change, Store},
};

/// Small, since a server's joins wait while one is committed.
const ROWS_PER_COMMIT: usize = 4096;
const ATTEMPTS: usize = 10;
/// Seconds of its own commits that an import leaves in the journal for servers to follow.
const JOURNAL_S: u32 = 10;

#[derive(Args, Debug)]
pub struct Import {
    /// A peer list from any network or another cache, or an export; - for stdin
    file: PathBuf,
    /// The network of entries for which the file names none
    #[arg(long, value_name = "NAME")]
    network: Option<NetworkName>,
    /// Take a field named data as each peer's data, which every caller is given
    #[arg(long)]
    with_data: bool,
    /// Print the summary, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    storage: Storage,
}

/// What is to be written, and what is not.
#[derive(Default)]
struct Plan {
    peers: Vec<(NetworkName, Peer, usize)>,
    caches: Vec<Change>,
    duplicates: usize,
    expired: Faults,
    refused: Faults,
}

impl Import {
    pub async fn run(mut self) -> anyhow::Result<()> {
        let policy = self.storage.policy();
        self.reading.takes_data = self.with_data;
        self.reading.keeps_private = policy.allow_private;
        let mut plan = Plan::default();
        // GhostWhiteCrab's good and bad lists differ only in name.
        let is_bad_list = self.file.extension().is_some_and(|end| end == "bad");
        let (kept, unread, source) = self.reading.read(&self.file, |distinct, line, entry| {
            let Entry { network, thing, lost, .. } = entry;
            if self.network.is_none()
                && let Some(fault) = lost.into_iter().find(|fault| fault.cause == BAD_NETWORK)
            {
                plan.refused.add(line, fault);
                return Ok(());
            }
            let unnamed =
                || UsageError(format!("line {line} names no network; give one with --network"));
            let network = network.or_else(|| self.network.clone()).ok_or_else(unnamed)?;
            match thing {
                Thing::Peer(peer) if plan.admit(&policy, &peer, line) => {
                    distinct.add_peer(network, peer, line)
                }
                Thing::Peer(_) => Ok(()),
                Thing::Cache(cache) => {
                    let listed = cache.listed && !is_bad_list;
                    distinct.add_cache(network, Cache { listed, ..cache }, line)
                }
            }
        })?;
        let Kept { peers, caches, duplicates } = kept;
        (plan.peers, plan.duplicates) = (peers, duplicates);
        plan.refused.merge(unread);
        if source.ignores_data {
            warn!("the field \"data\" was left out; --with-data would give it to every caller");
        }
        if let Some(wanted) = &self.network {
            plan.warn_of_networks_other_than(wanted);
        }

        let mut store = None;
        let mut state = State::new(Locator::embedded(), &policy);
        if self.storage.database.exists()
            || !(self.dry_run || plan.peers.is_empty() && caches.is_empty())
        {
            let store = store.insert(self.storage.open().await?);
            state = State::load(store, Locator::embedded(), &policy, &mut Vec::new()).await?.0;
        }
        plan.fit_peers(&mut state, policy.limits.data_capacity);
        plan.fit_caches(&mut state, caches);
        drop(state);

        let (summary, usable) = (
            format!("{}{source}", plan.summary(self.dry_run)),
            plan.peers.len() + plan.caches.len() + plan.expired.total(),
        );
        if let Some(mut store) = store {
            if !self.dry_run {
                let total = plan.caches.len() + plan.peers.len();
                let peers =
                    plan.peers.into_iter().map(|(network, peer, _)| Change::Peer(network, peer));
                write(&mut store, plan.caches.into_iter().chain(peers), total)
                    .await
                    .context("the import stopped; it is safe to run it again")?;
            }
            store.close().await;
        }
        std::io::stdout().write_all(summary.as_bytes())?;
        let (file, unplaceable) = (self.file.display(), source.unplaceable);
        ensure!(
            usable > 0 || unplaceable.total() == 0,
            "{file} has peers with no place ({unplaceable}), but a cache needs IP addresses and resolves no name"
        );
        ensure!(usable > 0, "{file} holds no peer or cache that can be taken");
        Ok(())
    }
}

impl Plan {
    /// Returns true if a server would admit the peer, and otherwise notes why not.
    fn admit(&mut self, policy: &Policy, peer: &Peer, line: usize) -> bool {
        let fault = |cause: &dyn ToString| Fault::new(cause.to_string(), &peer.addr.to_string());
        if let Err(refusal) = admit_address(peer.addr.ip(), policy.allow_private) {
            self.refused.add(line, fault(&refusal));
        } else if peer.metric == Metric::ZERO {
            self.refused.add(line, fault(&Refusal::ZeroMetric));
        } else if peer.seen < policy.cutoff(clock::now()) {
            self.expired.add(line, fault(&"last seen longer ago than --peer-ttl"));
        } else {
            return true;
        }
        false
    }

    fn warn_of_networks_other_than(&self, wanted: &NetworkName) {
        let mut others = self.peers.iter().filter(|(network, ..)| network != wanted);
        if let Some((network, _, line)) = others.next() {
            let count = 1 + others.count();
            warn!(
                "{count} peers go to a network that the file names and not to {wanted}, as line {line} goes to {network}"
            );
        }
    }

    /// Keeps the peers that a server with `state` would keep.
    fn fit_peers(&mut self, state: &mut State, data_capacity: usize) {
        let (directory, mut dropped) = (&mut state.directory, Vec::new());
        // A provider's share guards against strangers, and does not apply to the operator's file.
        self.peers.retain(|(network, peer, line)| {
            let growth = directory.data_growth(network, peer);
            if growth > 0 && directory.data_bytes() + growth > data_capacity {
                let cause = "its data is over --data-capacity; use the server's value";
                self.refused.add(*line, Fault::new(cause, &peer.addr.to_string()));
                return false;
            }
            // Only data counts towards a limit, and other details would double the memory.
            let details = peer.details.clone().filter(|details| details.data.is_some());
            directory.store(network, Peer { details, ..*peer }, &mut dropped);
            dropped.clear();
            true
        });
        self.peers.retain(|(network, peer, line)| {
            let kept = state.directory.contains(network, peer.addr);
            if !kept {
                let cause =
                    "over --entries-per-address, --entries-per-subnet or --capacity; use the server's values";
                self.refused.add(*line, Fault::new(cause, &peer.addr.to_string()));
            }
            kept
        });
    }

    fn fit_caches(&mut self, state: &mut State, caches: Vec<(NetworkName, Cache, usize)>) {
        for (network, cache, line) in caches {
            let record = cache.on(network);
            match state.caches.get(&record.network, &record.url) {
                Some(known) if known.listed && !record.listed => self.duplicates += 1,
                None if state.caches.total() >= MAX_CACHES => {
                    self.refused.add(line, Fault::new(Refusal::TooManyCaches, record.url.as_str()));
                }
                _ => {
                    state.caches.put(record.clone());
                    self.caches.push(Change::Cache(record));
                }
            }
        }
    }

    fn summary(&self, dry_run: bool) -> String {
        let Self { peers, caches, duplicates, expired, refused } = self;
        let note = if dry_run { "dry run: nothing was written\n" } else { "" };
        format!(
            "{note}taken: {} peers, {} caches\nduplicates: {duplicates}\nexpired: {}\n{expired}refused: {}\n{refused}",
            peers.len(),
            caches.len(),
            expired.total(),
            refused.total()
        )
    }
}

async fn write(
    store: &mut Store,
    mut changes: impl Iterator<Item = Change>,
    total: usize,
) -> anyhow::Result<()> {
    // It shows only on a terminal.
    let progress = ProgressBar::new(total as u64);
    progress.set_style(ProgressStyle::with_template(
        "importing {wide_bar} {human_pos}/{human_len}, {eta} left",
    )?);
    for number in 0..total.div_ceil(ROWS_PER_COMMIT) {
        let batch: &[Change] = &changes.by_ref().take(ROWS_PER_COMMIT).collect::<Vec<_>>();
        let began = Instant::now();
        for attempt in 1.. {
            match store.merge(batch, clock::now()).await {
                Ok(_) => break,
                Err(error) if attempt == ATTEMPTS => return Err(error.into()),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
        progress.inc(batch.len() as u64);
        if number % 32 == 31 {
            store.trim_journal(clock::now().saturating_sub(JOURNAL_S)).await?;
        }
        // SQLite's lock has no queue: a waiting server gets it only in such a gap.
        tokio::time::sleep((began.elapsed() / 2).min(Duration::from_millis(100))).await;
    }
    progress.finish_and_clear();
    Ok(())
}
