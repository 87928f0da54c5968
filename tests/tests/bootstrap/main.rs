//! The client library's bootstrap, against the real server and against mock caches.
#![cfg(test)]

mod connecting;
mod data;
mod failures;
mod guard;
mod host_cache;
mod https;
mod joining;
mod legacy;
mod mock;
mod reporting;

use std::{
    io,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use nearpeer_client::{
    Bootstrap, Entry, Metric, Peer,
    bootstrap::{BootstrapBuilder, Cause, Error, Timers},
};

/// A timer that must not fire.
const NEVER: Duration = Duration::from_secs(3600);
const SOON: Duration = Duration::from_millis(100);

/// No timer moves a test on unless it asks for that.
fn timers(change: impl FnOnce(&mut Timers)) -> Timers {
    let mut timers = Timers::default();
    (timers.saved_peers, timers.first_cache, timers.next_cache) = (NEVER, NEVER, NEVER);
    timers.verdict = NEVER;
    change(&mut timers);
    timers
}

/// Resolves `*.test` to 127.0.0.1, and no real name.
fn client() -> BootstrapBuilder {
    Bootstrap::builder("gnutella").timers(timers(|_| {})).resolver(|name| {
        let loopback = name.ends_with(".test").then(|| vec![ip("127.0.0.1")]);
        loopback.ok_or_else(|| io::Error::other("no such name"))
    })
}

/// A client for which 127.0.0.1 is closer than 127.9.9.9.
fn lan_client() -> BootstrapBuilder {
    client().allow_private(true).public_address(ip("127.0.0.1"))
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn peer(addr: &str) -> Peer {
    Peer::new(addr.parse().unwrap())
}

fn entry(port: u16) -> Entry {
    Entry::new(port, Metric::MAX)
}

fn url(addr: SocketAddr) -> String {
    format!("http://{addr}/")
}

fn addrs(peers: &[Peer]) -> Vec<String> {
    peers.iter().map(|peer| peer.addr.to_string()).collect()
}

async fn ask(builder: BootstrapBuilder) -> Vec<String> {
    addrs(&builder.build().unwrap().ask().await.unwrap().peers)
}

async fn only_cause(builder: BootstrapBuilder) -> Cause {
    match builder.build().unwrap().ask().await {
        Err(Error::CachesFailed(failures)) if failures.len() == 1 => failures[0].cause.clone(),
        other => panic!("expected one failure, got {other:?}"),
    }
}

/// Polls without blocking the runtime, on which the client's background task runs.
async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
