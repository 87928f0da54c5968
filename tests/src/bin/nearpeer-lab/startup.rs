//! What an empty server costs: the time to its first answers, and its memory after them.

use std::time::Instant;

use anyhow::{Result, ensure};
use clap::value_parser;
use nearpeer_tests::Server;

#[derive(clap::Args)]
pub struct Args {
    /// Starts to measure, each on a new database
    #[arg(long, default_value_t = 11, value_parser = value_parser!(u16).range(1..))]
    runs: u16,
}

const FIGURES: [&str; 4] = [
    "Ready, ms",
    "IPv4 and IPv6 callers answered, ms",
    "Resident memory then, MiB",
    "Peak resident memory, MiB",
];

pub fn run(args: &Args) -> Result<()> {
    let runs = (0..args.runs).map(|_| start_once()).collect::<Result<Vec<_>>>()?;
    println!("| Empty server, {} starts | Median | Worst |\n|---|--:|--:|", runs.len());
    for (figure, name) in FIGURES.iter().enumerate() {
        let mut values: Vec<_> = runs.iter().map(|run| run[figure]).collect();
        values.sort_by(f64::total_cmp);
        println!("| {name} | {:.1} | {:.1} |", values[values.len() / 2], values[values.len() - 1]);
    }
    Ok(())
}

fn start_once() -> Result<[f64; FIGURES.len()]> {
    let start = Instant::now();
    let elapsed_ms = || start.elapsed().as_secs_f64() * 1e3;
    let server = Server::try_behind_proxy(&[])?;
    let status = server.get("/readyz").try_send()?.status;
    ensure!(status == 200, "the server listens, but /readyz answers {status}");
    let ready_ms = elapsed_ms();

    // A public caller of each family, so that tables which load on first use are counted.
    for caller in ["193.0.6.139", "2001:67c:2e8:22::1"] {
        let answer = server.get("/v1/networks/gnutella/peers").forwarded_for(caller).try_send()?;
        ensure!(answer.status == 200, "a request for peers failed: {}", answer.text);
    }
    let answered_ms = elapsed_ms();

    Ok([ready_ms, answered_ms, server.memory_mib("VmRSS")?, server.memory_mib("VmHWM")?])
}
