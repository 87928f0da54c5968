//! Whether the round trip of a caller's TCP handshake is to be believed.
//!
//! It is evidence only if the cache's own place is right. If that is wrong, every caller near its
//! true place seems to beat light, so the rule rests while many callers do.

use std::{
    net::IpAddr,
    sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    time::{Duration, Instant},
};

use tracing::warn;

use super::Service;
use crate::{
    directory::latency::Handshake,
    limits::buckets::{Buckets, Scope},
};

/// The cache's place is judged anew after this many votes.
const WINDOW: u32 = 500;
/// Far more than the share of callers that address data misplaces.
const MOST_TOO_QUICK: u32 = WINDOW / 4;
/// A subnet has one vote in this time, so that one misplaced caller cannot outvote all others.
const VOTE_EVERY: Duration = Duration::from_secs(3600);

pub struct HandshakeRecord {
    votes: Buckets,
    timed: AtomicU32,
    too_quick: AtomicU32,
    doubts_own_place: AtomicBool,
    has_warned: AtomicBool,
}

impl HandshakeRecord {
    pub fn new() -> Self {
        Self {
            votes: Buckets::new(Scope::Subnet, VOTE_EVERY, 1),
            timed: AtomicU32::new(0),
            too_quick: AtomicU32::new(0),
            doubts_own_place: AtomicBool::new(false),
            has_warned: AtomicBool::new(false),
        }
    }

    fn add_vote(&self, is_too_quick: bool) {
        self.too_quick.fetch_add(is_too_quick.into(), Relaxed);
        if self.timed.fetch_add(1, Relaxed) + 1 == WINDOW {
            self.timed.store(0, Relaxed);
            let doubts = self.too_quick.swap(0, Relaxed) > MOST_TOO_QUICK;
            self.doubts_own_place.store(doubts, Relaxed);
            if doubts && !self.has_warned.swap(true, Relaxed) {
                warn!(
                    "many callers connect faster than light would from their places, so this \
                     cache's own place seems wrong, and handshakes are ignored while that lasts; \
                     check --public-address with `nearpeer locate`, and correct it with --sites"
                );
            }
        }
    }
}

impl Service {
    /// What a handshake of `rtt` with a caller that connected directly can tell.
    pub fn handshake(&self, caller: IpAddr, rtt: Duration) -> Option<Handshake> {
        let state = self.state();
        let locator = state.directory.locator();
        let cache = locator.locate(self.policy.handshakes_at?);
        let handshake = Handshake { cache, rtt_ms: rtt.as_secs_f32() * 1000.0 };
        if self.handshakes.votes.allow(caller, 1, Instant::now()) {
            self.handshakes.add_vote(handshake.rules_out(locator.locate(caller)));
        }
        (!self.handshakes.doubts_own_place.load(Relaxed)).then_some(handshake)
    }
}
