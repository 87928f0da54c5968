//! The command line.

mod config;
mod demo;
mod locate;
mod serve;
mod settings;
mod signals;

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    process::ExitCode,
};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, error::ErrorKind};
use tracing::level_filters::LevelFilter;

const USAGE_ERROR: u8 = 2;

/// A bootstrap cache that hands a joining peer nearby neighbours, and a drop-in GWebCache.
#[derive(Parser)]
#[command(name = "nearpeer", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// A TOML file of settings. Flags outrank NEARPEER_* variables, which outrank the file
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
    /// Run the cache
    Serve(Box<serve::Serve>),
    /// Run a throwaway cache with made-up peers, and show what it answers
    Demo(demo::Demo),
    /// Print the region, country and 1° cell of addresses
    Locate(locate::Locate),
}

impl Command {
    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Serve(serve) => serve.run().await,
            Self::Demo(demo) => demo.run().await,
            Self::Locate(locate) => locate.run(),
        }
    }
}

fn parse() -> Result<Cli, String> {
    let mut command = config::with_environment(Cli::command());
    if let Some(path) = config::file_named(&command) {
        command = config::with_file(command, &path).map_err(|error| format!("{error:#}"))?;
    }
    let parsed = command.try_get_matches().and_then(|matches| Cli::from_arg_matches(&matches));
    parsed.map_err(|error| match error.kind() {
        ErrorKind::DisplayHelp
        | ErrorKind::DisplayVersion
        | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => error.exit(),
        _ => config::one_line(&error),
    })
}

fn run(cli: Cli) -> anyhow::Result<()> {
    tracing_subscriber::fmt()
        .with_max_level(cli.log_level)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .init();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    tokio::task::LocalSet::new().block_on(&runtime, cli.command.run())
}

/// The whole `nearpeer` program.
pub fn main() -> ExitCode {
    // As with `nearpeer locate - | head`.
    let reader_left = |error: &anyhow::Error| {
        error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    };
    let (message, code) = match parse().map(run) {
        Err(usage) => (usage, ExitCode::from(USAGE_ERROR)),
        Ok(Err(error)) if !reader_left(&error) => (format!("{error:#}"), ExitCode::FAILURE),
        Ok(_) => return ExitCode::SUCCESS,
    };
    eprintln!("error: {}", message.replace('\n', " "));
    code
}
