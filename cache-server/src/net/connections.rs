//! The server's open connections, and which to close when they stall or grow too many.
//!
//! A full server closes old connections and never refuses new ones, since a real client is done in
//! a moment, and whoever holds sockets open is not.
//!
//! Connections fall unevenly among the workers: the first to wake may take a whole burst. So the
//! limit is one count for all. Each worker has a table of its own, which others lock only to make room.

use std::{
    cmp::Reverse,
    collections::HashMap,
    net::IpAddr,
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicU32, AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::{
    task::{AbortHandle, spawn_local, yield_now},
    time::sleep,
};

use crate::limits::buckets::Scope;

/// Sweeps, a second apart, that a connection may go without an answer being sent in full.
const STALL_SWEEPS: u32 = 15;
/// How often a worker that waits for room lets its own tasks run before it sleeps.
const YIELDS_BEFORE_SLEEP: u32 = 16;

/// Sweeps since a connection was opened, or its last answer was sent in full.
#[derive(Clone, Default)]
pub struct Idle(Arc<AtomicU32>);

impl Idle {
    pub fn reset(&self) {
        self.0.store(0, Ordering::Relaxed);
    }

    fn sweeps(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }

    /// Returns the count before this sweep.
    fn count_sweep(&self) -> u32 {
        self.0.fetch_add(1, Ordering::Relaxed)
    }
}

struct Open {
    task: AbortHandle,
    from: IpAddr,
    idle: Idle,
    opened: Instant,
    evicted: bool,
}

#[derive(Default)]
struct Table {
    slots: Vec<Option<Open>>,
    vacant: Vec<usize>,
}

/// Aligned so that two workers' locks share no cache line.
#[derive(Default)]
#[repr(align(128))]
struct WorkerTable(Mutex<Table>);

/// The connections of all workers.
pub struct AllConnections {
    tables: Vec<WorkerTable>,
    limit: usize,
    open: AtomicUsize,
    /// Those that were told to close to make room, and that their workers have yet to drop.
    evicted: AtomicUsize,
}

impl AllConnections {
    pub fn new(workers: usize, limit: usize) -> Arc<Self> {
        let tables = (0..workers).map(|_| WorkerTable::default()).collect();
        Arc::new(Self { tables, limit, open: AtomicUsize::new(0), evicted: AtomicUsize::new(0) })
    }

    /// Counts one more connection and returns true, unless the server is full.
    fn take_place(&self) -> bool {
        let mut open = self.open.load(Ordering::SeqCst);
        while open < self.limit {
            match self.open.compare_exchange(open, open + 1, Ordering::SeqCst, Ordering::SeqCst) {
                Ok(_) => return true,
                Err(now) => open = now,
            }
        }
        false
    }

    fn needs_room(&self) -> bool {
        self.evicted.load(Ordering::SeqCst) == 0 && self.open.load(Ordering::SeqCst) >= self.limit
    }

    /// Closes a sixteenth of the limit: first the connections of the addresses that hold the most, and
    /// of those the longest idle. Each connection of a proxy counts as an address of its own.
    fn make_room(&self, is_proxy: impl Fn(IpAddr) -> bool) {
        if !self.needs_room() {
            return;
        }
        // Always locked in this order, so two workers cannot deadlock.
        let mut tables: Vec<_> = self.tables.iter().map(|table| table.0.lock()).collect();
        // Another worker may have made room in the meantime.
        if !self.needs_room() {
            return;
        }
        let mut open: Vec<_> =
            tables.iter_mut().flat_map(|table| table.slots.iter_mut().flatten()).collect();
        let mut held = HashMap::<u128, usize>::new();
        for connection in open.iter().filter(|connection| !is_proxy(connection.from)) {
            *held.entry(Scope::Host.key(connection.from)).or_default() += 1;
        }
        open.sort_by_cached_key(|connection| {
            let held = held.get(&Scope::Host.key(connection.from)).copied().unwrap_or(1);
            (Reverse(held), Reverse(connection.idle.sweeps()), connection.opened)
        });
        for connection in open.into_iter().take(self.limit.div_ceil(16)) {
            connection.evicted = true;
            self.evicted.fetch_add(1, Ordering::SeqCst);
            connection.task.abort();
        }
    }
}

/// One worker's connections.
pub struct Connections {
    all: Arc<AllConnections>,
    worker: usize,
}

/// Frees a slot when its task ends, however it does.
struct SlotGuard {
    connections: Rc<Connections>,
    slot: usize,
}

impl Drop for SlotGuard {
    fn drop(&mut self) {
        let all = &self.connections.all;
        let mut table = self.connections.table().lock();
        let closed = table.slots[self.slot].take();
        table.vacant.push(self.slot);
        all.open.fetch_sub(1, Ordering::SeqCst);
        if closed.is_some_and(|connection| connection.evicted) {
            all.evicted.fetch_sub(1, Ordering::SeqCst);
        }
    }
}

impl Connections {
    pub fn new(all: Arc<AllConnections>, worker: usize) -> Rc<Self> {
        Rc::new(Self { all, worker })
    }

    fn table(&self) -> &Mutex<Table> {
        &self.all.tables[self.worker].0
    }

    pub fn open(&self) -> usize {
        let table = self.table().lock();
        table.slots.len() - table.vacant.len()
    }

    /// Starts a task that serves a connection. If the server is full, it closes others first.
    pub async fn spawn<F: Future<Output = ()> + 'static>(
        self: &Rc<Self>,
        from: IpAddr,
        is_proxy: impl Fn(IpAddr) -> bool,
        serve: impl FnOnce(Idle) -> F,
    ) {
        let mut yields = 0;
        while !self.all.take_place() {
            self.all.make_room(&is_proxy);
            // The closed ones give up their places when their workers next run them.
            if yields < YIELDS_BEFORE_SLEEP {
                yields += 1;
                yield_now().await;
            } else {
                sleep(Duration::from_millis(1)).await;
            }
        }

        let mut table = self.table().lock();
        let slot = table.vacant.pop().unwrap_or_else(|| {
            table.slots.push(None);
            table.slots.len() - 1
        });
        let idle = Idle::default();
        let guard = SlotGuard { connections: self.clone(), slot };
        let serving = serve(idle.clone());
        let task = spawn_local(async move {
            let _guard = guard;
            serving.await;
        });
        let task = task.abort_handle();
        table.slots[slot] = Some(Open { task, from, idle, opened: Instant::now(), evicted: false });
    }

    /// Closes the connections that send a request, or read an answer, too slowly.
    pub fn sweep(&self) {
        for connection in self.table().lock().slots.iter().flatten() {
            if connection.idle.count_sweep() >= STALL_SWEEPS {
                connection.task.abort();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use tokio::task::LocalSet;

    use super::*;

    async fn hold(connections: &Rc<Connections>, from: [u8; 4], count: usize) {
        for _ in 0..count {
            connections.spawn(from.into(), |_| false, |_| pending()).await;
        }
    }

    #[tokio::test]
    async fn one_worker_may_hold_the_whole_limit_and_another_makes_room_at_its_cost() {
        let all = AllConnections::new(64, 160);
        let [first, second] = [0, 1].map(|worker| Connections::new(all.clone(), worker));
        let test = async {
            hold(&second, [10, 0, 0, 2], 1).await;
            hold(&first, [10, 0, 0, 1], 159).await;
            yield_now().await;
            assert_eq!((first.open(), second.open()), (159, 1));

            hold(&second, [10, 0, 0, 3], 1).await;
            yield_now().await;
            assert_eq!((first.open(), second.open()), (149, 2));

            hold(&second, [10, 0, 0, 4], 1000).await;
            assert!(first.open() + second.open() <= 160);
        };
        LocalSet::new().run_until(test).await;
    }
}
