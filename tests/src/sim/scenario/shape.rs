//! The sparse overlays of the SAOIBD and ZP2P papers.

use std::sync::Arc;
use std::time::Duration;

use nearpeer_overlay::{Role, internal::Config};
use nearpeer_wire::api::Rank;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::Blind;
use crate::sim::Sim;
use crate::sim::internet::Internet;

const DIALLED_LINKS: usize = 3;
const MAX_LINKS: usize = 32;
/// Kellerer and Schollmeier's κ, which gives a mean degree of 3.
const KAPPA: f64 = 3.48;

/// How nodes come by their links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// The scenario hands each node its neighbours in a random graph with exponential degrees.
    Exponential,
    /// Each node wants three links, to random peers from a cache.
    Random,
}

impl Shape {
    /// An empty network with the caches that this shape needs.
    pub(super) fn network(self, internet: Internet, seed: u64) -> Sim<Internet> {
        let mut sim = Sim::new(internet, seed);
        if self == Self::Random {
            sim.add_caches(&[0], Rank::Random);
        }
        sim
    }
}

/// An ultrapeer with no zone and no domain, which takes its links as they come.
pub(super) fn blind_config(sim: &Sim<Internet>) -> Config {
    Config {
        links: DIALLED_LINKS,
        max_links: MAX_LINKS,
        remote_links: 0,
        routing: Arc::new(Blind),
        use_metric: false,
        revise: false,
        ..sim.plain_config(Role::Ultrapeer)
    }
}

/// The wait before the next of the first nodes joins: the network grows by a tenth a second, and
/// by at most 100 nodes.
pub(super) fn joining_gap(joined: usize) -> Duration {
    Duration::from_secs(10) / joined.clamp(10, 1000) as u32
}

/// Each node's neighbours, by the configuration model, without loops and double links.
pub(super) fn exponential_graph(nodes: usize, rng: &mut StdRng) -> Vec<Vec<usize>> {
    let mut ends = Vec::new();
    for node in 0..nodes {
        let degree = -KAPPA * (1.0 - rng.random::<f64>()).ln();
        ends.extend(std::iter::repeat_n(node, degree as usize));
    }
    ends.shuffle(rng);
    let mut neighbours = vec![Vec::new(); nodes];
    for pair in ends.chunks_exact(2) {
        let (a, b) = (pair[0], pair[1]);
        if a != b && !neighbours[a].contains(&b) {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
    }
    neighbours
}
