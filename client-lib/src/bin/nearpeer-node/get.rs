//! `nearpeer-node get`.

use std::{net::SocketAddr, path::PathBuf, pin::pin, time::Duration};

use anyhow::{Context, anyhow};
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use nearpeer_cli_support::stop;
use nearpeer_client::{
    Node,
    node::{Progress, RunningDownload, SearchHit},
};
use serde_json::json;
use tokio::time::{MissedTickBehavior, interval};

use crate::{
    choice::{self, Choice},
    events,
    options::Common,
    output::{self, Timed},
    query::Query,
    status,
};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);
const OTHERS_NAMED: usize = 10;
const BAR: &str = "{wide_bar} {bytes}/{total_bytes}  {bytes_per_sec}  {eta} left  {msg}";

#[derive(Args)]
pub struct Get {
    #[command(flatten)]
    query: Query,
    /// The folder to save in, created if missing. A download that was cut short resumes from here
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    /// Of several files that match, take the one whose hash begins like this
    #[arg(long, value_name = "HEX", value_parser = choice::hash_start)]
    hash: Option<String>,
    /// Where to serve the finished file and accept connections from firewalled sources, as IP:PORT. Outgoing connections come from here too
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// How long after the last piece to wait for a source that went away [default: 2m]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    source_timeout: Option<Duration>,
    /// Stay and share the file until stopped
    #[arg(long, requires = "listen")]
    stay: bool,
}

impl Get {
    pub async fn execute(self, common: &Common) -> anyhow::Result<()> {
        let mut stop = pin!(stop::requested()?);
        let mut builder = self.query.leaf(common)?;
        if let Some(addr) = self.listen {
            builder = builder.listen(addr);
        }
        if let Some(timeout) = self.source_timeout {
            builder = builder.source_timeout(timeout);
        }
        std::fs::create_dir_all(&self.out)
            .with_context(|| format!("cannot save in {}", self.out.display()))?;
        let (node, mut events) = builder.start().await?;
        let _status = status::offer(&node, common);
        let mut outcome = tokio::select! {
            outcome = self.fetch(&node, common) => outcome,
            () = &mut stop => Err(anyhow!("stopped before the end; the same command resumes")),
        };
        if outcome.is_ok() && self.stay {
            outcome = tokio::select! {
                outcome = events::print(&mut events, &node, common) => outcome,
                () = stop => Ok(()),
            };
        }
        node.shutdown().await;
        outcome
    }

    async fn fetch(&self, node: &Node, common: &Common) -> anyhow::Result<()> {
        let (mut arriving, mut hits) = (self.query.hits(node, common).await?, Vec::new());
        while let Some(hit) = arriving.next().await {
            hits.push(hit);
        }
        let words = self.query.words();
        let is_wanted = |hit: &SearchHit| choice::is_wanted(hit, &words, self.hash.as_deref());
        if !hits.is_empty() && !hits.iter().any(is_wanted) {
            hits.extend(self.query.look_further(node, is_wanted).await);
        }
        let choices = choice::rank(hits, &words, self.hash.as_deref())?;
        let (chosen, others) = (&choices[0], &choices[1..]);
        announce(chosen, others, common).await?;

        let path = watch(node.download(&chosen.sources(), &self.out)?, common).await?;
        let (text, size) = (path.display().to_string(), chosen.hits[0].size);
        let object = json!({"event": "done", "path": text, "size": size, "hash": chosen.hash, "sha1": chosen.sha1});
        output::print(common.json, Timed::now(object), text).await
    }
}

async fn announce(chosen: &Choice, others: &[Choice], common: &Common) -> anyhow::Result<()> {
    if common.json {
        let describe = |Choice { hash, sha1, hits }: &Choice| {
            let sources: Vec<_> = hits.iter().map(|hit| hit.addr).collect();
            json!({"name": hits[0].name, "size": hits[0].size, "hash": hash, "sha1": sha1, "sources": sources})
        };
        let others: Vec<_> = others.iter().map(describe).collect();
        let object = json!({"event": "chosen", "file": describe(chosen), "others": others});
        return output::print(true, Timed::now(object), String::new()).await;
    }
    tracing::info!("getting {chosen}");
    if !others.is_empty() {
        tracing::warn!("{} different files match; --hash picks another:", others.len() + 1);
        others.iter().take(OTHERS_NAMED).for_each(|other| tracing::warn!("  {other}"));
    }
    Ok(())
}

/// The bar is drawn only on a terminal.
async fn watch(mut download: RunningDownload, common: &Common) -> anyhow::Result<PathBuf> {
    let bar = if common.json { ProgressBar::hidden() } else { ProgressBar::no_length() };
    let bar = bar.with_style(ProgressStyle::with_template(BAR)?);
    let bar = bar.with_finish(ProgressFinish::AndClear);
    let (mut ticks, mut shown) = (interval(PROGRESS_INTERVAL), None);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            finished = download.finished() => return Ok(finished?.path),
            _ = ticks.tick() => {}
        }
        let progress @ Progress { done, total, sources, .. } = download.progress();
        bar.set_length(total);
        bar.set_position(done);
        bar.set_message(format!("sources: {sources}"));
        if common.json && shown.replace(progress) != Some(progress) {
            let object =
                json!({"event": "progress", "done": done, "total": total, "sources": sources});
            output::print(true, Timed::now(object), String::new()).await?;
        }
    }
}
