//! What the `nearpeer` and `nearpeer-node` programs share: settings, logging, signals, exit codes
//! and reading text files.
//!
//! Read [`parse`] and [`finish`] first: a program's `main` starts with one and ends with the other.
//! The two types are [`UsageError`], a mistake in the settings, and [`Completions`], the command
//! that writes a shell's completion script.
//!
//! # Stability
//!
//! All of this crate serves the nearpeer crates and is versioned with them, so it may change in any
//! release. An application should use `nearpeer-client` instead.

mod completions;
mod config;
pub mod console;
pub mod stop;
pub mod text;

use std::{
    backtrace::{Backtrace, BacktraceStatus},
    io::{self, IsTerminal},
    process::ExitCode,
};

use clap::{Command, FromArgMatches, error::ErrorKind};
use tracing::level_filters::LevelFilter;

pub use self::{completions::Completions, config::on_every_arg};

/// A mistake in the command line or the settings. The program exits with code 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

/// Reads the program's settings. A flag overrides an environment variable, which overrides the file
/// that `--config` names.
///
/// If help or the version is asked for, this prints it and exits the process.
pub fn parse<T: FromArgMatches>(mut command: Command) -> Result<T, UsageError> {
    if let Some(path) = config::named_file(&command) {
        command = config::with_defaults_from_file(command, &path)
            .map_err(|error| UsageError(format!("{error:#}")))?;
    }
    let parsed = command.try_get_matches().and_then(|matches| T::from_arg_matches(&matches));
    parsed.map_err(|error| match error.kind() {
        ErrorKind::DisplayHelp
        | ErrorKind::DisplayVersion
        | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => error.exit(),
        _ => UsageError(config::error_summary(&error)),
    })
}

/// Sends panics, and log events of `level` and above, to standard error, in colour if that is a
/// terminal. What cannot be written is dropped; see [`console`].
///
/// # Panics
/// If a global subscriber is already set.
pub fn log_to_stderr(level: LevelFilter) {
    #[cfg(unix)]
    let _ = console::survive_file_size_limit();
    std::panic::set_hook(Box::new(|panic| {
        console::complain(&format!(
            "thread '{}' {panic}",
            std::thread::current().name().unwrap_or("unnamed")
        ));
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            console::complain(&backtrace.to_string());
        }
        console::flush();
    }));
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(|| console::Log)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .init();
}

/// Joins the lines of a message with semicolons, leaving out blank ones.
pub fn one_line(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    lines.join("; ").replace(":; ", ": ")
}

/// Prints a failure as one line, and returns the exit code: 0 for success or a closed pipe, 2 for a
/// [`UsageError`] or an error that `is_usage` accepts, and 1 for any other.
pub fn finish(outcome: anyhow::Result<()>, is_usage: impl Fn(&anyhow::Error) -> bool) -> ExitCode {
    let code = report(outcome, is_usage);
    console::flush();
    code
}

fn report(outcome: anyhow::Result<()>, is_usage: impl Fn(&anyhow::Error) -> bool) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // A reader that stops early, as in `nearpeer locate - | head`, is not a failure.
    if let Some(io_error) = error.downcast_ref::<io::Error>()
        && io_error.kind() == io::ErrorKind::BrokenPipe
    {
        return ExitCode::SUCCESS;
    }
    console::complain(&format!("error: {}", one_line(&format!("{error:#}"))));
    if error.is::<UsageError>() || is_usage(&error) { ExitCode::from(2) } else { ExitCode::FAILURE }
}
