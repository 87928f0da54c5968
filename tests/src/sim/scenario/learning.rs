//! What nodes gain from a cache that learns round-trip times (RTTs), in CTAG's scenario.

use anyhow::Result;

use super::ctag::{self, Outcome, Setup};
use super::{mean_of, run_all};
use crate::sim::Report;
use crate::sim::internet::Internet;

const SETUPS: [(&str, Setup); 4] = [
    ("Distance alone", Setup::DISTANCE),
    ("Learning", Setup::LEARNING),
    ("Learning, with reports off", Setup { reports: false, ..Setup::LEARNING }),
    ("Measuring 32", Setup::ROUND_TRIP),
];

/// The scenario on given hosts and round-trip times.
pub fn report(internet: &Internet, seeds: &[u64]) -> Result<Report> {
    ctag::check_hosts(internet)?;
    let outcomes = run_all(&SETUPS, seeds, |(_, setup), seed| ctag::run(internet, setup, seed));
    let row = |((name, _), runs): (&(&str, Setup), &Vec<Outcome>)| {
        vec![
            (*name).to_owned(),
            format!("{:.1}", mean_of(runs, |run| run.end.near_rtt_ms)),
            format!("{:.1}", mean_of(runs, |run| run.probes)),
            format!("{:.1}", mean_of(runs, |run| run.swaps)),
            format!("{:.0}", mean_of(runs, |run| run.bytes_per_s)),
            format!("{} of {}", runs.iter().filter(|run| run.stayed_whole()).count(), runs.len()),
            format!("{:.1}%", mean_of(runs, |run| run.success)),
        ]
    };
    let mut report = Report::default();
    report.table(
        &format!("Learning from round trips: means over {} seeds", seeds.len()),
        &[
            "Set-up",
            "Non-remote RTT, ms",
            "Probes a host",
            "Swaps a host",
            "Sent a node, B/s",
            "Always one piece",
            "Found",
        ],
        SETUPS.iter().zip(&outcomes).map(row),
    );
    Ok(report)
}
