//! The experiments of docs/background/evaluation.md.

pub mod cross_layer;
pub mod ctag;
pub mod learning;
pub mod saoibd;
pub mod shape;
pub mod shipped;
mod workload;
pub mod zp2p;

use std::net::IpAddr;

use nearpeer_client::routing::RoutingMetric;
use nearpeer_client::{ContentHash, Item, Peer};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rayon::prelude::*;

use super::Search;

/// The baseline's routing metric: every peer is as near as any other.
#[derive(Debug)]
pub struct Blind;

impl RoutingMetric for Blind {
    fn cost(&self, _own: IpAddr, _peer: &Peer) -> Option<u32> {
        Some(0)
    }
}

/// An item that a search for its name finds, and no other search does.
pub fn item(number: usize) -> Item {
    Item::new(&format!("{number:06}item"), 1 << 20, ContentHash((number as u128).to_be_bytes()))
}

/// Randomness for who does what and when. It is apart from the engine's and the underlay's, so
/// that the set-ups under comparison face the same script.
fn script_rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(!seed)
}

/// Not a number where there are no values.
fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(s, n), value| (s + value, n + 1.0));
    sum / count
}

/// The mean over the runs in which the figure exists.
fn mean_of<T>(runs: &[T], figure: impl Fn(&T) -> f64) -> f64 {
    mean(runs.iter().map(figure).filter(|value| !value.is_nan()))
}

fn percent(cases: impl IntoIterator<Item = bool>) -> f64 {
    100.0 * mean(cases.into_iter().map(f64::from))
}

fn success_percent(searches: &[Search]) -> f64 {
    percent(searches.iter().map(|search| search.response.is_some()))
}

fn response_ms(searches: &[Search]) -> impl Iterator<Item = f64> {
    searches.iter().filter_map(|search| Some(search.response?.as_secs_f64() * 1e3))
}

/// Runs every set-up with every seed, on all cores. The results are in order, by set-up.
fn run_all<S: Sync, T: Send>(
    setups: &[S],
    seeds: &[u64],
    run: impl Fn(&S, u64) -> T + Sync,
) -> Vec<Vec<T>> {
    setups
        .par_iter()
        .map(|setup| seeds.par_iter().map(|&seed| run(setup, seed)).collect())
        .collect()
}
