//! Import, export and the audit, through the `nearpeer` program.

mod audit_answers;
mod audits;
mod data;
mod imports;
mod oversized;

use nearpeer_tests::{Program, Server};

/// Runs `nearpeer` beside the file `input`, and returns its output.
#[track_caller]
fn run(args: &[&str], input: &str) -> String {
    let outcome = Program::new(args).file("input", input).run();
    assert_eq!(outcome.code, Some(0), "{outcome:?}");
    outcome.stdout
}

fn database(server: &Server) -> String {
    format!("--database={}", server.database())
}

fn many_peers(count: u32) -> String {
    (0..count)
        .map(|n| format!("{}:6346\n", std::net::Ipv4Addr::from_bits(0x0b00_0000 + n * 4099)))
        .collect()
}
