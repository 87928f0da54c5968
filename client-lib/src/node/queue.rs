//! What waits to be written to one link, bounded in bytes.

use std::sync::Arc;

use nearpeer_wire::gnutella::{Body, Handshake, Message};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

const CAPACITY: usize = 512 * 1024;
/// A zone's content and applications' messages come in bursts, which must not cost others their room.
const BULK_CAPACITY: usize = 4 << 20;

pub(super) enum Outgoing {
    /// Not counted: a link has two at most.
    Handshake(Box<Handshake>),
    Message {
        encoded: Vec<u8>,
        _room: OwnedSemaphorePermit,
    },
}

/// The driver's end. Dropping it closes the link, once what is queued has been written.
pub(super) struct Queue {
    sender: mpsc::UnboundedSender<Outgoing>,
    room: Arc<Semaphore>,
    bulk_room: Arc<Semaphore>,
    _open: oneshot::Sender<()>,
}

/// The connection's end.
pub(super) struct Backlog {
    pub(super) outgoing: mpsc::UnboundedReceiver<Outgoing>,
    /// Resolves when the [`Queue`] is dropped, even if much is still queued.
    pub(super) closed: oneshot::Receiver<()>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Full;

impl Queue {
    pub(super) fn new() -> (Self, Backlog) {
        let (sender, outgoing) = mpsc::unbounded_channel();
        let (_open, closed) = oneshot::channel();
        let room = Arc::new(Semaphore::new(CAPACITY));
        let bulk_room = Arc::new(Semaphore::new(BULK_CAPACITY));
        (Self { sender, room, bulk_room, _open }, Backlog { outgoing, closed })
    }

    // A send fails only when the connection has ended, and it reports that itself.
    pub(super) fn handshake(&self, block: Box<Handshake>) {
        let _ = self.sender.send(Outgoing::Handshake(block));
    }

    pub(super) fn message(&self, message: &Message) -> Result<(), Full> {
        let is_bulk = matches!(message.body, Body::Zone(_) | Body::App(_));
        // Relayed traffic gives way first, or one neighbour's burst could get another dropped.
        if message.hops > 0 && !is_bulk && self.room.available_permits() < CAPACITY / 2 {
            return Ok(());
        }
        let mut encoded = Vec::new();
        message.encode(&mut encoded);
        let room = if is_bulk { &self.bulk_room } else { &self.room };
        let _room = room.clone().try_acquire_many_owned(encoded.len() as u32).or(Err(Full))?;
        let _ = self.sender.send(Outgoing::Message { encoded, _room });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use nearpeer_wire::gnutella::{Header, Ping};

    use super::*;

    #[test]
    fn relayed_messages_are_shed_before_own_ones_fill_the_queue() {
        let ping = |hops| Message { guid: [0; 16], ttl: 1, hops, body: Body::Ping(Ping {}) };
        let fit = CAPACITY / Header::BYTES;
        let (queue, mut backlog) = Queue::new();
        assert!((0..2 * fit).all(|_| queue.message(&ping(1)).is_ok()));
        assert!(backlog.outgoing.len().abs_diff(fit / 2) <= 1);

        assert!((0..fit).any(|_| queue.message(&ping(0)) == Err(Full)));
        assert_eq!(backlog.outgoing.len(), fit);
        drop(backlog.outgoing.try_recv());
        assert_eq!(queue.message(&ping(0)), Ok(()));
    }
}
