//! The counters behind `statfile`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nearpeer_wire::gwc::Stats;

use crate::clock::UnixTime;

const MINUTES: usize = 60;

/// GWebCache requests that this process has answered.
#[derive(Default)]
pub struct Counters {
    total: AtomicU64,
    requests: LastHour,
    updates: LastHour,
}

impl Counters {
    pub fn record(&self, now: UnixTime, is_update: bool) {
        self.total.fetch_add(1, Relaxed);
        self.requests.add(now);
        if is_update {
            self.updates.add(now);
        }
    }

    pub fn stats(&self, now: UnixTime) -> Stats {
        Stats {
            requests: self.total.load(Relaxed),
            requests_last_hour: self.requests.sum(now),
            updates_last_hour: self.updates.sum(now),
        }
    }
}

/// One slot a minute. A slot holds its minute in the high half and its count in the low half, so
/// that one atomic step can both restart it and count.
struct LastHour([AtomicU64; MINUTES]);

impl Default for LastHour {
    fn default() -> Self {
        Self([const { AtomicU64::new(0) }; MINUTES])
    }
}

impl LastHour {
    fn add(&self, now: UnixTime) {
        let minute = u64::from(now / 60);
        let count = |slot: u64| Some(if slot >> 32 == minute { slot } else { minute << 32 } + 1);
        // Fails only if `count` gives `None`.
        let _ = self.0[minute as usize % MINUTES].fetch_update(Relaxed, Relaxed, count);
    }

    fn sum(&self, now: UnixTime) -> u64 {
        let is_recent = |slot: &u64| u64::from(now / 60).abs_diff(slot >> 32) < MINUTES as u64;
        let slots = self.0.iter().map(|slot| slot.load(Relaxed));
        slots.filter(is_recent).map(|slot| slot & u64::from(u32::MAX)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_leaves_the_hourly_counts_after_an_hour() {
        let (counters, start) = (Counters::default(), 1_800_000_000);
        let read = |now| {
            let stats = counters.stats(now);
            [stats.requests, stats.requests_last_hour, stats.updates_last_hour]
        };
        counters.record(start, true);
        counters.record(start + 1, false);
        counters.record(start + 600, false);
        assert_eq!(read(start + 3599), [3, 3, 1]);
        counters.record(start + 3600, false);
        assert_eq!(read(start + 3600), [4, 2, 0]);
        assert_eq!(read(start + 7200), [4, 0, 0]);
    }
}
