//! Writes what a client or another cache asks.

use std::net::SocketAddr;

use crate::{CacheUrl, NetworkName};

/// Our vendor code.
const VENDOR_CODE: &str = "NEAR";

/// One thing to ask of a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    /// The cache's name and networks, in whichever spec it speaks.
    Ping,
    /// Spec 2: hosts and caches.
    Get,
    /// Spec 1: hosts.
    Hostfile,
    /// Spec 1: caches.
    Urlfile,
    /// Submits our address. Both specs understand it.
    Update(SocketAddr),
}

impl Query {
    /// The query string that a peer sends, without the `?`.
    pub fn as_peer(self, network: &NetworkName) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        match self {
            Self::Ping => query.append_pair("ping", "1").append_pair("getnetworks", "1"),
            Self::Get => query.extend_pairs([("get", "1"), ("getv6", "1"), ("gethttps", "1")]),
            Self::Hostfile => query.append_pair("hostfile", "1"),
            Self::Urlfile => query.append_pair("urlfile", "1"),
            Self::Update(addr) => {
                let key = if addr.is_ipv4() { "ip" } else { "ipv6" };
                query.append_pair("update", "1").append_pair(key, &addr.to_string())
            }
        };
        finish_query(&mut query, network)
    }

    /// The query string that a cache sends, without the `?`.
    pub fn as_cache(self, network: &NetworkName) -> String {
        self.as_peer(network) + "&cache=1"
    }

    /// The query string with which a cache submits `url`. Both specs understand it.
    pub fn submit_cache(url: &CacheUrl, network: &NetworkName) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.append_pair("update", "1").append_pair("url", url.as_str());
        finish_query(&mut query, network) + "&cache=1"
    }
}

/// Adds the network and our software, which every query names, and returns the query string.
fn finish_query(query: &mut form_urlencoded::Serializer<String>, network: &NetworkName) -> String {
    query.append_pair("net", network.as_str()).append_pair("client", VENDOR_CODE);
    query.append_pair("version", env!("CARGO_PKG_VERSION")).finish()
}
