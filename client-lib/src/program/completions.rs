//! The `completions` command of both programs.

use std::io::Write;

use clap::{Args, Command};
use clap_complete::Shell;

#[derive(Args, Clone, Copy, Debug)]
pub struct Completions {
    /// The shell to write for
    shell: Shell,
}

impl Completions {
    pub fn print(self, mut program: Command) -> anyhow::Result<()> {
        // Through a buffer, since the generator panics on a closed pipe.
        let (name, mut script) = (program.get_name().to_owned(), Vec::new());
        clap_complete::generate(self.shell, &mut program, &name, &mut script);
        // For bash it spells a hyphen in the name in two ways, so that no subcommand would complete.
        let script = String::from_utf8(script)?
            .replace(&name.replace('-', "__subcmd__"), &name.replace('-', "__"));
        Ok(std::io::stdout().write_all(script.as_bytes())?)
    }
}
