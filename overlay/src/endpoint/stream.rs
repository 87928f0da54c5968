//! The bytes of one link, in both directions: hellos first, and then messages.

use nearpeer_wire::{
    gnutella::{Body, Handshake, Message, WireError},
    hello,
};

/// Relayed queries and their like are left out while this much waits.
const CROWDED: usize = 512 * 1024;
/// Above the largest burst of a zone's content.
const MAX_UNSENT: usize = 4 << 20;

pub(super) enum Frame {
    Hello(Box<Handshake>),
    Message(Message),
}

pub(super) struct Stream {
    hellos_to_read: u8,
    introduced: bool,
    received: Vec<u8>,
    /// How much of `received` has been decoded.
    decoded: usize,
    unsent: Vec<u8>,
}

impl Stream {
    /// The caller sends two hellos, and the other side one in between.
    pub fn new(outgoing: bool) -> Self {
        let hellos_to_read = if outgoing { 1 } else { 2 };
        let (received, unsent) = (Vec::new(), Vec::new());
        Self { hellos_to_read, introduced: false, received, decoded: 0, unsent }
    }

    pub fn receive(&mut self, bytes: &[u8]) {
        self.received.drain(..std::mem::take(&mut self.decoded));
        self.received.extend_from_slice(bytes);
    }

    /// `None` until more bytes have arrived.
    pub fn next_frame(&mut self) -> Result<Option<Frame>, WireError> {
        let bytes = &self.received[self.decoded..];
        if self.hellos_to_read == 0 {
            let Some((message, length)) = Message::decode(bytes)? else { return Ok(None) };
            self.decoded += length;
            return Ok(Some(Frame::Message(message)));
        }
        let Some((block, length)) = hello::decode(bytes)? else { return Ok(None) };
        self.hellos_to_read -= 1;
        self.introduced |= block.offer.is_some();
        if !self.introduced {
            return Err(WireError::Malformed("a hello"));
        }
        self.decoded += length;
        Ok(Some(Frame::Hello(Box::new(block))))
    }

    pub fn send(&mut self, frame: &Frame) {
        match frame {
            Frame::Hello(block) => hello::encode(block, &mut self.unsent),
            Frame::Message(message) => {
                // Otherwise one neighbour's burst could get another dropped as slow.
                let may_be_shed = message.hops > 0 && !matches!(message.body, Body::App(_));
                if !may_be_shed || self.unsent.len() < CROWDED {
                    message.encode(&mut self.unsent);
                }
            }
        }
    }

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn is_overfull(&self) -> bool {
        self.unsent.len() > MAX_UNSENT
    }

    pub fn take_unsent(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.unsent)
    }
}
