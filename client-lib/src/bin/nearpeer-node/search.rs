//! `nearpeer-node search`.

use std::num::NonZeroUsize;

use anyhow::ensure;
use clap::Args;
use nearpeer_cli_support::stop;

use crate::{
    options::Common,
    output::{self, name},
    query::{NOTHING_FOUND, Query},
};

#[derive(Args)]
pub struct Search {
    #[command(flatten)]
    query: Query,
    /// Stop after this many hits
    #[arg(long, value_name = "N")]
    max_hits: Option<NonZeroUsize>,
}

impl Search {
    pub async fn execute(self, common: &Common) -> anyhow::Result<()> {
        let stop = stop::requested()?;
        let (node, _) = self.query.leaf(common)?.start().await?;
        let mut found = 0;
        let print_hits = async {
            let mut hits = self.query.hits(&node, common).await?;
            while self.max_hits.is_none_or(|most| found < most.get())
                && let Some(hit) = hits.next().await
            {
                found += 1;
                let via = name(hit.via);
                let text = format!("{:<21}  {via:<10}  {:>12}  {}", hit.addr, hit.size, hit.name);
                output::print(common.json, &hit, text).await?;
            }
            anyhow::Ok(())
        };
        let outcome = tokio::select! {
            outcome = print_hits => outcome,
            () = stop => Ok(()),
        };
        node.shutdown().await;
        outcome?;
        ensure!(found > 0, NOTHING_FOUND);
        Ok(())
    }
}
