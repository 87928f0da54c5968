//! What happened in one region over some time, as sums that add up across steps and replicas.

use std::ops::{AddAssign, Index, IndexMut};

use crate::directory::Neighbour;

/// Listed peers, the sum of their AM + 1, those with a distance, and the sum of that.
const NEARNESS: usize = 4;

#[derive(Clone, Copy)]
pub enum Sum {
    Joins = 0,
    Leaves = 1,
    Requests = 2,
    Sampled = 3,
    /// The first of the nearness sums of the sampled answers.
    Given = 4,
    /// The same, of random answers to the same askers.
    Random = 4 + NEARNESS as isize,
}

/// The sums' columns in the database, in order.
pub const COLUMNS: [&str; 4 + 2 * NEARNESS] = [
    "joins",
    "leaves",
    "requests",
    "sampled",
    "given_peers",
    "given_am",
    "given_placed",
    "given_km",
    "random_peers",
    "random_am",
    "random_placed",
    "random_km",
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The most that were counted, so replicas that count the same peers do not add up.
    pub peers: u64,
    pub sums: [u64; COLUMNS.len()],
}

impl Tally {
    /// An answer's near peers, beside a random answer.
    pub fn sample(given: &[Neighbour], random: &[Neighbour]) -> Self {
        let mut tally = Self::default();
        tally[Sum::Sampled] = 1;
        for (first, answer) in [(Sum::Given, given), (Sum::Random, random)] {
            for peer in answer.iter().filter(|peer| !peer.remote) {
                let km = peer.distance_km;
                let terms = [1, (peer.am.get() + 1) as u32, km.is_some().into(), km.unwrap_or(0)];
                tally.sums[first as usize..]
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, term)| *sum += u64::from(term));
            }
        }
        tally
    }

    /// Mean AM and mean distance, for [`Sum::Given`] or [`Sum::Random`].
    pub fn means(&self, first: Sum) -> (Option<f64>, Option<f64>) {
        let [peers, am, placed, km] = std::array::from_fn(|n| self.sums[first as usize + n] as f64);
        ((peers > 0.0).then(|| am / peers - 1.0), (placed > 0.0).then(|| km / placed))
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.peers = self.peers.max(other.peers);
        self.sums
            .iter_mut()
            .zip(other.sums)
            .for_each(|(sum, more)| *sum = sum.saturating_add(more));
    }
}

impl Index<Sum> for Tally {
    type Output = u64;

    fn index(&self, sum: Sum) -> &u64 {
        &self.sums[sum as usize]
    }
}

impl IndexMut<Sum> for Tally {
    fn index_mut(&mut self, sum: Sum) -> &mut u64 {
        &mut self.sums[sum as usize]
    }
}
