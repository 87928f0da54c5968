//! PostgreSQL as people run it: behind poolers, with limited roles, and over TLS.
#![allow(clippy::unwrap_used, reason = "the helpers here are test code too")]

mod poolers;
mod roles;
mod tls;

use nearpeer_tests::{Program, Server};

/// A command that opens the database and ends, and sees nobody's `~/.postgresql`.
fn export(url: &str) -> Program {
    let program = Program::new(&["export", "--database", url]);
    let home = program.folder().to_str().unwrap().to_owned();
    program.env("HOME", &home)
}

#[track_caller]
fn works(program: Program) {
    let outcome = program.run();
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
}

#[track_caller]
fn is_refused(program: Program, message: &str) {
    let outcome = program.run();
    assert!(outcome.code != Some(0) && outcome.stderr.contains(message), "{outcome:?}");
}

fn serve(url: &str) -> Server {
    Server::behind_proxy(&[&format!("--database={url}"), "--admin-token=sesame"])
}
