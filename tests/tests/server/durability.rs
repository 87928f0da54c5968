//! What was acknowledged is still there after the process ends, however it ends.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use nearpeer_tests::{Request, Server, eventually};
use serde_json::json;

use crate::support::*;

const CLIENTS: usize = 16;
const JOINS_EACH: usize = 4000;

/// Joins new addresses until the server is gone, and returns those that it said were stored.
fn join_until_gone(
    addr: SocketAddr,
    first_octet: u8,
    client: usize,
    acks: &AtomicUsize,
) -> Vec<String> {
    let join = Request::join(addr, "gnutella", &json!({"port": PORT, "metric": 0.5}));
    let mut stored = Vec::new();
    for n in 0..JOINS_EACH {
        // A /24 each, so that the peer is the one nearest to another address of that block.
        let ip = format!("{first_octet}.{}.{}.1", client * 16 + n / 256, n % 256);
        let Ok(reply) = join.clone().forwarded_for(&ip).try_send() else { return stored };
        if reply.status == 200 && reply.json()["stored"] == true {
            stored.push(ip);
            acks.fetch_add(1, SeqCst);
        }
    }
    panic!("the burst was over before the server was stopped");
}

/// Stops the server in the middle of a burst, and returns the acknowledged addresses.
fn burst(server: &mut Server, first_octet: u8, stop: impl FnOnce(&mut Server)) -> Vec<String> {
    let (addr, acks) = (server.addr(), &AtomicUsize::new(0));
    thread::scope(|scope| {
        let clients: Vec<_> = (0..CLIENTS)
            .map(|client| scope.spawn(move || join_until_gone(addr, first_octet, client, acks)))
            .collect();
        eventually("the burst is under way", || acks.load(SeqCst) >= 200);
        stop(server);
        clients.into_iter().flat_map(|client| client.join().expect("a client")).collect()
    })
}

#[track_caller]
fn assert_all_listed(server: &Server, acknowledged: &[String]) {
    let is_lost = |ip: &&String| ips(&server.peers(&format!("{ip}0"), "count=1&rank=am")) != [*ip];
    let lost: Vec<_> = acknowledged.iter().filter(is_lost).collect();
    assert!(lost.is_empty(), "lost {} of {}: {lost:?}", lost.len(), acknowledged.len());
}

#[test]
fn every_acknowledged_join_survives_kill_9_in_a_burst() {
    let mut server = Server::behind_proxy(&[]);
    let mut acknowledged = Vec::new();
    for first_octet in [84, 85, 86] {
        acknowledged.extend(burst(&mut server, first_octet, Server::kill));
        server.restart();
    }
    assert_all_listed(&server, &acknowledged);
}

#[test]
fn sigterm_in_a_burst_ends_cleanly_and_loses_nothing() {
    let mut server = Server::behind_proxy(&[]);
    let acknowledged = burst(&mut server, 84, |server| {
        let outcome = server.terminate();
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
        assert!(!outcome.stderr.contains("panicked"), "{outcome:?}");
    });
    server.restart();
    assert_all_listed(&server, &acknowledged);
}

#[test]
fn updates_and_departures_survive_kill_9() {
    let mut server = server_with(&[BERLIN, MUNICH, TOKYO, TOKYO_V6]);
    let update = json!({"port": PORT, "metric": 0.8, "zone_radius": 2});
    Request::join(server.addr(), "gnutella", &update).forwarded_for(BERLIN).send().ok_json();
    server.join(MUNICH, PORT, 0.0);
    server.request("DELETE", &format!("{PEERS}/{PORT}")).forwarded_for(TOKYO).send();
    server.restart();
    assert_eq!(listed(&server), set([BERLIN, TOKYO_V6]));
    let berlin = &server.peers(MUNICH, "")[0];
    assert_eq!(
        [&berlin["metric"], &berlin["zone_radius"]],
        [&update["metric"], &update["zone_radius"]]
    );
}
