//! The table of docs/locality.md.

use std::path::PathBuf;

use anyhow::Result;
use clap::value_parser;
use nearpeer_tests::latency::Latencies;
use nearpeer_tests::locality::Locality;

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
    Ok(())
}
