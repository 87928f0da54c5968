//! `nearpeer-node run`.

use std::{net::SocketAddr, path::PathBuf, pin::pin, time::Duration};

use bytesize::ByteSize;
use clap::{Args, builder::BoolishValueParser};
use humantime::parse_duration;
use nearpeer_cli_support::{UsageError, stop};
use nearpeer_client::{
    Node, PeerData,
    node::{Error, Event, Feed, NodeBuilder, Ready, Role},
};
use serde_json::json;

use crate::{
    events,
    options::{Common, GivenPeers},
    output::{self, Timed, name},
    status,
};

#[derive(Args)]
pub struct Run {
    /// Where to accept links and serve files, as IP:PORT. Outgoing connections come from this address too
    #[arg(long, value_name = "ADDR", env = "NEARPEER_LISTEN")]
    listen: Option<SocketAddr>,
    /// A folder whose files others can find and download; repeatable
    #[arg(long, value_name = "DIR", env = "NEARPEER_SHARE")]
    share: Vec<PathBuf>,
    /// Text that caches list with this node, such as an id or a key; at most 512 bytes
    #[arg(long, value_name = "TEXT", env = "NEARPEER_DATA")]
    data: Option<PeerData>,
    /// Keep a few links to ultrapeers, relay nothing, and stay out of the caches' lists
    #[arg(long, env = "NEARPEER_LEAF", value_parser = BoolishValueParser::new())]
    leaf: bool,
    /// Do not ask neighbours to call back, and so never become a leaf for being unreachable
    #[arg(long, env = "NEARPEER_ASSUME_REACHABLE", value_parser = BoolishValueParser::new())]
    assume_reachable: bool,
    /// Do not tell caches the round-trip times to the peers that they listed
    #[arg(long, env = "NEARPEER_NO_RTT_REPORTS", value_parser = BoolishValueParser::new())]
    no_rtt_reports: bool,
    #[command(flatten)]
    given: GivenPeers,
    /// Remaining energy, from 0 to 1 [default: the battery's charge, or 1 on mains power]
    #[arg(long, value_name = "SHARE", env = "NEARPEER_ENERGY")]
    energy: Option<f64>,
    /// Time between pings on a link [default: 30s]
    #[arg(long, value_name = "TIME", env = "NEARPEER_PING_INTERVAL", value_parser = parse_duration)]
    ping_interval: Option<Duration>,
    /// Least time between swaps of a link for a closer one [default: 10s]
    #[arg(long, value_name = "TIME", env = "NEARPEER_SWAP_INTERVAL", value_parser = parse_duration)]
    swap_interval: Option<Duration>,
    /// Least time between reports of a new metric, domain or zone radius to the cache [default: 30s]
    #[arg(long, value_name = "TIME", env = "NEARPEER_UPDATE_INTERVAL")]
    #[arg(value_parser = parse_duration)]
    update_interval: Option<Duration>,
    /// Time between scans of the shared folders for changes [default: 3s]
    #[arg(long, value_name = "TIME", env = "NEARPEER_RESCAN_INTERVAL")]
    #[arg(value_parser = parse_duration)]
    rescan_interval: Option<Duration>,
    /// Let anyone put new files into this folder, by HTTP PUT
    #[arg(long, value_name = "DIR", env = "NEARPEER_UPLOAD_DIR")]
    upload_dir: Option<PathBuf>,
    /// The largest upload, such as 2GB [default: 100MiB]
    #[arg(long, value_name = "SIZE", env = "NEARPEER_UPLOAD_LIMIT")]
    upload_limit: Option<ByteSize>,
    /// Largest radius of the zone (the nodes whose files this one knows), at most 8; 0 turns it off [default: 3]
    #[arg(long, value_name = "HOPS", env = "NEARPEER_ZONE_RADIUS")]
    zone_radius: Option<u8>,
    /// The number of members above which the zone shrinks its radius, though not below 2 [default: 160]
    #[arg(long, value_name = "N", env = "NEARPEER_ZONE_BUDGET")]
    zone_budget: Option<usize>,
    /// Hold every zone member's full list of items, not a digest of its words; set it on all nodes of a network, or on none
    #[arg(long, env = "NEARPEER_FULL_ZONE_LISTS", value_parser = BoolishValueParser::new())]
    full_zone_lists: bool,
    /// Join no broadcast domain (a group of nodes that pass searches along a tree)
    #[arg(long, env = "NEARPEER_NO_DOMAINS", value_parser = BoolishValueParser::new())]
    no_domains: bool,
    /// The most members of a domain [default: 100]
    #[arg(long, value_name = "N", env = "NEARPEER_DOMAIN_SIZE")]
    domain_size: Option<u16>,
    /// The most hops from a joining node to the domain's leader, its super node [default: 4]
    #[arg(long, value_name = "HOPS", env = "NEARPEER_DOMAIN_HOPS")]
    domain_hops: Option<u8>,
    /// Join domains as the original paper does: draw one of N group ids, and join only a domain with the same
    #[arg(long, value_name = "N", env = "NEARPEER_LITERAL_DOMAIN_IDS")]
    literal_domain_ids: Option<u32>,
    /// Unit of the timers for joining a domain and for elections [default: 1s]
    #[arg(long, value_name = "TIME", env = "NEARPEER_DOMAIN_WAIT")]
    #[arg(value_parser = parse_duration)]
    domain_wait: Option<Duration>,
}

impl Run {
    pub async fn execute(self, common: &Common) -> anyhow::Result<()> {
        let mut stop = pin!(stop::requested()?);
        let builder = self.builder(common)?;
        let (node, events) = tokio::select! {
            started = builder.start() => started?,
            () = &mut stop => return Ok(()),
        };
        let _status = status::offer(&node, common);
        if node.role() == Role::Ultrapeer && node.shared_items() == 0 {
            tracing::info!(
                "nothing is shared yet, so this node only relays; see --share and --leaf"
            );
        }
        if common.cache.is_empty() && common.state.is_none() && self.given.peer.is_empty() {
            tracing::warn!(
                "with no --cache and no --peer, this node can only wait for incoming connections"
            );
        }
        let outcome = tokio::select! {
            outcome = report(&node, events, common) => outcome,
            () = stop => Ok(()),
        };
        node.shutdown().await;
        outcome
    }

    fn builder(&self, common: &Common) -> anyhow::Result<NodeBuilder> {
        let role = if self.leaf { Role::Leaf } else { Role::Ultrapeer };
        // Not left to the parser, which would not count the settings file.
        let listen = self.listen.ok_or_else(|| UsageError("--listen <ADDR> is required".into()))?;
        let builder = common.node(&self.given)?.listen(listen).role(role);
        let builder = self.share.iter().fold(builder, NodeBuilder::share_folder);
        let builder = self.energy.into_iter().fold(builder, NodeBuilder::energy);
        let builder = self.ping_interval.into_iter().fold(builder, NodeBuilder::ping_interval);
        let builder = self.swap_interval.into_iter().fold(builder, NodeBuilder::swap_interval);
        let builder = self.update_interval.into_iter().fold(builder, NodeBuilder::update_interval);
        let builder = self.rescan_interval.into_iter().fold(builder, NodeBuilder::rescan_interval);
        let builder = self.upload_dir.iter().fold(builder, NodeBuilder::upload_dir);
        let builder =
            self.upload_limit.iter().map(ByteSize::as_u64).fold(builder, NodeBuilder::upload_limit);
        let builder = self.zone_radius.into_iter().fold(builder, NodeBuilder::zone_radius);
        let mut builder = builder.full_zone_lists(self.full_zone_lists);
        if let Some(data) = &self.data {
            builder = builder.data(data);
        }
        if let Some(members) = self.zone_budget {
            builder = builder.zone_budget(members);
        }
        let builder = self.domain_size.into_iter().fold(builder, NodeBuilder::domain_size);
        let builder = self.domain_hops.into_iter().fold(builder, NodeBuilder::domain_hops);
        let builder =
            self.literal_domain_ids.into_iter().fold(builder, NodeBuilder::literal_domain_ids);
        let builder = self.domain_wait.into_iter().fold(builder, NodeBuilder::domain_wait);
        let builder = builder.report_round_trips(!self.no_rtt_reports);
        Ok(builder.domains(!self.no_domains).check_reachability(!self.assume_reachable))
    }
}

async fn report(node: &Node, mut events: Feed<Event>, common: &Common) -> anyhow::Result<()> {
    let (role, files) = (node.role(), node.shared_items());
    let addr = node.local_addr().map(|addr| addr.to_string()).unwrap_or_default();
    let text = format!("started    {addr:<21}  {}, files shared: {files}", name(role));
    let object =
        json!({"event": "started", "addr": addr, "id": node.id(), "role": role, "files": files});
    output::print_event(common.json, Timed::now(object), text).await;

    let (outcome, ()) =
        tokio::join!(events::print(&mut events, node, common), explain_solitude(node));
    outcome
}

/// Says why the node has no link at first. What a cache did is logged where it happens.
async fn explain_solitude(node: &Node) {
    match node.ready().await {
        Ok(Ready::First) => {
            tracing::info!("this node is listed as the first of its network, and waits for others");
        }
        Err(error @ (Error::NoPeers { .. } | Error::PeersUnreachable { .. })) => {
            tracing::warn!("{error}; still trying");
        }
        _ => {}
    }
}
