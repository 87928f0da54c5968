//! The `completions` command of both programs.

use std::io::Write;

use clap::{Args, Command};
use clap_complete::Shell;

/// The arguments of the command that prints a shell's completion script.
#[derive(Args, Clone, Copy, Debug)]
pub struct Completions {
    /// The shell to write for
    shell: Shell,
}

impl Completions {
    /// Writes the completion script for `program` to standard output.
    pub fn print(self, mut program: Command) -> anyhow::Result<()> {
        // Write to a buffer first, since the generator panics on a closed pipe.
        let mut script = Vec::new();
        let name = program.get_name().to_owned();
        clap_complete::generate(self.shell, &mut program, &name, &mut script);
        // The bash script spells a hyphen in the program's name in two different ways, which stops
        // subcommands from completing. Make the two the same.
        let script = String::from_utf8(script)?
            .replace(&name.replace('-', "__subcmd__"), &name.replace('-', "__"));
        Ok(std::io::stdout().write_all(script.as_bytes())?)
    }
}
