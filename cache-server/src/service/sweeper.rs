//! Rows that no longer match the directory, and whether this server is the one to delete them.
//!
//! Every replica drops the same peers from memory, and the holder of a lease deletes their rows.
//! The others keep their lists for a while, in case they have to take over.

use std::time::Duration;

use tokio::time::Instant;

use super::{Policy, State};
use crate::{
    clock,
    directory::Dropped,
    store::{Change, Chores, Misdated, Store, StoreError},
};

const LEASE_S: u32 = 10;
const RENEW_EVERY: Duration = Duration::from_secs(3);
/// Longer than a dead holder's lease can last.
const KEEP_FOR: Duration = Duration::from_secs(30);

pub(super) struct Sweeper {
    /// The newest last.
    pub dropped: Vec<Dropped>,
    /// Any replica corrects these, from `redate_at` on.
    misdated: Vec<Misdated>,
    redate_at: Instant,
    id: i64,
    holds_lease: bool,
    next_claim: Instant,
    /// Without the lease: when to forget the oldest entries of `dropped`, and how many.
    forget: (Instant, usize),
}

/// Rows that were taken for one commit.
#[derive(Default)]
pub(super) struct Sweep {
    dropped: Vec<Dropped>,
    misdated: Vec<Misdated>,
}

impl Sweep {
    pub fn chores(&self, policy: &Policy) -> Chores {
        let cutoff = policy.cutoff(clock::now());
        let (expired, others): (Vec<_>, _) =
            self.dropped.iter().cloned().partition(|gone| gone.seen < cutoff);
        let changes = others.into_iter().map(|gone| Change::PeerLeft(gone.network, gone.addr));
        Chores { changes: changes.collect(), expired, misdated: self.misdated.clone() }
    }
}

impl Sweeper {
    pub fn new(dropped: Vec<Dropped>) -> Self {
        let now = Instant::now();
        Self {
            dropped,
            misdated: Vec::new(),
            redate_at: now,
            id: rand::random(),
            holds_lease: false,
            next_claim: now,
            forget: (now, 0),
        }
    }

    /// Starts again from a new load. The lease has to be claimed again too.
    pub fn restart(&mut self, dropped: Vec<Dropped>) {
        *self = Self { id: self.id, ..Self::new(dropped) };
    }

    pub fn add_misdated(&mut self, mut rows: Vec<Misdated>, policy: &Policy) {
        if self.misdated.is_empty() && rows.iter().any(|row| row.stored > row.corrected) {
            // It may be our clock that is behind, so it gets time to be put right.
            let quarter_ttl = Duration::from_secs(policy.ttl_s.into()) / 4;
            self.redate_at = Instant::now() + quarter_ttl.min(2 * clock::SETTLE);
        }
        self.misdated.append(&mut rows);
    }

    fn may_redate(&self) -> bool {
        !self.misdated.is_empty() && Instant::now() >= self.redate_at
    }

    pub fn has_work(&self) -> bool {
        self.holds_lease && !self.dropped.is_empty() || self.may_redate()
    }

    /// Leaves out peers that have come back, which their rows' age cannot always tell.
    pub fn take(&mut self, most: usize, state: &State) -> Sweep {
        let mut sweep = Sweep::default();
        if self.holds_lease {
            sweep.dropped = self.dropped.split_off(self.dropped.len().saturating_sub(most));
            sweep.dropped.retain(|gone| !state.directory.contains(&gone.network, gone.addr));
        }
        if self.may_redate() {
            sweep.misdated = self.misdated.split_off(self.misdated.len().saturating_sub(most));
        }
        sweep
    }

    pub fn put_back(&mut self, sweep: Sweep) {
        self.dropped.extend(sweep.dropped);
        self.misdated.extend(sweep.misdated);
    }

    /// Claims or renews the lease while there is something to delete.
    pub async fn renew_lease(&mut self, store: &mut Store) -> Result<(), StoreError> {
        let now = Instant::now();
        if now >= self.next_claim {
            self.holds_lease = !self.dropped.is_empty()
                && store.claim_lease(self.id, clock::now(), LEASE_S).await?;
            self.next_claim = if self.dropped.is_empty() { now } else { now + RENEW_EVERY };
        }
        if self.holds_lease {
            self.forget = (now, 0);
        } else if now >= self.forget.0 {
            self.dropped.drain(..self.forget.1.min(self.dropped.len()));
            self.forget = (now + KEEP_FOR, self.dropped.len());
        }
        if self.dropped.is_empty() {
            self.dropped.shrink_to(1024);
        }
        if self.misdated.is_empty() {
            self.misdated.shrink_to_fit();
        }
        Ok(())
    }
}
