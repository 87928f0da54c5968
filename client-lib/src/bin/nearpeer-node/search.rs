//! `nearpeer-node search`.

use std::{num::NonZeroUsize, time::Duration};

use anyhow::{bail, ensure};
use clap::Args;
use nearpeer_client::{
    Node,
    node::{Error, Event, Feed, SearchHit},
    program::{UsageError, stop},
};
use tokio::time::{Instant, sleep, timeout_at};

use crate::{
    options::{Common, GivenPeers},
    output,
};

/// Lets the handshakes that began with the first one finish, so that the query takes every link.
const SETTLE: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_JOIN: Duration = Duration::from_secs(24 * 3600);

#[derive(Args)]
pub struct Search {
    /// Each must begin a word of the name. Case and accents do not matter
    #[arg(required = true)]
    words: Vec<String>,
    #[command(flatten)]
    given: GivenPeers,
    /// How long to collect hits, at most 30s
    #[arg(long, value_name = "TIME", default_value = "3s")]
    #[arg(value_parser = |text: &str| time_up_to(text, LONGEST_WAIT))]
    wait: Duration,
    /// Stop after this many hits
    #[arg(long, value_name = "N")]
    max_hits: Option<NonZeroUsize>,
    /// How long to try for a first link
    #[arg(long, value_name = "TIME", default_value = "45s")]
    #[arg(value_parser = |text: &str| time_up_to(text, LONGEST_JOIN))]
    join_timeout: Duration,
}

fn time_up_to(text: &str, longest: Duration) -> anyhow::Result<Duration> {
    let time = humantime::parse_duration(text)?;
    ensure!(time <= longest, "the longest is {}", humantime::format_duration(longest));
    Ok(time)
}

impl Search {
    pub async fn execute(self, common: &Common) -> anyhow::Result<()> {
        if common.cache.is_empty() && self.has_only_caches(common) {
            return Err(UsageError("there is nobody to ask: give --cache or --peer".into()).into());
        }
        let stop = stop::requested()?;
        let (node, events) = common.node(&self.given)?.start().await?;
        let mut found = 0;
        let outcome = tokio::select! {
            outcome = self.print_hits(&node, events, common, &mut found) => outcome,
            () = stop => Ok(()),
        };
        node.shutdown().await;
        outcome?;
        ensure!(found > 0, "no hits");
        Ok(())
    }

    fn has_only_caches(&self, common: &Common) -> bool {
        self.given.peer.is_empty() && common.state.is_none()
    }

    async fn print_hits(
        &self,
        node: &Node,
        events: Feed<Event>,
        common: &Common,
        found: &mut usize,
    ) -> anyhow::Result<()> {
        let mut hits = self.join_and_search(node, events, common).await?;
        let deadline = Instant::now() + self.wait;
        while self.max_hits.is_none_or(|most| *found < most.get())
            && let Ok(Some(hit)) = timeout_at(deadline, hits.next()).await
        {
            *found += 1;
            let text = format!("{:<21}  {:>12}  {}", hit.addr, hit.size, hit.name);
            output::print(common.json, &hit, text).await?;
        }
        Ok(())
    }

    async fn join_and_search(
        &self,
        node: &Node,
        mut events: Feed<Event>,
        common: &Common,
    ) -> anyhow::Result<Feed<SearchHit>> {
        let (words, deadline) = (self.words.join(" "), Instant::now() + self.join_timeout);
        let mut trouble = "no peer took a link".to_owned();
        loop {
            match node.search(&words).await {
                Err(Error::NoLinks) => {}
                searched => return Ok(searched?),
            }
            trouble = loop {
                let Ok(Some(event)) = timeout_at(deadline, events.next()).await else {
                    let waited = humantime::format_duration(self.join_timeout);
                    bail!("could not join within {waited}: {trouble}");
                };
                trouble = match event {
                    Event::LinkUp { .. } => break "every link was lost".to_owned(),
                    Event::CachesFailed { cause, .. } => cause,
                    Event::CacheAnswered { peers: 0, .. } => common.no_peers_named(),
                    _ => continue,
                };
                ensure!(!self.has_only_caches(common), trouble);
            };
            sleep(SETTLE).await;
        }
    }
}
