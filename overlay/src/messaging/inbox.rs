//! The messages that the application has not taken yet.

use std::collections::VecDeque;

use super::{Received, flow::charge};
use crate::LinkId;

/// Relayed messages are dropped beyond this, since their senders cannot be slowed down.
const MAX_WITH_RELAYED: usize = 8 << 20;
/// Credit keeps neighbours below this, unless they come back again and again on new links.
const MAX_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(super) struct Inbox {
    /// Each with the link that is owed credit for it.
    messages: VecDeque<(Received, Option<LinkId>)>,
    bytes: usize,
    lost: u64,
}

impl Inbox {
    /// Returns false if there was no room.
    pub fn push(&mut self, received: Received, creditor: Option<LinkId>) -> bool {
        let limit = if creditor.is_some() { MAX_BYTES } else { MAX_WITH_RELAYED };
        let bytes = self.bytes + charge(&received.data);
        if bytes > limit {
            self.lost += 1;
            return false;
        }
        self.bytes = bytes;
        self.messages.push_back((received, creditor));
        true
    }

    pub fn pop(&mut self) -> Option<(Received, Option<LinkId>)> {
        let (received, creditor) = self.messages.pop_front()?;
        self.bytes -= charge(&received.data);
        Some((received, creditor))
    }

    /// How many were dropped since the last call, if any were.
    pub fn take_losses(&mut self) -> Option<u64> {
        Some(std::mem::take(&mut self.lost)).filter(|lost| *lost > 0)
    }
}
