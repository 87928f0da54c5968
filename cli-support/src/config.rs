//! Makes every flag that has an environment variable a key of the `--config` file as well.
//!
//! The file's values become the flags' defaults, so flags, variables and keys are checked alike.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use clap::{Arg, ArgAction, Command};

use super::text;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// The flag's key in the file, if it has one.
fn setting_name(arg: &Arg) -> Option<&str> {
    let name = arg.get_long()?;
    if arg.get_env().is_some() && name != "config" { Some(name) } else { None }
}

/// Applies `change` to every argument of `command` and of its subcommands, at any depth.
pub fn on_every_arg(command: Command, change: &impl Fn(Arg) -> Arg) -> Command {
    command.mut_args(change).mut_subcommands(|command| on_every_arg(command, change))
}

/// The file that `--config` or its variable names. Errors in other flags are ignored here, since
/// they are reported when the command line is parsed again.
pub fn named_file(command: &Command) -> Option<PathBuf> {
    let matches = command.clone().ignore_errors(true).try_get_matches().ok()?;
    // The innermost subcommand that names a file wins.
    let mut path = None;
    let mut level = Some(&matches);
    while let Some(current) = level {
        if let Ok(Some(named)) = current.try_get_one::<PathBuf>("config") {
            path = Some(named.clone());
        }
        level = current.subcommand().map(|(_, inner)| inner);
    }
    path
}

/// Makes the values in the TOML file at `path` the defaults of their flags.
pub fn with_defaults_from_file(mut command: Command, path: &Path) -> anyhow::Result<Command> {
    let bytes = text::read_limited(path, MAX_FILE_BYTES)?;
    let text = text::decode(&bytes);
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        anyhow!("{}, line {}: {}", path.display(), before.split('\n').count(), error.message())
    })?;
    for (key, value) in &table {
        let name = key.to_lowercase().replace('_', "-");
        let values = checked_values(&command, &name, value)
            .with_context(|| format!("{}: `{}`", path.display(), key.escape_debug()))?;
        command = on_every_arg(command, &|arg| match setting_name(&arg) {
            Some(setting) if setting == name => {
                // A value may be a secret, so help must not show it. A switch has none to hide.
                let hidden = arg.get_action().takes_values();
                arg.default_values(&values).hide_default_value(hidden)
            }
            _ => arg,
        });
    }
    Ok(command)
}

fn find_setting<'a>(command: &'a Command, name: &str) -> Option<&'a Arg> {
    if let Some(arg) = command.get_arguments().find(|arg| setting_name(arg) == Some(name)) {
        return Some(arg);
    }
    command.get_subcommands().find_map(|subcommand| find_setting(subcommand, name))
}

/// Returns a key's values as text, once its flag's parser has accepted each.
fn checked_values(
    command: &Command,
    name: &str,
    value: &toml::Value,
) -> anyhow::Result<Vec<String>> {
    let Some(arg) = find_setting(command, name) else {
        bail!("no such setting; the keys are the flags that --help lists with a variable");
    };
    let items = match value {
        toml::Value::Array(items) => items.as_slice(),
        single => std::slice::from_ref(single),
    };
    if items.len() != 1 && !matches!(arg.get_action(), ArgAction::Append) {
        bail!("expected one value, not a list");
    }
    // A command with this one argument runs the flag's own parser on each value.
    let probe = Arg::new(name.to_owned())
        .ignore_case(arg.is_ignore_case_set())
        .value_parser(arg.get_value_parser().clone());
    let mut probe = Command::new("").arg(probe);
    let check = |item: &toml::Value| {
        let text = match item {
            toml::Value::String(text) => text.clone(),
            toml::Value::Array(_) | toml::Value::Table(_) => bail!("expected a plain value"),
            other => other.to_string(),
        };
        if text.contains(char::REPLACEMENT_CHARACTER) {
            bail!("the value is not UTF-8; save the file as UTF-8");
        }
        probe
            .try_get_matches_from_mut(["", "--", &text])
            .map_err(|error| anyhow!(error_summary(&error)))?;
        Ok(text)
    };
    items.iter().map(check).collect()
}

/// A usage error without the usage text under it.
pub fn error_summary(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines = text
        .lines()
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    // The first word is clap's "error:".
    let words: Vec<_> = lines.flat_map(str::split_whitespace).skip(1).collect();
    words.join(" ")
}
