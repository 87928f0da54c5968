//! The tables of docs/background/locality.md.

use std::path::PathBuf;

use anyhow::Result;
use clap::value_parser;
use nearpeer_tests::latency::Latencies;
use nearpeer_tests::locality::Locality;
use nearpeer_tests::locality::learning::{Learning, REPORTS, Scores};

#[derive(clap::Args)]
pub struct Args {
    /// A table with a column of public IP addresses; none is ever contacted
    #[arg(value_name = "HOSTS.csv")]
    hosts: PathBuf,
    /// A square matrix of round-trip times in ms, in the hosts' order; empty means unmeasured
    #[arg(value_name = "RTT.csv")]
    matrix: PathBuf,
    /// Neighbours that each host asks for
    #[arg(long, default_value_t = 8, value_parser = value_parser!(u8).range(1..=100))]
    neighbours: u8,
    /// How often each host asks; the server breaks ties at random
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u16).range(1..))]
    rounds: u16,
    /// The first seed of the table on learning
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many seeds that table is run with; each puts the cache at a random host
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u16).range(1..=1000))]
    runs: u16,
}

pub fn run(args: &Args) -> Result<()> {
    let data = Latencies::read(&args.hosts, &args.matrix)?;
    let result = Locality::measure(&data, args.neighbours.into(), args.rounds.into())?;
    let hosts = data.hosts().len();
    println!("{hosts} hosts, {} neighbours each, {} rounds\n", args.neighbours, args.rounds);
    println!("| Choice of neighbours | Mean RTT, ms | Gap closed |\n|---|--:|--:|");
    for (choice, ms) in [
        ("Random, expected", result.blind_ms),
        ("`rank=random`", result.random_ms),
        ("`rank=am`", result.am_ms),
        ("`rank=geo`", result.geo_ms),
        ("Best possible", result.best_ms),
    ] {
        println!("| {choice} | {ms:.1} | {:.1}% |", 100.0 * result.gap_closed(ms));
    }
    let seeds: Vec<_> = (0..args.runs).map(|run| args.seed.wrapping_add(run.into())).collect();
    println!("\nLearning from round trips: gap closed, means over {} seeds\n", args.runs);
    print_learning(&Learning::measure(&data, args.neighbours.into(), &seeds));
    Ok(())
}

fn print_learning(result: &Learning) {
    let row = |name: &str, cell: &dyn Fn(&Scores) -> Option<String>| {
        let cells = [&result.geography, &result.reports, &result.with_handshake]
            .map(|scores| cell(scores).unwrap_or_else(|| "-".into()));
        println!("| {name} | {} |", cells.join(" | "));
    };
    let percent = |share: Option<f64>| share.map(|share| format!("{:.1}%", 100.0 * share));
    let when = |reports| match reports {
        0 => "before any report".to_owned(),
        1 => "after 1 report".to_owned(),
        _ => format!("after {reports} reports"),
    };
    println!("| Case | Geography | Learning | With the handshake's RTT |\n|---|--:|--:|--:|");
    for (step, reports) in REPORTS.into_iter().enumerate() {
        row(&format!("Members, {}", when(reports)), &|scores| percent(scores.members[step]));
    }
    for (step, reports) in REPORTS.into_iter().enumerate() {
        let name = format!("A tenth misplaced, {}", when(reports));
        row(&name, &|scores| percent(scores.misplaced[step]));
    }
    row("A fifth lying: the honest", &|scores| percent(scores.among_liars));
    row("Newcomers", &|scores| percent(scores.newcomers));
    row("Liars' listings, times their share", &|scores| {
        scores.liars_listed.map(|times| format!("{times:.2}"))
    });
    row("The busiest peer's share of listings", &|scores| {
        scores.busiest.map(|share| format!("{:.2}%", 100.0 * share))
    });
}
