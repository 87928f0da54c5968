//! The tables and plots of docs/background/evaluation.md.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{ValueEnum, value_parser};
use nearpeer_tests::latency::Latencies;
use nearpeer_tests::sim::internet::Internet;
use nearpeer_tests::sim::scenario::{cross_layer, ctag, learning, saoibd, shipped, zp2p};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Scenario {
    /// Every setting at its default, under churn
    Shipped,
    /// 500 nodes in five regions, four of which have a cache
    Ctag,
    /// The same on measured round-trip times; needs --hosts and --rtt
    Measured,
    /// A cache that learns round trips, beside distance and probes; needs --hosts and --rtt
    Learning,
    /// 60 peers among 100 moving radios
    Manet,
    /// Broadcast domains beside flooding, hop by hop; one seed
    Saoibd,
    /// Zones beside flooding, under churn
    Zp2p,
}

#[derive(clap::Args)]
pub struct Args {
    /// Without one, all are run
    scenario: Option<Scenario>,
    /// The first seed
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many seeds each set-up is run with
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u16).range(1..=1000))]
    runs: u16,
    /// The nodes of saoibd, and of the largest network of shipped and zp2p
    #[arg(long, default_value_t = 10_000, value_parser = value_parser!(u16).range(20..=20_000))]
    nodes: u16,
    /// Write SVG plots into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// A table with a column of public IP addresses; none is ever contacted
    #[arg(long, value_name = "HOSTS.csv", requires = "rtt")]
    hosts: Option<PathBuf>,
    /// A square matrix of round-trip times in ms, in the hosts' order; empty means unmeasured
    #[arg(long, value_name = "RTT.csv", requires = "hosts")]
    rtt: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    // Bad input is found before the first long run.
    let measured = match args.hosts.as_ref().zip(args.rtt.as_ref()) {
        Some((hosts, rtt)) => Some(Internet::measured(Latencies::read(hosts, rtt)?)?),
        None if matches!(args.scenario, Some(Scenario::Measured | Scenario::Learning)) => {
            bail!("this scenario needs --hosts HOSTS.csv and --rtt RTT.csv")
        }
        None => None,
    };
    if let Some(out) = &args.out {
        fs::create_dir_all(out).with_context(|| format!("cannot create {}", out.display()))?;
    }
    let seeds: Vec<_> = (0..args.runs).map(|run| args.seed.wrapping_add(run.into())).collect();
    let all = Scenario::value_variants().iter();
    for scenario in all.filter(|&&each| args.scenario.is_none_or(|chosen| chosen == each)) {
        let report = match (scenario, &measured) {
            (Scenario::Shipped, _) => shipped::report(args.nodes.into(), &seeds),
            (Scenario::Ctag, _) => ctag::report_generated(&seeds)?,
            (Scenario::Measured, Some(internet)) => ctag::report_measured(internet, &seeds)?,
            (Scenario::Learning, Some(internet)) => learning::report(internet, &seeds)?,
            (Scenario::Measured | Scenario::Learning, None) => {
                eprintln!(
                    "skipped a scenario on measured round trips, which needs --hosts and --rtt"
                );
                continue;
            }
            (Scenario::Manet, _) => cross_layer::report(&seeds)?,
            (Scenario::Saoibd, _) => saoibd::report(args.nodes.into(), args.seed)?,
            (Scenario::Zp2p, _) => zp2p::report(args.nodes.into(), &seeds)?,
        };
        io::stdout().write_all(report.text.as_bytes())?;
        if let Some(out) = &args.out {
            report.save_plots(out)?;
        }
    }
    Ok(())
}
