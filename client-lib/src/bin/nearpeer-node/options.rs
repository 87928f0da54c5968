//! The flags that commands share.

use std::{net::SocketAddr, path::PathBuf, sync::Arc};

use anyhow::Context;
use clap::{Args, ValueEnum, builder::BoolishValueParser, value_parser};
use nearpeer_cli_support::UsageError;
use nearpeer_client::{
    Bootstrap, CacheUrl, NetworkName, Node,
    node::NodeBuilder,
    routing::{Adjacency, Distance, HopCount, RoundTrip, RoutingMetric},
};
use tracing::level_filters::LevelFilter;

#[derive(Args)]
#[command(next_help_heading = "For every command")]
pub struct Common {
    /// A nearpeer cache or a GWebCache; repeatable. None is built in
    #[arg(long, global = true, value_name = "URL", env = "NEARPEER_CACHE", value_delimiter = ',')]
    pub cache: Vec<CacheUrl>,
    /// The network to join [default: gnutella]
    #[arg(long, global = true, value_name = "NAME", env = "NEARPEER_NETWORK")]
    pub network: Option<NetworkName>,
    /// A folder in which to keep known peers, caches and the hashes of shared files between runs
    #[arg(long, global = true, value_name = "DIR", env = "NEARPEER_STATE")]
    pub state: Option<PathBuf>,
    /// Connect to private and loopback addresses too: for LANs, meshes, tests
    #[arg(long, global = true, env = "NEARPEER_ALLOW_PRIVATE")]
    #[arg(value_parser = BoolishValueParser::new())]
    allow_private: bool,
    /// What makes a peer near
    #[arg(long, global = true, value_name = "METRIC", env = "NEARPEER_ROUTING")]
    #[arg(default_value = "distance")]
    routing: Routing,
    /// How many ultrapeers (nodes that relay searches) to link to [default: 8, and 3 for a leaf]
    #[arg(long, global = true, value_name = "N", env = "NEARPEER_LINKS")]
    #[arg(value_parser = value_parser!(u8).range(1..=64))]
    links: Option<u8>,
    /// How many times a search is passed on to the nodes at the border of a zone, at most 3 [default: 1]
    #[arg(long, global = true, value_name = "N", env = "NEARPEER_BORDERCASTS")]
    bordercasts: Option<u8>,
    /// A TOML file of settings. Flags override NEARPEER_* variables, which override the file
    #[arg(long, global = true, value_name = "FILE", env = "NEARPEER_CONFIG")]
    config: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long, global = true)]
    pub json: bool,
    /// off, error, warn, info, debug or trace
    #[arg(long, global = true, value_name = "LEVEL", env = "NEARPEER_LOG_LEVEL")]
    #[arg(default_value = "info")]
    pub log_level: LevelFilter,
}

#[derive(Args)]
pub struct GivenPeers {
    /// An ultrapeer to try, as HOST:PORT; repeatable
    #[arg(long, value_name = "ADDR", env = "NEARPEER_PEER", value_delimiter = ',')]
    pub peer: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Routing {
    /// Adjacency Measurement (AM): the region, then the common address prefix
    Am,
    /// Geographic distance, then AM
    Distance,
    /// Measured round-trip times to the 32 nearest peers
    Rtt,
    /// Hop counts in the kernel's routing table (Linux)
    Hops,
}

impl Common {
    pub fn network(&self) -> &str {
        self.network.as_ref().map_or("gnutella", NetworkName::as_str)
    }

    fn routing(&self) -> anyhow::Result<Arc<dyn RoutingMetric>> {
        Ok(match self.routing {
            Routing::Am => Arc::new(Adjacency::default()),
            Routing::Distance => Arc::new(Distance::default()),
            Routing::Rtt => Arc::new(RoundTrip::default()),
            Routing::Hops => Arc::new(HopCount::from_system().context("--routing hops")?),
        })
    }

    pub fn bootstrap(&self) -> anyhow::Result<Bootstrap> {
        let mut builder = Bootstrap::builder(self.network())
            .caches(&self.cache)
            .allow_private(self.allow_private)
            .routing(self.routing()?);
        if let Some(folder) = &self.state {
            builder = builder.state_dir(folder);
        }
        if let Some(links) = self.links {
            builder = builder.links(links.into());
        }
        Ok(builder.build()?)
    }

    pub fn node(&self, given: &GivenPeers) -> anyhow::Result<NodeBuilder> {
        let is_private = |addr: &SocketAddr| nearpeer_rir::Scope::of(addr.ip()).is_local();
        let mut addrs = given.peer.iter().filter_map(|peer| peer.trim().parse().ok());
        if let Some(addr) = addrs.find(is_private).filter(|_| !self.allow_private) {
            return Err(UsageError(format!("--peer {addr} needs --allow-private")).into());
        }
        let mut builder = Node::builder(self.network())
            .caches(&self.cache)
            .allow_private(self.allow_private)
            .routing(self.routing()?);
        if let Some(folder) = &self.state {
            builder = builder.state_dir(folder);
        }
        if let Some(links) = self.links {
            builder = builder.links(links.into());
        }
        for peer in &given.peer {
            builder = builder.peer_host(peer);
        }
        Ok(self.bordercasts.into_iter().fold(builder, NodeBuilder::bordercasts))
    }

    pub fn no_peers_named(&self) -> String {
        format!("the cache knows no peer to link to in the network {}", self.network())
    }
}
