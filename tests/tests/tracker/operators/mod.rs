//! What an operator does with a tracker: lists of hashes, restarts, audits and several servers.

mod aria2;
mod audits;
mod haproxy;
mod lists;
mod restarts;

use std::{
    fmt::Write,
    process::{Child, Command},
};

use nearpeer_tests::{Request, Server};

type Hash = [u8; 20];

const TOKEN: &str = "a-token-for-the-tests";
const BERLIN: &str = "130.149.7.1";
const CAPE_TOWN: &str = "137.158.158.1";

/// A tracker that believes `X-Forwarded-For` from 127.0.0.1, with these files in its folder.
fn tracker(flags: &[&str], files: &[(&str, &str)]) -> Server {
    let usual = ["--tracker", "--trusted-proxy=127.0.0.1", "--no-rate-limit"];
    let mut program = Server::program(&usual).args(&["--admin-token", TOKEN]).args(flags);
    for (name, content) in files {
        program = program.file(name, content);
    }
    Server::launch(program).expect("start the server")
}

fn as_admin(request: Request) -> Request {
    request.header("Authorization", format!("Bearer {TOKEN}"))
}

/// Each byte in two digits, after `before_each`.
fn digits(hash: &Hash, before_each: &str) -> String {
    hash.iter().fold(String::new(), |mut text, byte| {
        write!(text, "{before_each}{byte:02x}").expect("write to a string");
        text
    })
}

fn hex(hash: &Hash) -> String {
    digits(hash, "")
}

fn escaped(hash: &Hash) -> String {
    digits(hash, "%")
}

fn announce_target(escaped_hash: &str, port: u16, rest: &str) -> String {
    format!("/announce?info_hash={escaped_hash}&peer_id={port:020}&port={port}&compact=1&{rest}")
}

/// Announces on behalf of `ip`, with `rest` such as `left=0`, and returns the answer.
fn announce(server: &Server, hash: &Hash, ip: &str, rest: &str) -> String {
    server.get(&announce_target(&escaped(hash), 6881, rest)).forwarded_for(ip).send().text
}

/// A number of a bencoded answer.
#[track_caller]
fn number(answer: &str, key: &str) -> u32 {
    let (_, rest) = answer.split_once(&format!("{}:{key}i", key.len())).expect(answer);
    rest.split_once('e').and_then(|(digits, _)| digits.parse().ok()).expect(answer)
}

/// Seeds, leechers and completed downloads.
#[track_caller]
fn scrape(server: &Server, hash: &Hash) -> [u32; 3] {
    let answer = server.get(&format!("/scrape?info_hash={}", escaped(hash))).send().text;
    ["complete", "incomplete", "downloaded"].map(|key| number(&answer, key))
}

/// Another program, which is killed when dropped.
struct Running(Child);

impl Running {
    fn start(command: &mut Command) -> Self {
        Self(command.spawn().expect("start the program"))
    }

    #[track_caller]
    fn assert_alive(&mut self) {
        assert_eq!(self.0.try_wait().expect("ask for its status"), None, "the program ended");
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
