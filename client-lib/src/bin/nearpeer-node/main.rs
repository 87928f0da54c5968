//! The `nearpeer-node` program.

mod options;
mod output;
mod peers;
mod run;
mod search;
mod stop;

use std::{
    io::{self, IsTerminal},
    process::ExitCode,
};

use clap::{Parser, Subcommand, error::ErrorKind};
use nearpeer_client::{bootstrap, node};

use self::options::{Common, UsageError};

const USAGE_ERROR: u8 = 2;

/// A Gnutella node that finds nearby peers through nearpeer and GWebCache caches.
#[derive(Parser)]
#[command(name = "nearpeer-node", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(Subcommand)]
enum Command {
    /// Print the neighbours that a node would choose, linking to none
    Peers,
    /// Be a node, and print its links as they change
    Run(run::Run),
    /// Join as a leaf, search, and print the hits. Exits 1 when there are none
    Search(search::Search),
}

fn parse() -> anyhow::Result<Cli> {
    Cli::try_parse().map_err(|error| match error.kind() {
        ErrorKind::DisplayHelp
        | ErrorKind::DisplayVersion
        | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => error.exit(),
        _ => {
            let text = error.to_string();
            let cause = text.trim_start_matches("error: ").split("\n\n");
            let cause =
                cause.filter(|part| !part.starts_with("Usage:") && !part.starts_with("For "));
            UsageError(cause.collect::<Vec<_>>().join("\n")).into()
        }
    })
}

fn execute(Cli { command, common }: Cli) -> anyhow::Result<()> {
    tracing_subscriber::fmt()
        .with_max_level(common.log_level)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .init();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Peers => peers::print(&common).await,
            Command::Run(run) => run.execute(&common).await,
            Command::Search(search) => search.execute(&common).await,
        }
    });
    // A name look-up or a write to a full pipe may never end.
    runtime.shutdown_background();
    outcome
}

fn is_usage_error(error: &anyhow::Error) -> bool {
    use bootstrap::Error::{Network, NoCaches, Setting, Url};
    let bootstrap = match error.downcast_ref() {
        Some(node::Error::Setting(_) | node::Error::NoWords) => return true,
        Some(node::Error::Bootstrap(error)) => Some(error),
        _ => error.downcast_ref(),
    };
    error.is::<UsageError>()
        || matches!(bootstrap, Some(Network(_) | Url { .. } | Setting(_) | NoCaches))
}

fn main() -> ExitCode {
    let Err(error) = parse().and_then(execute) else { return ExitCode::SUCCESS };
    // As with `nearpeer-node peers | head -1`.
    if error.downcast_ref().is_some_and(|e: &io::Error| e.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {}", output::one_line(&format!("{error:#}")));
    if is_usage_error(&error) { ExitCode::from(USAGE_ERROR) } else { ExitCode::FAILURE }
}
