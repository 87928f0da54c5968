//! Round-trip times (RTTs) as distances, for a node whose cache ranks by latency.
//!
//! The cache's order is a guess, and what the node has measured on its links outranks it. The
//! node's own slowness is taken off first, or every peer not yet tried would seem better than those
//! that it has.

use std::time::Duration;

/// A typical route's distance for each millisecond of a round trip.
const KM_PER_MS: f32 = 60.0;
/// A round trip within one place, until the node has measured its own.
const USUAL_BASE_MS: f32 = 4.0;
/// More than this is not a slow access link, but a wrong place.
const MOST_BASE_MS: f32 = 44.0;
/// RTTs are rounded down to this, so that jitter swaps no link.
const BAND_MS: f32 = 5.0;

#[derive(Clone, Copy)]
pub(super) struct RttScale {
    base_ms: f32,
}

impl RttScale {
    /// From the distances and RTTs of near peers.
    pub fn fit(samples: impl Iterator<Item = (u32, Duration)>) -> Self {
        let mut excesses: Vec<_> =
            samples.map(|(km, rtt)| milliseconds(rtt) - km as f32 / KM_PER_MS).collect();
        excesses.sort_unstable_by(f32::total_cmp);
        let median = excesses.get(excesses.len().saturating_sub(1) / 2);
        Self { base_ms: median.map_or(USUAL_BASE_MS, |ms| ms.clamp(0.0, MOST_BASE_MS)) }
    }

    /// The distance that takes this long.
    pub fn km(self, rtt: Duration) -> u32 {
        let bands = ((milliseconds(rtt) - self.base_ms) / BAND_MS).floor().max(0.0);
        (bands * BAND_MS * KM_PER_MS) as u32
    }
}

fn milliseconds(time: Duration) -> f32 {
    time.as_secs_f32() * 1000.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_access_link_makes_no_peer_seem_far() {
        for own_ms in [0, 30] {
            let rtt = |ms: u64| Duration::from_millis(own_ms + ms);
            let samples = [(0, 2), (0, 3), (600, 13), (0, 84)];
            let scale = RttScale::fit(samples.into_iter().map(|(km, ms)| (km, rtt(ms))));
            assert_eq!([2, 7, 14, 84].map(|ms| scale.km(rtt(ms))), [0, 0, 600, 4800]);
        }
    }
}
