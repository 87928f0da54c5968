//! Rows whose peers have left the directory, and whether this server is the one to delete them.
//!
//! Every replica drops the same peers from memory, and the holder of a lease deletes their rows.
//! The others keep their lists for a while, in case they have to take over.

use std::time::Duration;

use tokio::time::Instant;

use crate::{
    clock,
    directory::Dropped,
    store::{Store, StoreError},
};

const LEASE_S: u32 = 10;
const RENEW_EVERY: Duration = Duration::from_secs(3);
/// Longer than a dead holder's lease can last.
const KEEP_FOR: Duration = Duration::from_secs(30);

pub(super) struct Sweeper {
    /// The newest last.
    pub dropped: Vec<Dropped>,
    id: i64,
    holds_lease: bool,
    next_claim: Instant,
    /// Without the lease: when to forget the oldest entries of `dropped`, and how many.
    forget: (Instant, usize),
}

impl Sweeper {
    pub fn new(dropped: Vec<Dropped>) -> Self {
        let now = Instant::now();
        Self { dropped, id: rand::random(), holds_lease: false, next_claim: now, forget: (now, 0) }
    }

    pub fn has_work(&self) -> bool {
        self.holds_lease && !self.dropped.is_empty()
    }

    pub fn take(&mut self, most: usize) -> Vec<Dropped> {
        let most = if self.holds_lease { most } else { 0 };
        self.dropped.split_off(self.dropped.len().saturating_sub(most))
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
        Ok(())
    }
}
