//! How reading a peer list scales, in each kind of container.

use std::{net::Ipv4Addr, time::Instant};

use anyhow::{Context, Result, ensure};
use nearpeer_tests::{Program, population};
use serde_json::{Value, json};

#[derive(clap::Args)]
pub struct Args {
    /// Entries in the larger file; the smaller has a tenth
    #[arg(long, default_value_t = 1_000_000)]
    entries: usize,
}

/// A name, the text before and after the entries, the text between two, and an entry.
type Shape = (&'static str, [&'static str; 2], &'static str, fn(Ipv4Addr) -> String);

const SHAPES: [Shape; 5] = [
    ("List", ["", "\n"], "\n", |ip| format!("{ip}:1")),
    ("One line", ["seeds = \"", "\"\n"], ",", |ip| format!("0123456789abcdef@{ip}:1")),
    ("CSV", ["ip,port,client\n", "\n"], "\n", |ip| format!("{ip},1,Example 1.0")),
    ("Keyed JSON", ["{\"nodes\":{", "}}"], ",", |ip| format!("\"{ip}:1\":[70016,\"/Example:1/\"]")),
    ("Nested JSON", ["{\"result\":{\"addrs\":[", "]}}"], ",", |ip| {
        json!({"addr": {"ip": ip, "port": 1}, "src": {"ip": "192.0.2.1"}}).to_string()
    }),
];

pub fn run(args: &Args) -> Result<()> {
    let (few, many) = (args.entries / 10, args.entries);
    println!("| {many} entries, over {few} | Time | Memory | Memory, if the peers repeat |");
    println!("|---|--:|--:|--:|");
    for shape in &SHAPES {
        let (small, large) = (measure(shape, few, few)?, measure(shape, many, many)?);
        let repeating = measure(shape, many, few)?;
        let ratios = [large.0 / small.0, large.1 / small.1, repeating.1 / small.1];
        println!("| {} | {:.1} | {:.1} | {:.1} |", shape.0, ratios[0], ratios[1], ratios[2]);
    }
    Ok(())
}

/// The seconds and the peak memory of an audit.
fn measure(shape: &Shape, entries: usize, distinct: usize) -> Result<(f64, f64)> {
    let (name, [before, after], between, entry) = shape;
    let peers: Vec<_> = population::addresses(1).take(distinct).map(entry).collect();
    let all: Vec<_> = peers.iter().map(String::as_str).cycle().take(entries).collect();
    let text = format!("{before}{}{after}", all.join(between));
    let program = Program::new(&["audit", "peers", "--format=json"]).file("peers", text);
    let start = Instant::now();
    let (output, memory_mib) = program.run_with_peak_memory()?;
    let seconds = start.elapsed().as_secs_f64();
    let read = serde_json::from_str::<Value>(&output)?["peers"].as_u64().context("no count")?;
    ensure!(read as usize > distinct * 99 / 100, "{name}: only {read} peers were read");
    Ok((seconds, memory_mib))
}
