//! What a caller's round trips say about the caller itself: how slow it is, and where.

use nearpeer_rir::Location;

use crate::directory::latency::predicted_ms;

/// Beyond this distance, routes differ too much to say anything about one end.
const NEAR_KM: u32 = 2000;
/// A slower link than this is more likely a wrong place.
pub const MOST_OFFSET_MS: f32 = 40.0;
/// Added to both sides of a ratio, so that jitter on short round trips counts for little.
const DAMPING_MS: f32 = 20.0;
/// A detour explains a slow round trip, but nothing explains a quick one.
const TOO_QUICK_WEIGHT: f32 = 2.0;
/// Another place must fit clearly better than those that the caller has.
const INCUMBENT_FACTOR: f32 = 0.75;

/// A round trip to a peer whose place is known.
#[derive(Clone, Copy)]
pub struct Sample {
    pub place: Location,
    pub rtt_ms: f32,
}

impl Sample {
    pub fn km_from(&self, caller: Location) -> u32 {
        caller.distance_km(&self.place).unwrap_or(0)
    }

    /// By how much it is slower than predicted for a caller at that place.
    pub fn excess_ms(&self, caller: Location) -> f32 {
        self.rtt_ms - predicted_ms(self.km_from(caller))
    }
}

/// The lower of two middle values, and 0 of none.
pub fn median(mut values: Vec<f32>) -> f32 {
    values.sort_unstable_by(f32::total_cmp);
    values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0.0)
}

/// Up to what distance samples count as near: [`NEAR_KM`], or else that of the nearest.
pub fn near_km<'a>(samples: impl Iterator<Item = &'a Sample>, caller: Location) -> u32 {
    samples.map(|sample| sample.km_from(caller)).min().unwrap_or(0).max(NEAR_KM)
}

/// The place that explains `samples` best.
pub fn best_place(
    samples: &[Sample],
    incumbents: impl Iterator<Item = Location>,
    others: impl Iterator<Item = Location>,
) -> Option<Location> {
    let weighted = incumbents.map(|place| (place, INCUMBENT_FACTOR));
    weighted
        .chain(others.map(|place| (place, 1.0)))
        .filter(|(place, _)| place.cell.is_some())
        .map(|(place, factor)| (place, factor * misfit(samples, place)))
        .min_by(|(_, a), (_, b)| a.total_cmp(b))
        .map(|(place, _)| place)
}

fn misfit(samples: &[Sample], place: Location) -> f32 {
    let excesses: Vec<_> = samples.iter().map(|sample| sample.excess_ms(place)).collect();
    let offset_ms = median(excesses.clone()).clamp(0.0, MOST_OFFSET_MS);
    let error = |(sample, excess_ms): (&Sample, f32)| {
        let model_ms = sample.rtt_ms - excess_ms + offset_ms;
        let error = ((sample.rtt_ms + DAMPING_MS) / (model_ms + DAMPING_MS)).ln();
        if error < 0.0 { -error * TOO_QUICK_WEIGHT } else { error }
    };
    samples.iter().zip(excesses).map(error).sum()
}
