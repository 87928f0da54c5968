//! One worker's open connections, and which to close when they stall or grow too many.
//!
//! A full table closes old connections and never refuses new ones, since a real client is done in
//! a moment, and whoever holds sockets open is not.

use std::{
    cell::{Cell, RefCell},
    cmp::Reverse,
    collections::HashMap,
    net::IpAddr,
    rc::Rc,
};

use tokio::task::{AbortHandle, spawn_local};

use crate::limits::buckets::Scope;

/// Sweeps, a second apart, that a connection may go without being written to.
const STALL_SWEEPS: u32 = 15;

/// Sweeps since a connection was last written to.
pub type Idle = Rc<Cell<u32>>;

struct Open {
    task: AbortHandle,
    from: IpAddr,
    idle: Idle,
    serial: u64,
}

#[derive(Default)]
struct Table {
    slots: Vec<Option<Open>>,
    vacant: Vec<usize>,
    opened: u64,
}

#[derive(Clone)]
pub struct Connections {
    table: Rc<RefCell<Table>>,
    limit: usize,
}

/// Frees a slot when its task ends, however it does.
struct SlotGuard {
    table: Rc<RefCell<Table>>,
    slot: usize,
}

impl Drop for SlotGuard {
    fn drop(&mut self) {
        let mut table = self.table.borrow_mut();
        table.slots[self.slot] = None;
        table.vacant.push(self.slot);
    }
}

impl Connections {
    pub fn new(limit: usize) -> Self {
        Self { table: Rc::default(), limit }
    }

    pub fn open(&self) -> usize {
        let table = self.table.borrow();
        table.slots.len() - table.vacant.len()
    }

    pub fn is_full(&self) -> bool {
        self.open() >= self.limit
    }

    pub fn spawn<F: Future<Output = ()> + 'static>(
        &self,
        from: IpAddr,
        serve: impl FnOnce(Idle) -> F,
    ) {
        let mut table = self.table.borrow_mut();
        let slot = table.vacant.pop().unwrap_or_else(|| {
            table.slots.push(None);
            table.slots.len() - 1
        });
        let idle = Idle::default();
        let guard = SlotGuard { table: self.table.clone(), slot };
        let serving = serve(idle.clone());
        let task = spawn_local(async move {
            let _guard = guard;
            serving.await;
        });
        table.opened += 1;
        table.slots[slot] =
            Some(Open { task: task.abort_handle(), from, idle, serial: table.opened });
    }

    /// Closes a sixteenth of the limit: first the connections of the addresses that hold the most, and
    /// of those the longest idle. Each connection of a proxy counts as an address of its own.
    pub fn make_room(&self, is_proxy: impl Fn(IpAddr) -> bool) {
        let table = self.table.borrow();
        let mut open: Vec<_> = table.slots.iter().flatten().collect();
        let mut held = HashMap::<u128, usize>::new();
        for connection in open.iter().filter(|connection| !is_proxy(connection.from)) {
            *held.entry(Scope::Host.key(connection.from)).or_default() += 1;
        }
        open.sort_by_cached_key(|c| {
            (
                Reverse(held.get(&Scope::Host.key(c.from)).map_or(1, |n| *n)),
                Reverse(c.idle.get()),
                c.serial,
            )
        });
        for connection in open.iter().take(self.limit.div_ceil(16)) {
            connection.task.abort();
        }
    }

    /// Closes the connections that send a request too slowly or do not read their answer.
    pub fn sweep(&self) {
        for connection in self.table.borrow().slots.iter().flatten() {
            if connection.idle.replace(connection.idle.get() + 1) >= STALL_SWEEPS {
                connection.task.abort();
            }
        }
    }
}
