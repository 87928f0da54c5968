//! Gives every setting its `NEARPEER_*` variable, which also makes it a key of the settings file.

use clap::{ArgAction, Command, builder::BoolishValueParser};
use nearpeer_cli_support::on_every_arg;

/// Flags under a help heading are settings. The rest, such as `--json`, concern one run.
pub fn with_variables(command: Command) -> Command {
    on_every_arg(command, &|arg| {
        let Some(name) = arg.get_help_heading().and(arg.get_long()) else { return arg };
        let variable = format!("NEARPEER_{}", name.to_uppercase().replace('-', "_"));
        let arg = arg.env(variable).hide_env_values(true);
        match arg.get_action() {
            ArgAction::SetTrue => arg.value_parser(BoolishValueParser::new()),
            ArgAction::Append => arg.value_delimiter(','),
            _ => arg,
        }
    })
}
