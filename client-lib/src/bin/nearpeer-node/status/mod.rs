//! `nearpeer-node status`, and how a running node answers it.

#[cfg(unix)]
mod folder;
#[cfg_attr(not(unix), path = "socket_unavailable.rs")]
mod socket;
mod text;

use std::{net::SocketAddr, path::Path};

use anyhow::{Context, ensure};
use clap::Args;
use nearpeer_client::Node;
use serde::Deserialize;
use serde_json::{Value, json};

use self::text::View;
use crate::{options::Common, output};

#[derive(Args)]
#[command(
    after_help = "--network, --state and --listen each pick the nodes that run with that setting."
)]
pub struct Status {
    /// Only the node that listens here, as IP:PORT. Port 0 stands for any
    #[arg(long, value_name = "ADDR", env = "NEARPEER_LISTEN")]
    listen: Option<SocketAddr>,
}

/// Answers `status` until the result is dropped. A node that cannot offer that runs all the same.
pub fn offer(node: &Node, common: &Common) -> Option<socket::Offer> {
    let settings = json!({
        "network": common.network(),
        "state": common.state.as_deref().map(full_path),
        "listen": node.local_addr(),
        "pid": std::process::id(),
    });
    let (name, node) = (node.id().to_string(), node.clone());
    let describe = move || describe(node.clone(), settings.clone());
    socket::offer(&name, describe)
        .inspect_err(|error| tracing::warn!("`status` cannot show this node: {error:#}"))
        .ok()
}

async fn describe(node: Node, settings: Value) -> anyhow::Result<Vec<u8>> {
    #[derive(serde::Serialize)]
    struct Description {
        #[serde(flatten)]
        status: nearpeer_client::node::Status,
        #[serde(flatten)]
        settings: Value,
    }
    Ok(serde_json::to_vec(&Description { status: node.status().await?, settings })?)
}

/// The same text for a folder, from whatever working directory it is named.
fn full_path(folder: &Path) -> String {
    folder.canonicalize().as_deref().unwrap_or(folder).to_string_lossy().into()
}

fn read(answer: &[u8]) -> anyhow::Result<(View, Value)> {
    let object: Value = serde_json::from_slice(answer).context("a node's answer is not JSON")?;
    let view = View::deserialize(&object).context("a node's answer is not a status")?;
    Ok((view, object))
}

impl Status {
    pub async fn execute(self, common: &Common) -> anyhow::Result<()> {
        let (mut nodes, mut unread) = (Vec::new(), 0);
        for answer in socket::ask_all().await? {
            match answer.and_then(|answer| read(&answer)) {
                Ok(node) => nodes.push(node),
                Err(error) => {
                    tracing::warn!("{error:#}");
                    unread += 1;
                }
            }
        }
        let running = nodes.len();
        nodes.retain(|(view, _)| self.picks(view, common));
        nodes.sort_by_key(|(view, _)| (view.network.clone(), view.listen, view.pid));
        if nodes.is_empty() {
            ensure!(
                running == 0,
                "none of the running nodes ({running}) has the given --network, --state and --listen"
            );
            ensure!(unread == 0, "no node could be asked");
            anyhow::bail!("no node of this user is running; {}", socket::places());
        }
        for (index, (view, object)) in nodes.into_iter().enumerate() {
            let gap = if index == 0 { "" } else { "\n" };
            output::print(common.json, object, format!("{gap}{view}")).await?;
        }
        Ok(())
    }

    fn picks(&self, node: &View, common: &Common) -> bool {
        let listens_at = |wanted: SocketAddr| {
            let is_wanted =
                |at: SocketAddr| at == wanted || (wanted.port() == 0 && at.ip() == wanted.ip());
            node.listen.is_some_and(is_wanted)
        };
        common.network.as_ref().is_none_or(|network| network.as_str() == node.network)
            && common.state.as_deref().is_none_or(|folder| Some(full_path(folder)) == node.state)
            && self.listen.is_none_or(listens_at)
    }
}
