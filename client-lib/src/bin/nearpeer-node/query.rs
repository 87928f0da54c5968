//! What `search` and `get` share: joining as a leaf, and collecting hits.

use std::time::Duration;

use anyhow::{bail, ensure};
use clap::{Args, ValueEnum};
use futures_util::{StreamExt, stream::SelectAll};
use nearpeer_cli_support::{UsageError, one_line};
use nearpeer_client::{
    Node,
    node::{Error, Feed, Method, NodeBuilder, Role, SearchHit},
};
use tokio::time::{Instant, sleep, timeout_at};

use crate::options::{Common, GivenPeers};

pub const NOTHING_FOUND: &str = "no hits: nothing was found";

/// Lets the handshakes that began with the first one finish, so that the query takes every link.
const SETTLE: Duration = Duration::from_millis(200);
/// Long enough for every method to have its turn.
const WAIT_FOR_FIRST: Duration = Duration::from_secs(8);
const WAIT_FOR_MORE: Duration = Duration::from_secs(2);
const WAIT_FOR_BETTER: Duration = Duration::from_secs(4);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_JOIN: Duration = Duration::from_secs(24 * 3600);

#[derive(Args)]
pub struct Query {
    /// Each must begin a word of the file's name, or be a whole word of a subfolder's name. Case and accents do not matter
    #[arg(required = true)]
    words: Vec<String>,
    #[command(flatten)]
    given: GivenPeers,
    /// Use one method only [default: each in turn, until one finds something]
    #[arg(long, value_name = "METHOD")]
    via: Option<Via>,
    /// The longest time to collect hits, at most 30s. A search that is over ends sooner [default: 2s from the first hit, or 8s without one]
    #[arg(long, value_name = "TIME", value_parser = |text: &str| time_up_to(text, LONGEST_WAIT))]
    wait: Option<Duration>,
    /// How long to try for a first link
    #[arg(long, value_name = "TIME", default_value = "45s")]
    #[arg(value_parser = |text: &str| time_up_to(text, LONGEST_JOIN))]
    join_timeout: Duration,
}

#[derive(Clone, Copy, ValueEnum)]
enum Via {
    /// Look in the ultrapeers' zones, then ask the nodes at their borders
    Zone,
    /// Flood for a few hops, then follow the broadcast domains' trees
    Domain,
    /// Pass the query to every node in range, as plain Gnutella does
    Flood,
}

fn time_up_to(text: &str, longest: Duration) -> anyhow::Result<Duration> {
    let time = humantime::parse_duration(text)?;
    ensure!(time <= longest, "the longest is {}", humantime::format_duration(longest));
    Ok(time)
}

/// The hits that arrive in the time allowed.
pub struct Hits {
    feed: Feed<SearchHit>,
    deadline: Instant,
    /// Replaces the deadline at the first hit.
    wait_for_more: Option<Duration>,
}

impl Hits {
    pub async fn next(&mut self) -> Option<SearchHit> {
        let hit = timeout_at(self.deadline, self.feed.next()).await.ok()??;
        if let Some(wait) = self.wait_for_more.take() {
            self.deadline = Instant::now() + wait;
        }
        Some(hit)
    }
}

impl Query {
    pub fn leaf(&self, common: &Common) -> anyhow::Result<NodeBuilder> {
        if common.cache.is_empty() && self.has_only_caches(common) {
            return Err(UsageError("there is nobody to ask: give --cache or --peer".into()).into());
        }
        Ok(common.node(&self.given)?.role(Role::Leaf))
    }

    pub fn words(&self) -> String {
        self.words.join(" ")
    }

    fn has_only_caches(&self, common: &Common) -> bool {
        self.given.peer.is_empty() && common.state.is_none()
    }

    pub async fn hits(&self, node: &Node, common: &Common) -> anyhow::Result<Hits> {
        let feed = self.join_and_search(node, common).await?;
        let deadline = Instant::now() + self.wait.unwrap_or(WAIT_FOR_FIRST);
        Ok(Hits { feed, deadline, wait_for_more: self.wait.is_none().then_some(WAIT_FOR_MORE) })
    }

    /// The default search ends at the first method that finds anything, which may hide a better hit
    /// further off. This floods, until such a hit has come or the time is up.
    pub async fn look_further(
        &self,
        node: &Node,
        is_better: impl Fn(&SearchHit) -> bool,
    ) -> Vec<SearchHit> {
        let (mut feeds, mut hits) = (SelectAll::new(), Vec::new());
        if self.via.is_none() {
            for method in [Method::Domain, Method::Flood] {
                feeds.extend(node.search_with(&self.words(), method).await);
            }
        }
        let mut deadline = Instant::now() + self.wait.unwrap_or(WAIT_FOR_BETTER);
        while let Ok(Some(hit)) = timeout_at(deadline, feeds.next()).await {
            if is_better(&hit) {
                deadline = deadline.min(Instant::now() + WAIT_FOR_MORE);
            }
            hits.push(hit);
        }
        hits
    }

    async fn join_and_search(
        &self,
        node: &Node,
        common: &Common,
    ) -> anyhow::Result<Feed<SearchHit>> {
        let (words, deadline) = (self.words(), Instant::now() + self.join_timeout);
        let method = match self.via {
            None => Method::Auto,
            Some(Via::Zone) => Method::Zone,
            Some(Via::Domain) => Method::Domain,
            Some(Via::Flood) => Method::Flood,
        };
        let patience = humantime::format_duration(self.join_timeout);
        let mut trouble = None;
        loop {
            match node.search_with(&words, method).await {
                Err(Error::NoLinks) => {}
                searched => return Ok(searched?),
            }
            match timeout_at(deadline, node.ready()).await {
                Ok(Ok(_)) | Err(_) => {}
                Ok(Err(error)) => {
                    let cause = match &error {
                        Error::NoPeers { .. } => common.no_peers_named(),
                        other => one_line(&other.to_string()),
                    };
                    // A peer that is down or full may yet take a link.
                    let knows_peers = matches!(error, Error::PeersUnreachable { .. })
                        || !self.has_only_caches(common);
                    ensure!(knows_peers, cause);
                    if trouble.is_none() {
                        tracing::warn!("{cause}; still trying, for up to {patience}");
                    }
                    trouble = Some(cause);
                }
            }
            if Instant::now() >= deadline {
                let cause = trouble.as_deref().unwrap_or("no cache or peer answered in time");
                bail!("could not join within {patience}: {cause}");
            }
            sleep(SETTLE).await;
        }
    }
}
