//! Makes every flag that has a variable a key of the `--config` file as well.
//!
//! The file's values become the flags' defaults, so all three are parsed and checked alike.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use clap::{Arg, ArgAction, Command};

use super::text;

const MAX_FILE_BYTES: u64 = 1 << 20;

fn setting_name(arg: &Arg) -> Option<&str> {
    arg.get_env().and(arg.get_long()).filter(|name| *name != "config")
}

pub fn on_every_arg(command: Command, change: &impl Fn(Arg) -> Arg) -> Command {
    command.mut_args(change).mut_subcommands(|command| on_every_arg(command, change))
}

/// The file that `--config` or its variable names, found before the other flags can be judged.
pub fn file_named(command: &Command) -> Option<PathBuf> {
    let matches = command.clone().ignore_errors(true).try_get_matches().ok()?;
    let levels = std::iter::successors(Some(&matches), |m| m.subcommand().map(|(_, inner)| inner));
    levels.filter_map(|level| level.try_get_one::<PathBuf>("config").ok()?).last().cloned()
}

pub fn with_file(mut command: Command, path: &Path) -> anyhow::Result<Command> {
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
    (command.get_arguments().find(|arg| setting_name(arg) == Some(name)))
        .or_else(|| command.get_subcommands().find_map(|command| find_setting(command, name)))
}

fn checked_values(
    command: &Command,
    name: &str,
    value: &toml::Value,
) -> anyhow::Result<Vec<String>> {
    let Some(arg) = find_setting(command, name) else {
        bail!("no such setting; the keys are the flags that --help lists with a variable");
    };
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    if items.len() != 1 && !matches!(arg.get_action(), ArgAction::Append) {
        bail!("expected one value, not a list");
    }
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
            .map_err(|error| anyhow!(one_line(&error)))?;
        Ok(text)
    };
    items.iter().map(check).collect()
}

/// A usage error without the usage text under it.
pub fn one_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines = text
        .lines()
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let words: Vec<_> = lines.flat_map(str::split_whitespace).skip(1).collect();
    words.join(" ")
}
