//! `nearpeer audit`.

use std::{
    cmp::Reverse,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, bail, ensure};
use clap::{Args, ValueEnum};
use nearpeer_wire::{NetworkName, api::Problem};
use tracing::{info, warn};
use url::Url;

use super::{
    input::Reading,
    settings::{AddressData, Storage},
};
use crate::{
    audit::{self, report},
    clock,
    fetch::fetch,
    files::peers::Thing,
    fronts::dashboard,
};

const MAX_ANSWER_BYTES: usize = 16 << 20;

#[derive(Args, Debug)]
pub struct Audit {
    /// A peer list from any network, or - for stdin [default: the database]
    file: Option<PathBuf>,
    /// A running cache to ask instead
    #[arg(long, value_name = "URL", conflicts_with = "file")]
    server: Option<Url>,
    /// [default: all of a file, the largest of a database, gnutella on a server]
    #[arg(long, value_name = "NAME")]
    network: Option<NetworkName>,
    #[arg(long, default_value = "text")]
    format: Format,
    /// The server's admin token, to see prefixes
    #[arg(long, value_name = "TOKEN", help_heading = "Serving")]
    admin_token: Option<String>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    storage: Storage,
    #[command(flatten)]
    address_data: AddressData,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Format {
    Text,
    Json,
    Csv,
    Html,
}

impl Audit {
    pub async fn run(mut self) -> anyhow::Result<()> {
        // An audit does not care about ports.
        self.reading.port.get_or_insert(1);
        let audit = match (&self.file, &self.server) {
            (Some(file), _) => self.of_file(file)?,
            (None, Some(server)) => {
                self.of_server(server).await.with_context(|| format!("cannot audit {server}"))?
            }
            (None, None) => self.of_database().await?,
        };
        let text = match self.format {
            Format::Text => audit::text::render(&audit),
            Format::Json => serde_json::to_string_pretty(&audit)? + "\n",
            Format::Csv => audit::csv::render(&audit)?,
            Format::Html => dashboard::report_page(&audit),
        };
        Ok(std::io::stdout().write_all(text.as_bytes())?)
    }

    fn of_file(&self, path: &Path) -> anyhow::Result<report::Audit> {
        let all = NetworkName::default();
        let (kept, faults, _) = self.reading.read(path, |distinct, line, entry| {
            let networks = entry.network.as_ref().zip(self.network.as_ref());
            match entry.thing {
                _ if networks.is_some_and(|(named, wanted)| named != wanted) => Ok(()),
                Thing::Peer(peer) => distinct.add_peer(all.clone(), peer, line),
                Thing::Cache(cache) => distinct.add_cache(all.clone(), cache, line),
            }
        })?;
        if faults.total() > 0 {
            warn!(
                "lines that were left out: {}\n{}",
                faults.total(),
                faults.to_string().trim_end()
            );
        }
        let peers: Vec<_> = kept.peers.into_iter().map(|(_, peer, _)| peer).collect();
        let caches: Vec<_> =
            kept.caches.into_iter().map(|(network, cache, _)| cache.on(network)).collect();
        ensure!(!peers.is_empty(), "{} holds no peer", path.display());
        let file_name = path.file_name().unwrap_or_default().to_string_lossy();
        let name = self.network.as_ref().map_or(&*file_name, NetworkName::as_str);
        Ok(audit::of_list(name, peers, &caches, &self.address_data.locator()?, clock::now()))
    }

    async fn of_database(&self) -> anyhow::Result<report::Audit> {
        let (mut store, locator) =
            (self.storage.open_existing().await?, self.address_data.locator()?);
        let mut policy = self.storage.policy();
        // What is stored was admitted once.
        policy.allow_private = true;
        let mut audits =
            audit::of_database(&mut store, self.network.as_ref(), locator, &policy).await?;
        store.close().await;
        audits.sort_by_key(|audit| Reverse(audit.peers));
        for other in audits.iter().skip(1) {
            info!("the database also has {} peers under --network {}", other.peers, other.network);
        }
        audits.into_iter().next().context("the database has no network")
    }

    async fn of_server(&self, server: &Url) -> anyhow::Result<report::Audit> {
        let network = self.network.clone().unwrap_or_default();
        let url = format!("{}/v1/networks/{network}/audit", server.as_str().trim_end_matches('/'))
            .parse()?;
        let answer = fetch(&url, self.admin_token.as_deref(), MAX_ANSWER_BYTES).await?;
        if !answer.status.is_success() {
            let problem =
                serde_json::from_slice(&answer.body).map(|problem: Problem| problem.detail);
            bail!(
                "it answered {}: {}",
                answer.status,
                audit::text::printable(&problem.unwrap_or_default())
            );
        }
        serde_json::from_slice(&answer.body)
            .map_err(|_| anyhow::anyhow!("its answer is not a nearpeer audit"))
    }
}
