//! What `nearpeer` and `nearpeer-node` share as programs. Not a stable API.

mod completions;
mod config;
pub mod stop;
pub mod text;

use std::{
    io::{self, IsTerminal},
    process::ExitCode,
};

use clap::{Command, FromArgMatches, error::ErrorKind};
use tracing::level_filters::LevelFilter;

pub use self::{completions::Completions, config::on_every_arg};

/// A fault in the command line or the settings, which exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

/// Reads the command line, over the variables, over the file that `--config` names.
pub fn parse<T: FromArgMatches>(mut command: Command) -> Result<T, UsageError> {
    if let Some(path) = config::file_named(&command) {
        command =
            config::with_file(command, &path).map_err(|error| UsageError(format!("{error:#}")))?;
    }
    let parsed = command.try_get_matches().and_then(|matches| T::from_arg_matches(&matches));
    parsed.map_err(|error| match error.kind() {
        ErrorKind::DisplayHelp
        | ErrorKind::DisplayVersion
        | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => error.exit(),
        _ => UsageError(config::one_line(&error)),
    })
}

pub fn log_to_stderr(level: LevelFilter) {
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .init();
}

pub fn one_line(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    lines.join("; ").replace(":; ", ": ")
}

/// Prints a failure as one line, and chooses the exit code.
pub fn finish(outcome: anyhow::Result<()>, is_usage: impl Fn(&anyhow::Error) -> bool) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // As with `nearpeer locate - | head`.
    if error.downcast_ref().is_some_and(|e: &io::Error| e.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {}", one_line(&format!("{error:#}")));
    if error.is::<UsageError>() || is_usage(&error) { ExitCode::from(2) } else { ExitCode::FAILURE }
}
