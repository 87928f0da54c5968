//! The time, as the directory and the database count it.
//!
//! It runs on the monotonic clock and is steered by the database's, so all processes on a database
//! agree whatever their machines say. A step of the database's clock is ignored until it has lasted
//! for [`SETTLE`]. Before a database is opened, the system's clock stands in for it.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use parking_lot::Mutex;
use tracing::warn;

/// Seconds since 1970.
pub type UnixTime = u32;

/// How long a step must last to be believed.
pub const SETTLE: Duration = Duration::from_secs(60);
/// A smaller difference is drift, and is evened out.
const STEP_MS: i64 = 2000;
/// A reading that took longer says too little.
const SLOWEST_READING: Duration = Duration::from_secs(1);
/// How long after a step forward the times from before it are still moved along.
const LEAP_MEMORY: Duration = Duration::from_secs(600);
/// How far ahead a stored time may be before it counts as wrong.
const FUTURE_SLACK_S: u32 = 5;

static CLOCK: LazyLock<Clock> = LazyLock::new(|| {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Clock::new(Instant::now(), millis(since_epoch))
});

pub fn now() -> UnixTime {
    CLOCK.at(Instant::now())
}

/// The latest time that can be right at `now`.
pub fn latest_plausible(now: UnixTime) -> UnixTime {
    now.saturating_add(FUTURE_SLACK_S)
}

/// Takes the time of a database that has just been opened.
pub fn set(reading: Reading) {
    let step_ms = CLOCK.set(reading);
    if step_ms.abs() > 1000 * i64::from(FUTURE_SLACK_S) {
        let seconds = step_ms / 1000;
        warn!("the database's clock is {seconds:+} s from this machine's; going by the database's");
    }
}

/// Steers by the database's time. Returns true if this made the clock step.
pub fn steer(reading: Reading) -> bool {
    CLOCK.steer(reading)
}

/// The seconds by which the clock has lately stepped forward, or 0.
pub fn recent_leap() -> u32 {
    CLOCK.recent_leap(Instant::now())
}

/// What a database said the time was.
#[derive(Clone, Copy)]
pub struct Reading {
    pub unix_ms: i64,
    pub asked: Instant,
    pub answered: Instant,
}

struct Clock {
    origin: Instant,
    /// The Unix time of `origin`.
    origin_ms: AtomicI64,
    steps: Mutex<Steps>,
}

#[derive(Default)]
struct Steps {
    /// A step that is not believed yet: when it was first seen, and its milliseconds.
    doubted: Option<(Instant, i64)>,
    /// The last one that was.
    taken: Option<(Instant, i64)>,
}

fn millis(time: Duration) -> i64 {
    i64::try_from(time.as_millis()).unwrap_or(i64::MAX)
}

impl Clock {
    fn new(origin: Instant, unix_ms: i64) -> Self {
        Self { origin, origin_ms: AtomicI64::new(unix_ms), steps: Mutex::default() }
    }

    fn unix_ms(&self, instant: Instant) -> i64 {
        let origin_ms = self.origin_ms.load(Relaxed);
        match instant.checked_duration_since(self.origin) {
            Some(later) => origin_ms + millis(later),
            None => origin_ms - millis(self.origin - instant),
        }
    }

    fn at(&self, instant: Instant) -> UnixTime {
        UnixTime::try_from(self.unix_ms(instant).max(0) / 1000).unwrap_or(UnixTime::MAX)
    }

    fn error_ms(&self, Reading { unix_ms, asked, answered }: Reading) -> i64 {
        unix_ms - self.unix_ms(asked + (answered - asked) / 2)
    }

    fn set(&self, reading: Reading) -> i64 {
        let error_ms = self.error_ms(reading);
        // A slow answer must not spoil a clock that agrees with it.
        if error_ms.abs() > millis(reading.answered - reading.asked) {
            self.origin_ms.fetch_add(error_ms, Relaxed);
        }
        error_ms
    }

    fn steer(&self, reading: Reading) -> bool {
        if reading.answered - reading.asked > SLOWEST_READING {
            return false;
        }
        let (error_ms, mut steps) = (self.error_ms(reading), self.steps.lock());
        if error_ms.abs() <= STEP_MS {
            steps.doubted = None;
            self.origin_ms.fetch_add(error_ms / 8, Relaxed);
            return false;
        }
        let seconds = error_ms / 1000;
        match steps.doubted.filter(|(_, step_ms)| (error_ms - step_ms).abs() <= STEP_MS) {
            None => {
                if steps.doubted.is_none() {
                    warn!("the clock has stepped by {seconds:+} s; ignoring that unless it lasts");
                }
                steps.doubted = Some((reading.answered, error_ms));
                false
            }
            Some((since, _)) if reading.answered - since < SETTLE => false,
            Some(_) => {
                warn!(
                    "the clock's step of {seconds:+} s has lasted; using the new time from now on"
                );
                *steps = Steps { doubted: None, taken: Some((reading.answered, error_ms)) };
                self.origin_ms.fetch_add(error_ms, Relaxed);
                true
            }
        }
    }

    fn recent_leap(&self, now: Instant) -> u32 {
        let recent = self.steps.lock().taken.filter(|(when, _)| now - *when < LEAP_MEMORY);
        recent.and_then(|(_, step_ms)| u32::try_from(step_ms / 1000).ok()).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: i64 = 1_800_000_000;
    const MONTH: i64 = 30 * 86_400;

    fn new_clock() -> Clock {
        Clock::new(Instant::now(), START * 1000)
    }

    fn after(clock: &Clock, seconds: i64) -> Instant {
        clock.origin + Duration::from_secs(seconds as u64)
    }

    /// Steers once a second by a reference that is `ahead`, and returns the number of steps.
    fn run(clock: &Clock, seconds: std::ops::Range<i64>, ahead: i64) -> usize {
        let steps = seconds.filter(|second| {
            let (at, unix_ms) = (after(clock, *second), (START + second + ahead) * 1000);
            clock.steer(Reading { unix_ms, asked: at, answered: at })
        });
        steps.count()
    }

    fn ahead_at(clock: &Clock, second: i64) -> i64 {
        i64::from(clock.at(after(clock, second) + Duration::from_millis(500))) - START - second
    }

    #[test]
    fn brief_steps_are_ignored_however_many_there_are() {
        let clock = new_clock();
        for (round, ahead) in (0..).zip([MONTH, 0, MONTH, -MONTH, 10, 0]) {
            assert_eq!(run(&clock, round * 50..(round + 1) * 50, ahead), 0);
            assert_eq!(ahead_at(&clock, (round + 1) * 50), 0);
        }
    }

    #[test]
    fn a_lasting_step_is_taken_once_in_either_direction() {
        let clock = new_clock();
        assert_eq!((run(&clock, 0..100, MONTH), ahead_at(&clock, 100)), (1, MONTH));
        assert_eq!(i64::from(clock.recent_leap(after(&clock, 100))), MONTH);
        assert_eq!(clock.recent_leap(after(&clock, 1000)), 0);
        assert_eq!((run(&clock, 100..200, -5), ahead_at(&clock, 200)), (1, -5));
        assert_eq!(clock.recent_leap(after(&clock, 200)), 0);
    }

    #[test]
    fn drift_is_evened_out_and_a_slow_answer_is_no_evidence() {
        let clock = new_clock();
        assert_eq!((run(&clock, 0..50, 1), ahead_at(&clock, 50)), (0, 1));
        for second in (50..500).step_by(10) {
            let (asked, answered) = (after(&clock, second), after(&clock, second + 9));
            assert!(!clock.steer(Reading { unix_ms: (START + second) * 1000, asked, answered }));
        }
        assert_eq!(ahead_at(&clock, 500), 1);
    }
}
