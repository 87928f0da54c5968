//! An overlay node's settings.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use nearpeer_wire::NetworkName;

use crate::routing::{Distance, RoutingMetric};

const LINKS_PER_REMOTE: usize = 8;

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

/// How an ultrapeer joins a SAOIBD broadcast domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DomainRules {
    /// A newcomer joins only this near to the super node.
    pub max_hops: u8,
    /// A domain of this size takes no newcomer, until it has lost a quarter. One of less than a
    /// quarter of this size merges with a neighbouring domain, or takes members from a full one.
    pub max_members: u16,
    /// The paper's rule as written: draw one of this many group ids first. It ignores the size.
    pub literal_ids: Option<u32>,
}

impl Default for DomainRules {
    fn default() -> Self {
        Self { max_hops: 4, max_members: 100, literal_ids: None }
    }
}

/// How to search.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The zone table, a bordercast, then a flood, stopping at the first that finds something.
    #[default]
    Auto,
    /// The zone table, then a bordercast.
    Zone,
    /// The zone table alone. An ultrapeer asks only for the members whose digest matches.
    ZoneTable,
    /// SAOIBD's flood in two stages.
    Domain,
    /// Gnutella's flood.
    Flood,
}

/// A node's settings. Start from [`Config::new`].
#[derive(Clone, Debug)]
pub struct Config {
    /// Nodes of other networks are refused.
    pub network: NetworkName,
    /// Whether the node relays for others.
    pub role: Role,
    /// Port 0 for a node that accepts nothing; an unspecified address until the own one is known.
    pub listen: SocketAddr,
    /// Whether peers at private, loopback and link-local addresses may be dialled.
    pub allow_private: bool,
    /// What makes a peer near.
    pub routing: Arc<dyn RoutingMetric>,
    /// Whether the P2P metric settles ties of routing cost. Off is a baseline.
    pub use_metric: bool,
    /// Ultrapeer links that the node dials for, remote ones included.
    pub links: usize,
    /// How many of `links` go to random far peers.
    pub remote_links: usize,
    /// Ultrapeer links beyond which callers are refused.
    pub max_links: usize,
    /// Links to leaves beyond which leaves are refused.
    pub max_leaves: usize,
    /// Whether a full node gives up a link for a caller that is short of links. Off is a baseline.
    pub splice: bool,
    /// Whether the domains and zone radii in a cache's list steer a newcomer. Off is a baseline.
    pub follow_list: bool,
    /// CTAG phase 2: whether to swap a link for a closer one.
    pub revise: bool,
    /// The least time between two swaps.
    pub swap_interval: Duration,
    /// How more links are found.
    pub discovery: Discovery,
    /// Between pings on a link, and the least time between two UADVs.
    pub ping_interval: Duration,
    /// Between two rankings of all candidates, since a routing table changes.
    pub rerank_interval: Duration,
    /// The time to live (TTL) of a plain flood: how many links it crosses.
    pub ttl: u8,
    /// The largest radius of the ZP2P zone, in links. 0 switches zones off.
    pub zone_radius: u8,
    /// A zone with more members than this shrinks its radius, though not below 2.
    pub zone_budget: usize,
    /// Whether members beyond the direct neighbours are known by a digest of their words. Off is
    /// the paper's full lists.
    pub zone_digests: bool,
    /// How many zones beyond its own a search asks.
    pub bordercasts: u8,
    /// `None` switches domains off.
    pub domains: Option<DomainRules>,
    /// The TTL of a two-stage query, whose paths are longer, the more so when the quickest copy
    /// of a query has not taken the fewest hops.
    pub domain_ttl: u8,
    /// The hops of a two-stage query's first stage.
    pub flood_hops: u8,
    /// How long each step of a search gets before the next is tried.
    pub search_step: Duration,
    /// The unit of the timers for joining a domain and for elections. Well above a round trip.
    pub domain_wait: Duration,
    /// Whether the node takes and relays applications' messages.
    pub messages: bool,
    /// Whether only peers that are listed with data are dialled.
    pub require_data: bool,
}

impl Config {
    /// The settings that the node ships with.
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
            splice: true,
            follow_list: true,
            revise: true,
            swap_interval: Duration::from_secs(10),
            discovery: Discovery::Advertise,
            ping_interval: Duration::from_secs(30),
            rerank_interval: Duration::from_secs(60),
            ttl: 7,
            zone_radius: 3,
            zone_budget: 160,
            zone_digests: true,
            bordercasts: 1,
            domains: Some(DomainRules::default()),
            domain_ttl: 48,
            flood_hops: 4,
            search_step: Duration::from_secs(2),
            domain_wait: Duration::from_secs(1),
            messages: false,
            require_data: false,
        }
    }

    /// Sets how many links are dialled, at least 1, and the limits that follow from that.
    #[must_use]
    pub fn with_links(self, links: usize) -> Self {
        let remote_links = links.div_ceil(LINKS_PER_REMOTE).min(links - 1);
        Self { links, remote_links, max_links: 2 * links, ..self }
    }
}
