//! Virtual time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

/// Events by time, and in the order of scheduling where times are equal.
pub(super) struct Queue<E> {
    /// Nanoseconds, serial number and slot. Events lie aside so that sifting moves little.
    heap: BinaryHeap<Reverse<(u64, u64, usize)>>,
    slots: Vec<Option<E>>,
    vacant: Vec<usize>,
    scheduled: u64,
}

impl<E> Queue<E> {
    pub fn new() -> Self {
        Self { heap: BinaryHeap::new(), slots: Vec::new(), vacant: Vec::new(), scheduled: 0 }
    }

    pub fn push(&mut self, at: Duration, event: E) {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(event);
        self.scheduled += 1;
        self.heap.push(Reverse((nanos(at), self.scheduled, slot)));
    }

    /// The next event, unless it comes after `end`.
    pub fn pop(&mut self, end: Duration) -> Option<(Duration, E)> {
        self.heap.peek().filter(|Reverse((at, ..))| *at <= nanos(end))?;
        let Reverse((at, _, slot)) = self.heap.pop()?;
        self.vacant.push(slot);
        Some((Duration::from_nanos(at), self.slots[slot].take()?))
    }
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}
