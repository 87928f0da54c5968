//! The `nearpeer-node` program.

mod choice;
mod events;
mod get;
mod options;
mod output;
mod peers;
mod query;
mod run;
mod search;
mod status;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use nearpeer_client::{bootstrap, node};

use self::options::Common;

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
    /// Print the neighbours that a node would choose, without connecting to them
    Peers,
    /// Run a node, and print its links, broadcast domain and search zone as they change
    Run(run::Run),
    /// Join as a leaf (a node that relays nothing), search, and print the hits. Exits 1 when there are none
    Search(search::Search),
    /// Search, download from every node that has the file, and verify it
    Get(get::Get),
    /// Show the links, domain, zone and transfers of your running nodes. Exits 1 when there are none
    Status(status::Status),
    /// Print a script that completes commands and flags in a shell
    Completions(nearpeer_cli_support::Completions),
}

fn execute() -> anyhow::Result<()> {
    let Cli { command, common } = nearpeer_cli_support::parse(Cli::command())?;
    nearpeer_cli_support::log_to_stderr(common.log_level);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Peers => peers::print(&common).await,
            Command::Run(run) => run.execute(&common).await,
            Command::Search(search) => search.execute(&common).await,
            Command::Get(get) => get.execute(&common).await,
            Command::Status(status) => status.execute(&common).await,
            Command::Completions(completions) => completions.print(Cli::command()),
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
    matches!(bootstrap, Some(Network(_) | Url { .. } | Setting(_) | NoCaches))
}

fn main() -> ExitCode {
    nearpeer_cli_support::finish(execute(), is_usage_error)
}
