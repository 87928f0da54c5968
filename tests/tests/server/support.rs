//! Addresses and small helpers that the tests share.

use std::collections::BTreeSet;

use nearpeer_tests::{Request, Server};
use serde_json::{Value, json};

// Addresses in the blocks of long-standing institutions. They only ever appear in a header.
pub const MUNICH: &str = "129.187.10.1";
pub const BERLIN: &str = "130.149.7.1";
pub const AMSTERDAM: &str = "193.0.6.1";
pub const LISBON: &str = "193.136.128.1";
pub const STANFORD: &str = "171.64.7.1";
pub const TOKYO: &str = "133.11.0.1";
pub const SAO_PAULO: &str = "143.107.254.1";
pub const CAPE_TOWN: &str = "137.158.158.1";
pub const MUNICH_V6: &str = "2001:4ca0:0:103::1";
pub const TOKYO_V6: &str = "2001:200:0:1::1";

pub const PORT: u16 = 6346;
pub const JOIN: &str = "/v1/networks/gnutella/join";
pub const PEERS: &str = "/v1/networks/gnutella/peers";

/// An ordinary join, with no forwarding header yet.
pub fn joining(server: &Server, network: &str) -> Request {
    Request::join(server.addr(), network, &json!({"port": PORT, "metric": 0.5}))
}

/// Joins each address, and checks that it was stored.
#[track_caller]
pub fn store(server: &Server, ips: impl IntoIterator<Item = impl AsRef<str>>) {
    for ip in ips {
        let answer = server.join(ip.as_ref(), PORT, 0.5);
        assert_eq!(answer["stored"], true, "{answer}");
    }
}

/// A server that holds these peers.
#[track_caller]
pub fn server_with(ips: &[&str]) -> Server {
    let server = Server::behind_proxy(&[]);
    store(&server, ips);
    server
}

/// The peers' addresses without their ports, in order.
pub fn ips(peers: &[Value]) -> Vec<&str> {
    let addrs = peers.iter().map(|peer| text(&peer["addr"]));
    addrs.map(|addr| addr.rsplit_once(':').expect("a port").0.trim_matches(['[', ']'])).collect()
}

/// Every address of a small `gnutella` network, as a caller in Cape Town sees it.
pub fn listed(server: &Server) -> BTreeSet<String> {
    set(ips(&server.peers(CAPE_TOWN, "count=100&family=any")))
}

pub fn set<'a>(ips: impl IntoIterator<Item = &'a str>) -> BTreeSet<String> {
    ips.into_iter().map(str::to_owned).collect()
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().expect("a string")
}

#[track_caller]
pub fn assert_not_stored(answer: &Value, cause: &str) {
    assert_eq!(answer["stored"], false, "{answer}");
    assert!(text(&answer["reason"]).contains(cause), "no {cause:?} in {answer}");
}
