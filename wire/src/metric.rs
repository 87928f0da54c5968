//! The P2P metric.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How good a peer is to connect to, from 0 (never hand it out) to 1, in steps of 0.0001.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
pub struct Metric(u16);

/// The error for a number that is not between 0 and 1, as a [`Metric`] must be.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("a metric lies between 0 and 1, and {0} does not")]
pub struct MetricError(f64);

const STEPS: u16 = 10_000;

impl Metric {
    /// The metric of a leaf or a freeloader, which a cache answers but never lists to others.
    pub const ZERO: Self = Self(0);
    /// What a peer that reports no metric is taken to have.
    pub const NEUTRAL: Self = Self(STEPS / 2);
    /// The best metric, 1.
    pub const MAX: Self = Self(STEPS);

    /// Rounds to the nearest step, but never down to zero.
    pub fn new(value: f64) -> Result<Self, MetricError> {
        if !(0.0..=1.0).contains(&value) {
            return Err(MetricError(value));
        }
        let steps = (value * f64::from(STEPS)).round() as u16;
        if steps == 0 && value > 0.0 {
            return Ok(Self(1));
        }
        Ok(Self(steps))
    }

    /// The value, from 0 to 1.
    pub fn get(self) -> f64 {
        f64::from(self.0) / f64::from(STEPS)
    }

    /// The value in ten-thousandths, as it is sent and stored.
    #[doc(hidden)]
    #[inline]
    pub fn steps(self) -> u16 {
        self.0
    }

    /// The metric of `steps` ten-thousandths, or `None` if that is more than 1.
    #[doc(hidden)]
    pub fn from_steps(steps: u16) -> Option<Self> {
        (steps <= STEPS).then_some(Self(steps))
    }
}

impl TryFrom<f64> for Metric {
    type Error = MetricError;

    fn try_from(value: f64) -> Result<Self, MetricError> {
        Self::new(value)
    }
}

impl From<Metric> for f64 {
    fn from(metric: Metric) -> f64 {
        metric.get()
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.get(), f)
    }
}

impl fmt::Debug for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.get(), f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tiny_metric_is_not_zero() {
        assert_eq!(Metric::new(1e-9).unwrap().get(), 0.0001);
        assert_eq!(Metric::new(0.0).unwrap(), Metric::ZERO);
    }

    #[test]
    fn a_metric_prints_as_its_value() {
        let metric = Metric::new(0.8125).unwrap();
        assert_eq!(format!("{metric} {metric:?}"), "0.8125 0.8125");
        assert_eq!(format!("{metric:.1} {metric:>5.2?}"), "0.8  0.81");
    }

    #[test]
    fn values_outside_the_range_are_refused() {
        for value in [-0.1, 1.0001, f64::NAN, f64::INFINITY] {
            assert!(Metric::new(value).is_err(), "{value}");
        }
    }
}
