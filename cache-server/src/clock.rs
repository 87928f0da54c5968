//! Wall-clock time, as the directory and the database count it.

use std::time::{SystemTime, UNIX_EPOCH};

/// Seconds since 1970.
pub type UnixTime = u32;

pub fn now() -> UnixTime {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    UnixTime::try_from(since_epoch.as_secs()).unwrap_or(UnixTime::MAX)
}
