//! The WebTorrent tracker.

mod limits;
mod relay;
mod sockets;

use std::io::{Read, Write};

use nearpeer_tests::{
    Server,
    websocket::{WebSocket, announce, answer, id},
};
use serde_json::{Value, json};

// Addresses in the blocks of long-standing institutions. They only ever appear in a header.
const MUNICH: &str = "129.187.10.1";
const TOKYO: &str = "133.11.0.1";

/// Several workers, so that offers cross threads.
fn tracker(flags: &[&str]) -> Server {
    Server::behind_proxy(&[&["--tracker", "--workers=3"], flags].concat())
}

#[track_caller]
fn connect(server: &Server, ip: &str) -> WebSocket {
    WebSocket::forwarded_for(server.addr(), ip).expect("a socket")
}

/// A socket from `ip` that is in `swarm` as `peer`.
#[track_caller]
fn member(server: &Server, ip: &str, swarm: &str, peer: &str) -> WebSocket {
    let mut socket = connect(server, ip);
    let reply = socket.ask(&announce(swarm, peer, &[], ""));
    assert!(reply["interval"].is_u64() && reply["warning message"].is_null(), "{reply}");
    socket
}

fn scrape(swarm: &str) -> Value {
    json!({"action": "scrape", "info_hash": id(swarm)})
}

/// Also shows that no other message was waiting for this socket.
#[track_caller]
fn leechers(socket: &mut WebSocket<impl Read + Write>, swarm: &str) -> u64 {
    let reply = socket.ask(&scrape(swarm));
    reply["files"][id(swarm)]["incomplete"].as_u64().unwrap_or_else(|| panic!("{reply}"))
}

#[track_caller]
fn assert_refused(reply: &Value, swarm: &str, cause: &str) {
    assert!(reply["failure reason"].as_str().is_some_and(|text| text.contains(cause)), "{reply}");
    assert_eq!((&reply["action"], &reply["info_hash"]), (&json!("announce"), &json!(id(swarm))));
}

/// Passes an offer and its answer between two sockets, in a swarm of their own.
#[track_caller]
fn meet(caller: &mut WebSocket<impl Read + Write>, called: &mut WebSocket<impl Read + Write>) {
    called.ask(&announce("meeting", "called", &[], ""));
    // Longer than one read, and than one TLS record.
    let sdp = "v=0\r\n".repeat(4000);
    assert_eq!(caller.ask(&announce("meeting", "caller", &["1"], &sdp))["incomplete"], 2);
    let offer = called.receive();
    assert_eq!(offer["offer"]["sdp"], sdp);
    called.send(&answer(&offer, "called", "yes"));
    assert_eq!(caller.receive()["answer"]["sdp"], "yes");
}

#[track_caller]
fn metric(server: &Server, name: &str) -> u64 {
    let metrics = server.get("/metrics").send().text;
    let value = metrics.lines().find_map(|line| line.strip_prefix(&format!("nearpeer_{name} ")));
    value.expect(name).parse().expect("a number")
}
