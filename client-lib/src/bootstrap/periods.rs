//! How long a cache is left alone. It is part of the host cache, so that a restart changes nothing.

use std::{net::SocketAddr, time::Duration};

use serde::{Deserialize, Serialize};

use super::host_cache::wall_clock;

/// No cache can ask for more.
pub(super) const LONGEST_PERIOD: Duration = Duration::from_secs(24 * 3600);

/// Released versions skip this part of the file, and theirs lack it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Periods {
    /// Until it ends, the cache is not asked for a list.
    pub access: Pause,
    /// Why, if the cache turned us away.
    pub refusal: Option<String>,
    /// A GWebCache's last list, which stands in for another meanwhile.
    pub hosts: Vec<SocketAddr>,
    /// The seconds that it last asked for between updates.
    pub update_period_s: u32,
    pub last_update: Option<Update>,
}

/// The last GWebCache update sent to a cache.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Update {
    pub addr: SocketAddr,
    /// Until it ends, the cache takes no other.
    pub pause: Pause,
    pub refusal: Option<String>,
}

/// A wait by the wall clock.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Pause {
    until_s: u64,
}

impl Pause {
    pub fn starting_now(length: Duration) -> Self {
        if length.is_zero() {
            return Self::default();
        }
        // Rounded up, since a second early is too early.
        Self { until_s: (wall_clock() + length.min(LONGEST_PERIOD)).as_secs() + 1 }
    }

    /// `None` once it has ended. One that is too long to be ours means that the clock was set back.
    pub fn left(self) -> Option<Duration> {
        let left = Duration::from_secs(self.until_s).checked_sub(wall_clock())?;
        (left <= 2 * LONGEST_PERIOD).then_some(left)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_is_bounded_whatever_a_cache_or_the_file_says() {
        assert_eq!(Pause::starting_now(Duration::ZERO).left(), None);
        let longest = Pause::starting_now(Duration::MAX).left().unwrap();
        assert!(longest <= LONGEST_PERIOD + Duration::from_secs(1));
        assert_eq!(Pause { until_s: u64::MAX }.left(), None);
        assert_eq!(Pause { until_s: 1 }.left(), None);
    }
}
