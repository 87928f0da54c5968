//! Puts the bytes that one socket receives together into messages.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use actix_http::ws::{CloseCode, OpCode, Parser, ProtocolError};
use actix_web::web::BytesMut;

use super::Closing;

const MESSAGE_BYTES: usize = 64 * 1024;
/// What a socket may always hold of an unfinished message. The rest counts against the total.
const ASSURED_BYTES: usize = 16 * 1024;
const TOTAL_BYTES: usize = 64 * 1024 * 1024;

const TOO_LARGE: Closing =
    Closing { code: CloseCode::Size, reason: "a message may have up to 64 KiB" };
const BAD_FRAME: Closing = Closing { code: CloseCode::Protocol, reason: "malformed frame" };
const NO_MEMORY: Closing =
    Closing { code: CloseCode::Again, reason: "too many long messages are under way" };

/// The bytes that all inboxes hold beyond what is assured.
pub type Total = Arc<AtomicUsize>;

#[derive(Debug, PartialEq)]
pub enum Received {
    Message(BytesMut),
    Ping(BytesMut),
    /// A pong, or a fragment that does not finish its message.
    Other,
    Close,
}

pub struct Inbox {
    unread: BytesMut,
    /// The message so far, if it comes in several frames.
    fragments: Option<BytesMut>,
    /// Whether `unread` is the rest of a larger buffer.
    is_remainder: bool,
    counted: usize,
    total: Total,
}

impl Inbox {
    pub fn new(total: Total) -> Self {
        Self { unread: BytesMut::new(), fragments: None, is_remainder: false, counted: 0, total }
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        self.unread.extend_from_slice(bytes);
    }

    /// The next whole frame. Call it until it returns `None`, which frees the buffer.
    pub fn next(&mut self) -> Result<Option<Received>, Closing> {
        let (is_last, kind, payload) = match Parser::parse(&mut self.unread, true, MESSAGE_BYTES) {
            Ok(Some(frame)) => frame,
            Ok(None) => return self.settle().map(|()| None),
            Err(ProtocolError::Overflow) => return Err(TOO_LARGE),
            Err(_) => return Err(BAD_FRAME),
        };
        self.is_remainder = true;
        let payload = payload.unwrap_or_default();
        let received = match (kind, is_last, &mut self.fragments) {
            (OpCode::Text | OpCode::Binary, true, None) => Received::Message(payload),
            (OpCode::Text | OpCode::Binary, false, None) => {
                self.fragments = Some(BytesMut::from(&payload[..]));
                Received::Other
            }
            (OpCode::Continue, _, Some(fragments)) => {
                if fragments.len() + payload.len() > MESSAGE_BYTES {
                    return Err(TOO_LARGE);
                }
                fragments.extend_from_slice(&payload);
                self.fragments.take_if(|_| is_last).map_or(Received::Other, Received::Message)
            }
            (OpCode::Ping, true, _) => Received::Ping(payload),
            (OpCode::Pong, true, _) => Received::Other,
            (OpCode::Close, true, _) => Received::Close,
            _ => return Err(BAD_FRAME),
        };
        Ok(Some(received))
    }

    /// Keeps only the memory that an unfinished message needs, and counts it.
    fn settle(&mut self) -> Result<(), Closing> {
        if self.is_remainder {
            self.unread = BytesMut::from(&self.unread[..]);
            self.is_remainder = false;
        }
        let held = self.unread.capacity() + self.fragments.as_ref().map_or(0, BytesMut::capacity);
        let excess = held.saturating_sub(ASSURED_BYTES);
        if excess != self.counted {
            let others = self.total.fetch_sub(self.counted, Relaxed) - self.counted;
            self.total.fetch_add(excess, Relaxed);
            self.counted = excess;
            if excess > 0 && others + excess > TOTAL_BYTES {
                return Err(NO_MEMORY);
            }
        }
        Ok(())
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.total.fetch_sub(self.counted, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    fn frame(kind: OpCode, is_last: bool, payload: &[u8]) -> BytesMut {
        let mut frame = BytesMut::new();
        Parser::write_message(&mut frame, payload, kind, is_last, true);
        frame
    }

    fn messages(inbox: &mut Inbox, bytes: &[u8]) -> Result<Vec<Vec<u8>>, Closing> {
        inbox.extend(bytes);
        let mut messages = Vec::new();
        while let Some(received) = inbox.next()? {
            if let Received::Message(message) = received {
                messages.push(message.to_vec());
            }
        }
        Ok(messages)
    }

    #[test]
    fn frames_out_of_order_or_too_long_close_the_socket() {
        let (start, half) = (frame(OpCode::Text, false, b"a"), vec![0; MESSAGE_BYTES / 2]);
        let more = frame(OpCode::Continue, false, &half);
        for (frames, closing) in [
            (vec![more.clone()], BAD_FRAME),
            (vec![start.clone(), start.clone()], BAD_FRAME),
            (vec![frame(OpCode::Ping, false, b"")], BAD_FRAME),
            (vec![start, more.clone(), more], TOO_LARGE),
        ] {
            assert_eq!(messages(&mut Inbox::new(Total::default()), &frames.concat()), Err(closing));
        }
    }

    #[test]
    fn when_memory_is_short_only_long_messages_are_refused() {
        let total = Total::new(AtomicUsize::new(TOTAL_BYTES));
        let begin = |length| {
            let frame = frame(OpCode::Text, true, &vec![0; length]);
            messages(&mut Inbox::new(total.clone()), &frame[..1400])
        };
        assert_eq!([begin(8000), begin(60_000)], [Ok(Vec::new()), Err(NO_MEMORY)]);
        assert_eq!(total.load(Relaxed), TOTAL_BYTES);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn messages_come_whole_however_they_are_cut_and_leave_no_buffer(
            sent in vec(vec(any::<u8>(), 1..300), 1..5),
            fragment_size in 1..400_usize,
            read_size in 1..900_usize,
        ) {
            let mut bytes = Vec::new();
            for message in &sent {
                let last = (message.len() - 1) / fragment_size;
                for (number, fragment) in message.chunks(fragment_size).enumerate() {
                    let kind = if number == 0 { OpCode::Text } else { OpCode::Continue };
                    bytes.extend(frame(kind, number == last, fragment));
                    bytes.extend(frame(OpCode::Ping, true, b"between"));
                }
            }
            let mut inbox = Inbox::new(Total::default());
            let reads = bytes.chunks(read_size).flat_map(|read| messages(&mut inbox, read).unwrap());
            prop_assert_eq!(reads.collect::<Vec<_>>(), sent);
            prop_assert_eq!((inbox.unread.capacity(), inbox.fragments.is_none()), (0, true));
        }
    }
}
