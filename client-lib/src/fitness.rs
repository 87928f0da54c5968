//! The P2P metric's formula.

use crate::Metric;

/// What the P2P metric is made of: W = f · (β · energy + (1 − β) · links / most links).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fitness {
    /// Remaining energy, from 0 to 1. Mains power counts as 1.
    pub energy: f64,
    /// A peer that shares nothing has metric 0.
    pub freeloader: bool,
    /// Links to ultrapeers.
    pub links: usize,
    /// The number of links that earns the full share: 4 by default.
    pub most_links: usize,
    /// The weight of energy against links: 0.7 by default.
    pub beta: f64,
}

impl Default for Fitness {
    fn default() -> Self {
        Self { energy: 1.0, freeloader: false, links: 0, most_links: 4, beta: 0.7 }
    }
}

impl Fitness {
    /// The metric. Values outside their ranges count as the nearest end.
    pub fn metric(&self) -> Metric {
        let linked = (self.links as f64 / self.most_links.max(1) as f64).min(1.0);
        let beta = self.beta.clamp(0.0, 1.0);
        let value = beta * self.energy.clamp(0.0, 1.0) + (1.0 - beta) * linked;
        Metric::new(value.min(1.0)).ok().filter(|_| !self.freeloader).unwrap_or(Metric::ZERO)
    }
}
