//! Flow control on one lane of one link: a sender may be one window ahead of the receiver.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_wire::gnutella::{AppMessage, Body, Lane, Message};

use super::Overdrawn;
use crate::{LinkId, common::context::Context};

// Both ends count with these two, so they are part of the wire format.
const WINDOW: usize = 128 * 1024;
/// Charged for each message beside its bytes, so that empty ones are not free.
const OVERHEAD: usize = 256;

/// Credit goes back in lumps of this size. The rest of the window still fits the largest message.
const LEAST_CREDIT: usize = WINDOW / 4;
const MAX_WAITING: usize = 2 << 20;
/// Well below the time that duplicates are remembered, or a late copy would count as new.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// How much of the window a message takes.
pub(super) fn charge(data: &[u8]) -> usize {
    data.len() + OVERHEAD
}

pub(super) struct Flow {
    link: LinkId,
    lane: Lane,
    /// How much more may be sent.
    credit: usize,
    waiting: VecDeque<Waiting>,
    waiting_bytes: usize,
    /// Received, and not yet dealt with.
    held: usize,
    /// Dealt with, and not yet given back as credit.
    owed: usize,
}

struct Waiting {
    message: Message,
    charge: usize,
    since: Instant,
}

impl Flow {
    pub fn new(link: LinkId, lane: Lane) -> Self {
        let waiting = VecDeque::new();
        Self { link, lane, credit: WINDOW, waiting, waiting_bytes: 0, held: 0, owed: 0 }
    }

    /// Whether a message of this charge would go out at once.
    pub fn has_credit_for(&self, charge: usize) -> bool {
        self.waiting.is_empty() && charge <= self.credit
    }

    /// Sends a message now or once there is credit. It is dropped if too much waits already.
    pub fn send(&mut self, now: Instant, message: Message, context: &mut Context) {
        let Body::App(body) = &message.body else { return };
        let charge = charge(body.data());
        if self.waiting_bytes + charge <= MAX_WAITING {
            self.waiting_bytes += charge;
            self.waiting.push_back(Waiting { message, charge, since: now });
        }
        self.flush(now, context);
    }

    pub fn add_credit(&mut self, now: Instant, bytes: usize, context: &mut Context) {
        self.credit = self.credit.saturating_add(bytes).min(WINDOW);
        self.flush(now, context);
    }

    /// Counts a message that is kept until the application takes it.
    pub fn admit(&mut self, charge: usize) -> Result<(), Overdrawn> {
        self.held += charge;
        if self.held > WINDOW { Err(Overdrawn) } else { Ok(()) }
    }

    /// Notes that a received message has been dealt with.
    pub fn release(&mut self, charge: usize, context: &mut Context) {
        self.held = self.held.saturating_sub(charge);
        self.owed += charge;
        if self.owed >= LEAST_CREDIT {
            let credit = AppMessage::Credit(self.lane, std::mem::take(&mut self.owed) as u32);
            let body = Body::App(Arc::new(credit));
            context.send(self.link, Message { guid: [0; 16], ttl: 1, hops: 0, body });
        }
    }

    fn flush(&mut self, now: Instant, context: &mut Context) {
        let is_stale = |waiting: &Waiting| now >= waiting.since + LONGEST_WAIT;
        while let Some(next) =
            self.waiting.pop_front_if(|next| next.charge <= self.credit || is_stale(next))
        {
            self.waiting_bytes -= next.charge;
            if !is_stale(&next) {
                self.credit -= next.charge;
                context.send(self.link, next.message);
            }
        }
    }
}
