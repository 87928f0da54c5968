//! An overlay node's settings.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use crate::{
    NetworkName,
    routing::{Distance, RoutingMetric},
};

/// A node's part in the overlay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// Accepts links, and relays.
    Ultrapeer,
    /// Keeps a few links to ultrapeers, and never relays.
    Leaf,
}

/// How an ultrapeer that is short of links finds more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discovery {
    /// It floods a UADV. Pings are answered from what is known, and not relayed.
    Advertise,
    /// Plain Gnutella, as a baseline: it floods a ping.
    FloodPings,
}

#[derive(Clone, Debug)]
pub struct Config {
    pub network: NetworkName,
    pub role: Role,
    /// Port 0 for a node that accepts nothing; an unspecified address until the own one is known.
    pub listen: SocketAddr,
    pub allow_private: bool,
    pub routing: Arc<dyn RoutingMetric>,
    /// Whether the P2P metric settles ties of routing cost. Off is a baseline.
    pub use_metric: bool,
    /// Ultrapeer links that the node dials for, remote ones included.
    pub links: usize,
    pub remote_links: usize,
    /// Ultrapeer links beyond which callers are refused.
    pub max_links: usize,
    pub max_leaves: usize,
    /// CTAG phase 2: whether to swap a link for a closer one.
    pub revise: bool,
    /// The least time between two swaps.
    pub swap_interval: Duration,
    pub discovery: Discovery,
    /// Between pings on a link, and the least time between two UADVs.
    pub ping_interval: Duration,
    /// Between two rankings of all candidates, since a routing table changes.
    pub rerank_interval: Duration,
    pub ttl: u8,
}

impl Config {
    pub fn new(network: NetworkName, role: Role, listen: SocketAddr) -> Self {
        let links = if role == Role::Leaf { 3 } else { 8 };
        Self {
            network,
            role,
            listen,
            allow_private: false,
            routing: Arc::new(Distance::default()),
            use_metric: true,
            links,
            remote_links: 1,
            max_links: 2 * links,
            max_leaves: 32,
            revise: true,
            swap_interval: Duration::from_secs(10),
            discovery: Discovery::Advertise,
            ping_interval: Duration::from_secs(30),
            rerank_interval: Duration::from_secs(60),
            ttl: 7,
        }
    }
}
