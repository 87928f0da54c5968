//! The program's own account of itself. End-to-end tests live in the `tests` workspace member.

use std::process::Command;

#[test]
fn the_help_names_each_settings_variable() {
    let help =
        Command::new(env!("CARGO_BIN_EXE_nearpeer")).args(["serve", "--help"]).output().unwrap();
    let help = String::from_utf8(help.stdout).unwrap();
    for variable in ["NEARPEER_LISTEN", "NEARPEER_DATABASE", "NEARPEER_ALLOW_PRIVATE"] {
        assert!(help.contains(variable), "{variable} is missing from:\n{help}");
    }
}
