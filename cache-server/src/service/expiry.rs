//! Drops expired peers from memory. It runs beside the writer, and never waits for the database.

use std::{
    cell::{Cell, RefCell},
    convert::Infallible,
    time::Duration,
};

use parking_lot::RwLockWriteGuard;
use tokio::{task::yield_now, time::sleep};

use super::{
    Service,
    postponed::{LARGE_TABLE, Postponed},
};
use crate::{clock, directory::Dropped};

const EVERY: Duration = Duration::from_millis(100);
/// Peers dropped under one hold of the lock, which is how long a reader may have to wait.
const PEERS_PER_LOCK: usize = 16;
/// Holds of the lock before the writer gets its turn.
const LOCKS_PER_TURN: usize = 8;

#[derive(Default)]
pub(super) struct Expiry {
    expired: RefCell<Vec<Dropped>>,
    postponed: RefCell<Postponed>,
    paused: Cell<bool>,
}

impl Expiry {
    pub async fn run(&self, service: &Service) -> Infallible {
        loop {
            if self.paused.get() || self.expire_some(service) {
                sleep(EVERY).await;
            } else {
                yield_now().await;
            }
        }
    }

    /// Returns true if no expired peer is left.
    fn expire_some(&self, service: &Service) -> bool {
        let (cutoff, mut expired) =
            (service.policy.cutoff(clock::now()), self.expired.borrow_mut());
        (0..LOCKS_PER_TURN).any(|_| {
            let mut state = service.state.write();
            let done = state.directory.expire(cutoff, PEERS_PER_LOCK, &mut expired);
            RwLockWriteGuard::unlock_fair(state);
            done
        })
    }

    /// The expired peers whose rows are now to be deleted.
    pub fn take(&self, service: &Service) -> Vec<Dropped> {
        let (now, mut postponed) = (clock::now(), self.postponed.borrow_mut());
        let mut due = postponed.take_due(now);
        if service.state().directory.total() < LARGE_TABLE {
            due.extend(self.expired.take());
        } else {
            self.expired.take().into_iter().for_each(|gone| postponed.add(gone, now));
        }
        due
    }

    /// For work that reads the state for long: a waiting write would hold up every request.
    pub async fn paused_for<T>(&self, work: impl Future<Output = T>) -> T {
        self.paused.set(true);
        let outcome = work.await;
        self.paused.set(false);
        outcome
    }
}
