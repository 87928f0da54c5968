//! A real server under load on loopback, in rounds that alternate with a baseline.

mod generator;
mod reads;
pub mod rivals;
#[cfg(target_os = "linux")]
pub mod tracker;
mod workload;
mod writes;

use std::time::Duration;

use anyhow::Result;
use clap::{ValueEnum, value_parser};

pub use self::rivals::Constant;
use self::workload::Workload;

#[derive(clap::Args)]
pub struct Args {
    /// What to measure [default: all]
    parts: Vec<Part>,
    #[arg(long, default_value_t = 1_000_000)]
    peers: usize,
    /// Put peers and callers with a few thousand providers, not evenly over IPv4
    #[arg(long)]
    clustered: bool,
    #[arg(long, default_value_t = 9, value_parser = value_parser!(u8).range(1..))]
    rounds: u8,
    /// The length of each side's turn in a round
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..=60))]
    seconds: u8,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Processor time for an answer
    Reads,
    /// The same while peers report at their real rate
    Churn,
    /// Two workers against one
    Workers,
    /// Time until the server is ready
    Restart,
    /// Durable joins against those on a tenth of the peers
    Growth,
    /// Durable joins, and reads beside them
    Joins,
    /// Replicas, and growth, on PostgreSQL
    Postgres,
}

impl Args {
    fn round(&self) -> Duration {
        Duration::from_secs(self.seconds.into())
    }

    fn wants(&self, part: Part) -> bool {
        self.parts.is_empty() || self.parts.contains(&part)
    }
}

/// Prints the round with the median ratio. `round` gives our figure and the baseline's.
fn alternate(name: &str, args: &Args, mut round: impl FnMut() -> Result<(f64, f64)>) -> Result<()> {
    print_median(name, (0..args.rounds).map(|_| round()).collect::<Result<_>>()?);
    Ok(())
}

fn print_median(name: &str, mut rounds: Vec<(f64, f64)>) {
    let ratio = |(ours, base): &(f64, f64)| ours / base;
    rounds.sort_by(|a, b| ratio(a).total_cmp(&ratio(b)));
    let [least, median, most] = [0, rounds.len() / 2, rounds.len() - 1].map(|n| ratio(&rounds[n]));
    let (ours, base) = rounds[rounds.len() / 2];
    println!("| {name} | {ours:.1} | {base:.1} | {median:.2} | {least:.2} to {most:.2} |");
}

pub fn run(args: &Args) -> Result<()> {
    println!(
        "| {} peers | nearpeer | Baseline | Ratio | Over the rounds |\n|---|--:|--:|--:|--:|",
        args.peers
    );
    let workload = Workload::new(args.peers, args.clustered);
    if args.parts != [Part::Postgres] {
        let mut server = workload.server(args.peers, &[])?;
        if args.wants(Part::Reads) || args.wants(Part::Churn) {
            workload.wait_for_deletes();
        }
        let before = rivals::machine_ticks()?;
        if args.wants(Part::Reads) {
            reads::measure(&server, &workload, args)?;
        }
        println!("| Resident memory, MiB | {:.1} | | | |", server.memory_mib("VmRSS")?);
        if args.wants(Part::Churn) {
            reads::under_churn(&server, &workload, args)?;
        }
        if args.wants(Part::Workers) {
            reads::on_two_workers(&server, &workload, args)?;
        }
        if args.wants(Part::Restart) {
            writes::restarts(&mut server, args)?;
        }
        if args.wants(Part::Growth) {
            let small = workload.server(args.peers / 10, &[])?;
            writes::against_smaller("SQLite", [&server, &small], &workload, args)?;
        }
        if args.wants(Part::Joins) {
            writes::measure(&server, &workload, args)?;
            println!(
                "| Resident MiB after the joins, with {} peers | {:.1} | | | |",
                server.count("gnutella"),
                server.memory_mib("VmRSS")?
            );
        }
        let after = rivals::machine_ticks()?;
        let [worked, stolen] = [0, 1].map(|n| after[n] - before[n]);
        println!(
            "| Share of the time that the hypervisor took, % | {:.0} | | | |",
            100.0 * stolen / (worked + stolen)
        );
    }
    if args.wants(Part::Postgres) { writes::on_postgres(&workload, args) } else { Ok(()) }
}
