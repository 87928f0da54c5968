//! The measurements behind the figures in the documentation.

mod audit;
mod learning;
mod lists;
mod load;
mod locality;
mod micro;
mod relay;
mod simulate;
mod startup;

use std::process::ExitCode;

use clap::Parser;

/// Measures the nearpeer program that was built beside this one, or $NEARPEER_BIN, over loopback.
#[derive(Parser)]
#[command(name = "nearpeer-lab", version)]
enum Command {
    /// Time import and the audit, at two sizes
    Audit(audit::Args),
    /// Time selection by what was learnt beside geography, and weigh what was learnt (Linux)
    Learning(learning::Args),
    /// Time the reading of peer lists, and weigh its memory, at two sizes (Linux)
    Lists(lists::Args),
    /// Load a server beside opentracker and a constant body (Linux, root, two cores)
    Load(load::Args),
    #[command(hide = true)]
    Constant(load::Constant),
    /// Time look-up, selection and join
    Micro(micro::Args),
    /// Score each ranking against measured round-trip times
    Locality(locality::Args),
    /// Relay WebRTC offers beside npm's bittorrent-tracker, and weigh idle WebSockets (Linux)
    Relay(relay::Args),
    /// Run the overlay on simulated networks, print tables and draw plots
    Simulate(simulate::Args),
    /// Time to ready, and resident memory, of an empty server (Linux)
    Startup(startup::Args),
    /// Load the BitTorrent tracker beside opentracker and aquatic_udp (root, two cores)
    #[cfg(target_os = "linux")]
    Tracker(load::tracker::Args),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Audit(args) => audit::run(&args),
        Command::Learning(args) => learning::run(&args),
        Command::Lists(args) => lists::run(&args),
        Command::Load(args) => load::run(&args),
        Command::Constant(constant) => constant.serve(),
        Command::Micro(args) => micro::run(&args),
        Command::Locality(args) => locality::run(&args),
        Command::Relay(args) => relay::run(&args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Startup(args) => startup::run(&args),
        #[cfg(target_os = "linux")]
        Command::Tracker(args) => load::tracker::run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
