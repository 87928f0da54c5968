//! The two messages by which a node finds out whether it can be reached.

use super::{Body, Message};

const REQUEST: u8 = 0xb8;
const DONE: u8 = 0xb9;

/// Neither has a payload, and neither is relayed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallBack {
    /// Asks a neighbour that [offered it](super::Offer::calls_back) to call the address that the link
    /// came from, at the port that its handshake named.
    Request,
    /// The call is over, however it went. The asker knows whether it arrived.
    Done,
}

impl CallBack {
    /// `None` for any other message.
    pub fn of(message: &Message) -> Option<Self> {
        match message.body {
            Body::Other { kind: REQUEST } => Some(Self::Request),
            Body::Other { kind: DONE } => Some(Self::Done),
            _ => None,
        }
    }
}

impl From<CallBack> for Message {
    fn from(call_back: CallBack) -> Self {
        let kind = match call_back {
            CallBack::Request => REQUEST,
            CallBack::Done => DONE,
        };
        Self { guid: [0; 16], ttl: 1, hops: 0, body: Body::Other { kind } }
    }
}
