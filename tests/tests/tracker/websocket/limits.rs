//! What one socket, or one address, can cost the others.

use std::fs;

use nearpeer_tests::{eventually, websocket::OpCode};

use super::*;

#[track_caller]
fn assert_status(server: &Server, ip: &str, status: &str) {
    let refusal = WebSocket::forwarded_for(server.addr(), ip).expect_err("a refusal").to_string();
    assert!(refusal.contains(status), "{refusal}");
}

#[test]
fn sockets_are_limited_for_an_address_and_in_all() {
    let server = tracker(&["--tracker-websockets=3", "--tracker-websockets-per-address=2"]);
    let mut open = vec![connect(&server, MUNICH), connect(&server, MUNICH)];
    assert_status(&server, MUNICH, "429");
    let _third = connect(&server, TOKYO);
    assert_status(&server, TOKYO, "503");
    open.pop();
    eventually("there is room", || WebSocket::forwarded_for(server.addr(), MUNICH).is_ok());
}

#[test]
fn a_school_behind_one_address_gets_in_at_once() {
    let server = Server::start(&["--tracker", "--trusted-proxy=127.0.0.1"]);
    let mut pupils: Vec<_> =
        (0..300).map(|n| member(&server, MUNICH, "lesson", &n.to_string())).collect();
    assert_eq!(leechers(&mut pupils[0], "lesson"), 300);
}

#[test]
fn swarms_and_offers_are_limited_for_a_socket() {
    let server = tracker(&[]);
    let _others: Vec<_> =
        (0..25).map(|n| member(&server, &format!("133.11.{n}.1"), "0", &n.to_string())).collect();
    let mut socket = connect(&server, MUNICH);
    for swarm in 0..256 {
        assert_eq!(socket.ask(&announce(&swarm.to_string(), "peer", &[], ""))["interval"], 120);
    }
    assert_refused(&socket.ask(&announce("more", "peer", &[], "")), "more", "too many swarms");
    socket.ask(&announce("0", "peer", &["offer"; 25], ""));
    assert_eq!(leechers(&mut socket, "more"), 0);
    assert_eq!(metric(&server, r#"tracker_relayed_total{message="offer"}"#), 20);
}

#[test]
fn a_flood_is_refused_and_then_cut_off() {
    let server = Server::start(&["--tracker", "--trusted-proxy=127.0.0.1"]);
    let mut socket = connect(&server, MUNICH);
    let message = announce("a", "peer", &["offer"; 20], "");
    let refusal = (0..1000).map(|_| socket.ask(&message)).find(|reply| reply["interval"].is_null());
    assert_refused(&refusal.unwrap(), "a", "too many messages");
    for _ in 0..4000 {
        if socket.send_frame(OpCode::Pong, "").is_err() {
            break;
        }
    }
    assert_eq!(socket.close_code(), 1008);
    assert_eq!(leechers(&mut connect(&server, MUNICH), "a"), 0);
}

#[test]
fn a_peer_that_does_not_read_loses_only_its_own_offers() {
    let server = tracker(&[]);
    let _deaf = member(&server, TOKYO, "a", "deaf");
    let mut reader = member(&server, TOKYO, "a", "reader");
    let mut sender = connect(&server, MUNICH);
    let message = announce("a", "sender", &["1", "2"], &"x".repeat(30_000));
    let dropped = || metric(&server, r#"tracker_relay_dropped_total{message="offer"}"#);
    let overflowed = (0..500).any(|_| {
        assert_eq!(sender.ask(&message)["incomplete"], 3);
        assert_eq!(reader.receive()["peer_id"], id("sender"));
        dropped() >= 10
    });
    assert!(overflowed);
}

#[test]
fn bans_and_blocklists_close_open_sockets() {
    let flags = ["--tracker", "--tracker-ping-interval=1s", "--trusted-proxy=127.0.0.1"];
    let program = Server::program(&flags).args(&["--admin-token=sesame", "--blocklist=list"]);
    let server = Server::launch(program.file("list", "8.8.8.8\n")).unwrap();
    let assert_blocked = |socket: &mut WebSocket| loop {
        match socket.next_frame().unwrap() {
            (OpCode::Ping, _) => socket.send_frame(OpCode::Pong, "").unwrap(),
            (kind, reason) => {
                break assert!(kind == OpCode::Close && reason.ends_with(b"blocked here"));
            }
        }
    };

    let mut talking = member(&server, MUNICH, "a", "talking");
    let ban = server.request("PUT", &format!("/v1/admin/bans/{MUNICH}/32"));
    assert_eq!(ban.header("Authorization", "Bearer sesame").send().status, 204);
    talking.send(&scrape("a"));
    assert_blocked(&mut talking);
    assert_status(&server, MUNICH, "403");

    let mut quiet = member(&server, TOKYO, "a", "quiet");
    fs::write(server.folder().join("list"), TOKYO).unwrap();
    server.signal("HUP");
    assert_blocked(&mut quiet);
    assert_eq!(leechers(&mut connect(&server, "193.0.6.1"), "a"), 0);
}
