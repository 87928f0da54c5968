//! `nearpeer-node run`.

use std::{net::SocketAddr, path::PathBuf, pin::pin, time::Duration};

use clap::{Args, builder::BoolishValueParser};
use humantime::parse_duration;
use nearpeer_client::{
    Node,
    node::{Event, Feed, NodeBuilder, Role},
    program::{UsageError, one_line, stop},
};
use serde_json::json;

use crate::{
    options::{Common, GivenPeers},
    output::{self, name},
};

#[derive(Args)]
pub struct Run {
    /// Where to accept links, as IP:PORT. Outgoing connections come from this address too
    #[arg(long, value_name = "ADDR", env = "NEARPEER_LISTEN")]
    listen: Option<SocketAddr>,
    /// A folder whose files others can find; repeatable
    #[arg(long, value_name = "DIR", env = "NEARPEER_SHARE")]
    share: Vec<PathBuf>,
    /// Keep a few links to ultrapeers, relay nothing, and stay out of the caches' lists
    #[arg(long, env = "NEARPEER_LEAF", value_parser = BoolishValueParser::new())]
    leaf: bool,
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
}

impl Run {
    pub async fn execute(self, common: &Common) -> anyhow::Result<()> {
        let mut stop = pin!(stop::requested()?);
        let builder = self.builder(common)?;
        let explain_delay = async {
            tokio::time::sleep(Duration::from_secs(2)).await;
            tracing::info!("hashing the shared files");
            std::future::pending().await
        };
        let (node, events) = tokio::select! {
            started = builder.start() => started?,
            never = explain_delay, if !self.share.is_empty() => never,
            () = &mut stop => return Ok(()),
        };
        if node.role() == Role::Ultrapeer && node.shared_items() == 0 {
            tracing::info!("nothing is shared, so this node only relays; see --share and --leaf");
        }
        if common.cache.is_empty() && common.state.is_none() && self.given.peer.is_empty() {
            tracing::warn!("with no --cache and no --peer, this node can only wait to be called");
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
        Ok(self.swap_interval.into_iter().fold(builder, NodeBuilder::swap_interval))
    }
}

async fn report(node: &Node, mut events: Feed<Event>, common: &Common) -> anyhow::Result<()> {
    let (role, files) = (node.role(), node.shared_items());
    let addr = node.local_addr().map(|addr| addr.to_string()).unwrap_or_default();
    let text = format!("started    {addr:<21}  {}, files shared: {files}", name(role));
    let object =
        json!({"event": "started", "addr": addr, "id": node.id(), "role": role, "files": files});
    output::print(common.json, object, text).await?;

    while let Some(event) = events.next().await {
        let text = match &event {
            Event::LinkUp { link, .. } => format!(
                "link up    {:<21}  {}, metric {:.2}, {}{}",
                link.addr,
                name(link.role),
                link.metric.get(),
                if link.outgoing { "outgoing" } else { "incoming" },
                if link.remote { ", remote" } else { "" },
            ),
            Event::LinkDown { link, reason, .. } => {
                format!("link down  {:<21}  {}", link.addr, name(reason))
            }
            Event::Missed { events, .. } => format!("missed     {events} events"),
            Event::CacheAnswered { cache, peers, .. } => {
                tracing::info!(%cache, peers, "a cache answered");
                continue;
            }
            Event::CachesFailed { cause, .. } => {
                tracing::warn!("{}", one_line(cause));
                continue;
            }
            _ => continue,
        };
        output::print(common.json, &event, text).await?;
    }
    anyhow::bail!("the node stopped unexpectedly")
}
