//! The command line.

mod audit;
mod browsers;
mod check;
mod data;
mod demo;
mod environment;
mod export;
mod import;
mod input;
mod listening;
mod locate;
mod reload;
mod serve;
mod settings;
mod tracker_files;
mod tracking;

use std::{path::PathBuf, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

/// A bootstrap cache, GWebCache and BitTorrent tracker that gives joining peers nearby neighbours.
#[derive(Parser)]
#[command(name = "nearpeer", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// A TOML file of settings. Flags override NEARPEER_* variables, which override the file
    #[arg(long, global = true, value_name = "FILE", env = "NEARPEER_CONFIG")]
    config: Option<PathBuf>,
    /// off, error, warn, info, debug or trace
    #[arg(
        long,
        global = true,
        value_name = "LEVEL",
        default_value = "info",
        help_heading = "Logging"
    )]
    log_level: LevelFilter,
}

#[derive(Subcommand)]
enum Command {
    /// Run the cache, and with --tracker a BitTorrent tracker
    Serve(Box<serve::Serve>),
    /// Run a throwaway cache with made-up peers, and show what it answers
    Demo(demo::Demo),
    /// Print the region, country and location (to 1°) of addresses
    Locate(locate::Locate),
    /// Show where the peers of a list, a database or a running cache are
    Audit(Box<audit::Audit>),
    /// Test any GWebCache (a Gnutella bootstrap server) as real clients and caches use it
    Check(check::Check),
    /// Add peers and caches from a file
    Import(import::Import),
    /// Write out the stored peers and caches
    Export(export::Export),
    /// Print a script that completes commands and flags in a shell
    Completions(nearpeer_cli_support::Completions),
    /// Update or show the data that locates addresses
    #[command(subcommand)]
    Data(data::Data),
}

impl Command {
    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Serve(serve) => serve.run().await,
            Self::Demo(demo) => demo.run().await,
            Self::Locate(locate) => locate.run(),
            Self::Audit(audit) => audit.run().await,
            Self::Check(check) => check.run().await,
            Self::Import(import) => import.run().await,
            Self::Export(export) => export.run().await,
            Self::Completions(completions) => completions.print(Cli::command()),
            Self::Data(data) => data.run().await,
        }
    }
}

fn run() -> anyhow::Result<()> {
    let cli: Cli = nearpeer_cli_support::parse(environment::with_variables(Cli::command()))?;
    nearpeer_cli_support::log_to_stderr(cli.log_level);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    tokio::task::LocalSet::new().block_on(&runtime, cli.command.run())
}

/// The whole `nearpeer` program.
pub fn main() -> ExitCode {
    nearpeer_cli_support::finish(run(), |_| false)
}
