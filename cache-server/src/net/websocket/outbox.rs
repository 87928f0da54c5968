//! The frames that wait to be sent on one socket. Any thread may add to them, and none ever waits.

use std::{
    mem,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    task::Waker,
};

use actix_http::ws::{OpCode, Parser};
use actix_web::web::BytesMut;
use parking_lot::Mutex;

const SOCKET_BYTES: usize = 256 * 1024;
const TOTAL_BYTES: usize = 128 * 1024 * 1024;

/// The bytes in all outboxes.
pub type Total = Arc<AtomicUsize>;

#[derive(Default)]
struct Queue {
    frames: BytesMut,
    /// The length of what the socket's task has taken, and may still be writing.
    taken: usize,
    task: Option<Waker>,
    is_closed: bool,
}

pub struct Outbox {
    queue: Mutex<Queue>,
    total: Total,
}

impl Outbox {
    pub(super) fn new(total: Total) -> Self {
        Self { queue: Mutex::default(), total }
    }

    /// Queues a message and returns true, unless the socket is closed or too far behind.
    pub fn send(&self, text: &str) -> bool {
        self.send_frame(OpCode::Text, text.as_bytes())
    }

    pub(super) fn send_frame(&self, kind: OpCode, payload: &[u8]) -> bool {
        let mut queue = self.queue.lock();
        let before = queue.frames.len();
        if queue.is_closed
            || queue.taken + before + payload.len() > SOCKET_BYTES
            || self.total.load(Relaxed) + payload.len() > TOTAL_BYTES
        {
            return false;
        }
        Parser::write_message(&mut queue.frames, payload, kind, true, false);
        self.total.fetch_add(queue.frames.len() - before, Relaxed);
        if let Some(task) = &queue.task {
            task.wake_by_ref();
        }
        true
    }

    /// Names the task to wake for each new frame.
    pub(super) fn attach(&self, task: Waker) {
        self.queue.lock().task = Some(task);
    }

    /// Hands over all that waits. It counts against the limits until the next call.
    pub(super) fn take(&self) -> BytesMut {
        let mut queue = self.queue.lock();
        if queue.taken > 0 {
            self.total.fetch_sub(queue.taken, Relaxed);
        }
        queue.taken = queue.frames.len();
        mem::take(&mut queue.frames)
    }

    /// Whether sockets that do not keep up must go, which keeps half of the total for those that do.
    pub(super) fn is_memory_short(&self) -> bool {
        self.total.load(Relaxed) > TOTAL_BYTES / 2
    }

    /// Takes no more frames. Those that wait can still be taken.
    pub(super) fn close(&self) {
        let mut queue = self.queue.lock();
        queue.is_closed = true;
        queue.task = None;
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        let queue = self.queue.get_mut();
        self.total.fetch_sub(queue.taken + queue.frames.len(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_outbox_refuses_until_its_bytes_are_written_and_costs_others_nothing() {
        let total = Total::default();
        let [slow, quick] = [(); 2].map(|()| Outbox::new(total.clone()));
        let message = "x".repeat(60_000);
        assert_eq!((0..9).filter(|_| slow.send(&message)).count(), 4);
        assert!(quick.send(&message));

        assert!(slow.take().len() > 240_000);
        assert!(!slow.send(&message));
        assert!(slow.take().is_empty());
        assert!(slow.send(&message));

        drop((slow, quick));
        assert_eq!(total.load(Relaxed), 0);
    }

    #[test]
    fn memory_is_short_well_before_the_total_refuses() {
        let total = Total::new(AtomicUsize::new(TOTAL_BYTES / 2));
        let outbox = Outbox::new(total.clone());
        assert!(!outbox.is_memory_short());
        assert!(outbox.send("x") && outbox.is_memory_short());
        total.store(TOTAL_BYTES, Relaxed);
        assert!(!outbox.send("x"));
    }
}
