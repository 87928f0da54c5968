//! Draws peers from a tier of equally near ones, weighted by metric.

use nearpeer_wire::Metric;
use rand::Rng;

use super::{
    picks::{Obstacle, Picks},
    tier::Tier,
};
use crate::directory::index::group::Candidate;

/// Up to this many slots, a tier is read whole. Less than a chunk, so it has no hole: see `dense_pieces`.
const SMALL_TIER: usize = 40;
/// The most peers of a large tier that are read at once, or rejected for one draw.
const BATCH: usize = 16;

/// Fills `picks` from one tier after another.
pub struct Sampler<'a, 'r, R> {
    pub picks: Picks<Candidate<'a>>,
    /// Drawing stops at this many peers.
    pub goal: usize,
    top_weight: u32,
    candidates: Vec<Candidate<'a>>,
    rng: &'r mut R,
}

/// Candidates rejected in a row, and one of them, chosen by weight, to take if the run gets too long.
#[derive(Default)]
struct Rejected<'a> {
    count: usize,
    weight: u32,
    reserve: Option<Candidate<'a>>,
}

impl<'a, 'r, R: Rng> Sampler<'a, 'r, R> {
    /// No peer has a metric above `top`.
    pub fn new(picks: Picks<Candidate<'a>>, top: Metric, rng: &'r mut R) -> Self {
        let candidates = Vec::with_capacity(SMALL_TIER);
        Self { picks, goal: 0, top_weight: weight(top), candidates, rng }
    }

    pub fn is_done(&self) -> bool {
        self.picks.list().len() >= self.goal
    }

    /// Picks from `tier` until the goal is met or the tier has no eligible peer left.
    pub fn take_from(&mut self, tier: &mut Tier<'a>) {
        let mut rejected = Rejected::default();
        while tier.slots() > SMALL_TIER && !self.is_done() {
            self.read_batch(tier);
            self.take_from_batch(tier, &mut rejected);
        }
        if tier.slots() > 0 && !self.is_done() {
            self.take_from_small(tier);
        }
    }

    /// Reads several peers before it judges any, so that their cache misses overlap.
    fn read_batch(&mut self, tier: &Tier<'a>) {
        let mut slots = [None; BATCH];
        let slots = &mut slots[..BATCH.min(self.goal - self.picks.list().len() + 1)];
        slots.fill_with(|| tier.slot(below(tier.slots() as u32, self.rng) as usize));
        self.candidates.clear();
        for (group, slot) in slots.iter().flatten() {
            if let Some(candidate) = group.candidate(*slot) {
                self.candidates.push(candidate);
            }
        }
    }

    /// Each obstacle is cut out of the tier, so a crowded prefix costs one draw, not many.
    fn take_from_batch(&mut self, tier: &mut Tier<'a>, rejected: &mut Rejected<'a>) {
        while let Some(read) = self.candidates.pop() {
            let Some(candidate) = self.sample(read, rejected) else { continue };
            match self.picks.add(candidate) {
                Ok(()) if self.is_done() => return,
                Ok(()) => {}
                Err(Obstacle::Block(block)) => return tier.cut(|group| group.slots_of(block)),
                Err(Obstacle::Itself) => tier.cut(|group| candidate.slots_in(group)),
            }
        }
    }

    /// Rejection sampling, in bounded time.
    #[inline]
    fn sample(
        &mut self,
        candidate: Candidate<'a>,
        rejected: &mut Rejected<'a>,
    ) -> Option<Candidate<'a>> {
        let weight = weight(candidate.metric);
        if weight >= self.top_weight || below(self.top_weight, self.rng) < weight {
            rejected.count = 0;
            rejected.weight = 0;
            return Some(candidate);
        }
        rejected.count += 1;
        rejected.weight += weight;
        if below(rejected.weight, self.rng) < weight {
            rejected.reserve = Some(candidate);
        }
        if rejected.count < BATCH { None } else { std::mem::take(rejected).reserve }
    }

    fn take_from_small(&mut self, tier: &Tier<'a>) {
        self.candidates.clear();
        for (group, span) in tier.spans() {
            group.list_candidates(span.clone(), &mut self.candidates);
        }
        let (mut total, mut top) = (0, 0);
        for candidate in &self.candidates {
            let weight = weight(candidate.metric);
            total += weight;
            top = top.max(weight);
        }
        while total > 0 && !self.is_done() {
            let winner = weighted_index(&self.candidates, total, top, self.rng);
            let candidate = self.candidates.swap_remove(winner);
            total -= weight(candidate.metric);
            // A tier is often one prefix, and is done as soon as that is capped.
            if let Err(Obstacle::Block(block)) = self.picks.add(candidate)
                && tier.lies_within(block)
            {
                return;
            }
        }
    }
}

fn weight(metric: Metric) -> u32 {
    u32::from(metric.steps()).max(1)
}

/// A random number below `bound`. A bias of at most one in 2^32 spares it a division and a loop.
fn below(bound: u32, rng: &mut impl Rng) -> u32 {
    ((u128::from(rng.next_u64()) * u128::from(bound)) >> 64) as u32
}

/// Picks an index by weight. One round of rejection sampling usually succeeds; otherwise it walks
/// the running sum of the weights. Each method is exact, so the two together are too.
#[inline]
fn weighted_index(candidates: &[Candidate], total: u32, top: u32, rng: &mut impl Rng) -> usize {
    let tried = below(candidates.len() as u32, rng) as usize;
    let tried_weight = weight(candidates[tried].metric);
    if tried_weight == top || below(top, rng) < tried_weight {
        return tried;
    }
    let (ticket, mut passed) = (below(total, rng), 0);
    let holds_ticket = |candidate: &Candidate| {
        passed += weight(candidate.metric);
        ticket < passed
    };
    candidates.iter().position(holds_ticket).unwrap_or(tried)
}
