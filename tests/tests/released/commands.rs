//! Every released command, flag, choice and variable is still accepted.
//!
//! A line of `commands.txt` is a command, a colon, and then `--switch`, `--flag=` for one that
//! takes a value, `--flag=choice`, or `VARIABLE`.

use std::{env, process::Command};

use crate::release::releases;

/// What the command prints, or its error. `--help` keeps it from doing its job.
fn help(command: &str, flag: Option<&str>) -> Result<String, String> {
    let mut words = command.split(' ');
    // Programs are built into target/PROFILE, tests into target/PROFILE/deps.
    let deps = env::current_exe().unwrap().parent().unwrap().to_owned();
    let output = Command::new(deps.with_file_name(words.next().unwrap()))
        .args(words.chain(flag).chain(["--help"]))
        .env_clear()
        .output()
        .expect("the programs are built by `cargo build --workspace`");
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn is_accepted(command: &str, word: &str, command_help: &str) -> bool {
    if !word.starts_with('-') {
        command_help.split([' ', '\n', '=', ']']).any(|variable| variable == word)
    } else if let Some(flag) = word.strip_suffix('=') {
        help(command, Some(flag)).is_err_and(|error| error.contains("a value is required"))
    } else {
        help(command, Some(word)).is_ok()
    }
}

#[test]
fn every_command_takes_what_it_took() {
    for release in releases() {
        for line in release.text("commands.txt").lines() {
            let (command, words) = line.split_once(':').unwrap();
            let command_help = help(command, None).expect(command);
            for word in words.split_whitespace() {
                assert!(is_accepted(command, word, &command_help), "`{command}` has lost {word}");
            }
        }
    }
}

#[test]
fn what_was_never_offered_is_not_taken_for_accepted() {
    let command = "nearpeer export";
    let command_help = help(command, None).unwrap();
    for word in ["--bogus", "--bogus=", "--allow-private=", "--out", "--format=bogus", "NEARPEER_"]
    {
        assert!(!is_accepted(command, word, &command_help), "{word}");
    }
    assert!(help("nearpeer bogus", None).is_err());
}
