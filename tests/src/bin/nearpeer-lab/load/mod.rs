//! A real server under load on loopback, in rounds that alternate with a baseline.

mod generator;
mod reads;
pub mod rivals;
#[cfg(target_os = "linux")]
pub mod tracker;
mod writes;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use clap::{ValueEnum, value_parser};
use nearpeer_tests::{Program, Server, population};

pub use self::rivals::Constant;

#[derive(clap::Args)]
pub struct Args {
    /// What to measure [default: all]
    parts: Vec<Part>,
    #[arg(long, default_value_t = 1_000_000)]
    peers: usize,
    #[arg(long, default_value_t = 9, value_parser = value_parser!(u8).range(1..))]
    rounds: u8,
    /// The length of each side's turn in a round
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..=60))]
    seconds: u8,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Reads,
    Restart,
    Joins,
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

/// A server with one worker, whose peers are of every age, so that some expire each second.
fn populated(peers: usize) -> Result<Server> {
    let (capacity, now) = (
        format!("--capacity={}", peers * 2),
        SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs(),
    );
    let flags = [
        "--trusted-proxy=127.0.0.1",
        "--no-rate-limit",
        "--workers=1",
        "--udp-listen=127.0.0.1:0",
        "--sites=sites",
        &capacity,
    ];
    let mut server = Server::launch(Server::program(&flags).file("sites", reads::site_map()))?;
    server.terminate();
    let line = |(ip, age)| format!("{ip}:6346 {}\n", now - age);
    let list: String =
        population::addresses(1).zip((0..7200).cycle()).take(peers).map(line).collect();
    Program::new(&[
        "import",
        "list",
        "--network=gnutella",
        &capacity,
        "--database",
        &server.database(),
    ])
    .file("list", list)
    .run_to_end()?;
    server.restart();
    ensure!(server.count("gnutella") as usize > peers * 95 / 100, "the peers were not imported");
    Ok(server)
}

pub fn run(args: &Args) -> Result<()> {
    println!(
        "| {} peers | nearpeer | Baseline | Ratio | Over the rounds |\n|---|--:|--:|--:|--:|",
        args.peers
    );
    if args.parts != [Part::Postgres] {
        let mut server = populated(args.peers)?;
        let before = rivals::machine_ticks()?;
        if args.wants(Part::Reads) {
            reads::measure(&server, args)?;
        }
        println!("| Resident memory, MiB | {:.1} | | | |", server.memory_mib("VmRSS")?);
        if args.wants(Part::Restart) {
            writes::restarts(&mut server, args)?;
        }
        if args.wants(Part::Joins) {
            writes::measure(&server, args)?;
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
    if args.wants(Part::Postgres) { writes::on_postgres(args) } else { Ok(()) }
}
