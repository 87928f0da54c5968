//! Where settings come from, and how a start fails.

use std::fs;
use std::net::TcpListener;

use nearpeer_tests::{Program, Server};

use crate::support::*;

fn configured(flags: &[&str], toml: impl AsRef<[u8]>) -> Program {
    Server::program(&["--config", "settings.toml"]).args(flags).file("settings.toml", toml)
}

fn ttl_s(program: Program) -> u64 {
    let server = Server::launch(program).expect("start the server");
    server.get(PEERS).send().ok_json()["ttl_s"].as_u64().expect("a time to live")
}

#[track_caller]
fn assert_stops(program: &Program, code: i32, cause: &str) {
    let outcome = program.run();
    assert_eq!((outcome.code, outcome.stdout.as_str()), (Some(code), ""), "{outcome:?}");
    assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:?}");
    assert!(outcome.stderr.contains(cause), "no {cause:?} in {outcome:?}");
}

#[test]
fn a_flag_outranks_a_variable_which_outranks_the_file() {
    let file = "peer-ttl = '100s'";
    assert_eq!(ttl_s(configured(&[], file)), 100);
    assert_eq!(ttl_s(configured(&[], file).env("NEARPEER_PEER_TTL", "200s")), 200);
    let all = configured(&["--peer-ttl", "300s"], file).env("NEARPEER_PEER_TTL", "200s");
    assert_eq!(ttl_s(all), 300);
}

#[test]
fn the_file_can_be_named_by_a_variable() {
    let program = Server::program(&[]).env("NEARPEER_CONFIG", "c.toml");
    assert_eq!(ttl_s(program.file("c.toml", "peer_ttl = '100s'")), 100);
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let file = "\u{feff}# Settings\r\npeer-ttl = '100s'\r\n";
    assert_eq!(ttl_s(configured(&[], file)), 100);
    let utf16: Vec<_> = file.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(ttl_s(configured(&[], utf16)), 100);
}

#[test]
fn the_file_takes_lists_numbers_and_switches() {
    let file = "network = ['mesh', 'chat']\nallow_private = true\ncapacity = 1\n\
                no-rate-limit = true\ndatabase = 'sqlite://other.db'";
    let server = Server::launch(configured(&[], file)).unwrap();
    for host in [2, 3] {
        let answer = joining(&server, "chat").source([127, 0, 0, host]).send().ok_json();
        assert_eq!(answer["stored"], true, "{answer}");
    }
    assert_eq!([server.count("mesh"), server.count("chat")], [0, 1]);
    assert!(server.folder().join("other.db").is_file());
}

#[test]
fn a_higher_source_replaces_a_list_and_turns_a_switch_off() {
    let program = configured(&["--network", "chat"], "network = ['mesh']\nallow-private = true");
    let server = Server::launch(program.env("NEARPEER_ALLOW_PRIVATE", "false")).unwrap();
    assert_eq!(joining(&server, "mesh").send().status, 404);
    assert_not_stored(&joining(&server, "chat").send().ok_json(), "--allow-private");
}

#[test]
fn a_bad_flag_or_variable_is_a_usage_error() {
    for (flag, value) in [
        ("--listen", "nowhere"),
        ("--peer-ttl", "soon"),
        ("--peer-ttl", "0s"),
        ("--capacity", "0"),
        ("--workers", "0"),
        ("--trusted-proxy", "10.0.0.0/33"),
        ("--network", "no spaces"),
        ("--public-url", "not a url"),
        ("--no-such-flag", "1"),
    ] {
        assert_stops(&Server::program(&[flag, value]), 2, flag);
    }
    assert_stops(&Server::program(&[]).env("NEARPEER_CAPACITY", "plenty"), 2, "plenty");
}

#[test]
fn a_bad_file_is_a_usage_error() {
    for (file, cause) in [
        ("capacity = 'plenty'", "capacity"),
        ("capactiy = 5", "capactiy"),
        ("capacity = 5\nnetwork = [", "line 2"),
    ] {
        assert_stops(&configured(&[], file), 2, cause);
    }
    assert_stops(&Server::program(&["--config", "absent.toml"]), 2, "absent.toml");
}

#[test]
fn a_taken_port_is_named() {
    let holder = TcpListener::bind("127.0.0.1:0").unwrap();
    let addr = holder.local_addr().unwrap().to_string();
    assert_stops(&Program::new(&["serve", "--listen", &addr]), 1, &addr);
}

#[test]
fn a_second_server_does_not_share_the_port_of_the_first() {
    let first = Server::start(&[]);
    let addr = first.addr().to_string();
    assert_stops(&Program::new(&["serve", "--listen", &addr]), 1, &addr);
}

#[test]
fn an_unreadable_database_is_named_and_left_alone() {
    let notes = "These are somebody's notes, not a database.\n".repeat(100);
    let program = Server::program(&["--database", "sqlite://notes.txt"]).file("notes.txt", &notes);
    assert_stops(&program, 1, "notes.txt");
    assert_eq!(fs::read_to_string(program.folder().join("notes.txt")).unwrap(), notes);
    assert_stops(
        &Server::program(&["--database", "sqlite://notes.txt/a.db"]).file("notes.txt", ""),
        1,
        "a.db",
    );
}
