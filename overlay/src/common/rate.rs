//! Rate limits on the time that is passed in.

use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Rate {
    pub per_second: u32,
    pub burst: u32,
}

/// How far a sender has run ahead of its rate.
#[derive(Clone, Copy, Debug, Default)]
pub struct Budget {
    paid_until: Option<Instant>,
}

impl Budget {
    /// Counts one event. Returns false, and counts nothing, if it would exceed the rate.
    pub fn spend(&mut self, now: Instant, rate: Rate) -> bool {
        self.spend_many(now, rate, 1)
    }

    /// As [`spend`](Self::spend), for `count` events at once.
    pub fn spend_many(&mut self, now: Instant, rate: Rate, count: u32) -> bool {
        let price = Duration::from_secs(1) / rate.per_second;
        let paid_until = self.paid_until.map_or(now, |until| until.max(now)) + price * count;
        let affordable = paid_until <= now + price * rate.burst;
        if affordable {
            self.paid_until = Some(paid_until);
        }
        affordable
    }
}
