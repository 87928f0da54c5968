//! `nearpeer audit`.

mod list;

use std::{
    cmp::Reverse,
    io::Write,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, bail, ensure};
use clap::{Args, ValueEnum};
use data_encoding::HEXLOWER;
use nearpeer_wire::{NetworkName, api::Problem};
use tracing::info;
use url::Url;

use self::list::List;
use super::{
    input::Reading,
    settings::{AddressData, Storage},
};
use crate::{
    audit::{self, changes, report},
    clock,
    fetch::fetch,
    files::hash_list::parse_hash,
    fronts::dashboard,
    swarms::InfoHash,
};

const MAX_ANSWER_BYTES: usize = 16 << 20;
const TRACKER_ROUTE: &str = "/v1/tracker/audit";

#[derive(Args, Debug)]
pub struct Audit {
    /// A peer list from any network, or - for stdin [default: the database]
    file: Option<PathBuf>,
    /// A running cache to ask instead
    #[arg(long, value_name = "URL", conflicts_with = "file")]
    server: Option<Url>,
    /// An older peer list: also show how many came, went and stayed since
    #[arg(long, value_name = "FILE")]
    since: Option<PathBuf>,
    /// The network to audit [default: all of a file, the largest of a database, gnutella on a server, or its tracker if only that has peers]
    #[arg(long, value_name = "NAME")]
    network: Option<NetworkName>,
    /// Audit the peers of the server's tracker, over all swarms
    #[arg(long, requires = "server", conflicts_with_all = ["file", "network"])]
    tracked: bool,
    /// Audit one swarm of the server's tracker, given by its info hash or magnet link; needs --admin-token
    #[arg(long, value_name = "HASH", value_parser = parse_hash, requires = "server", conflicts_with_all = ["file", "network"])]
    swarm: Option<InfoHash>,
    /// The format of the report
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
        self.reading.port.get_or_insert(changes::NO_PORT);
        if let Some(since) = &self.since {
            ensure!(
                self.server.is_none(),
                "--since needs addresses, which a server's audit does not hold; use its --database \
                 or an export in place of --server"
            );
            ensure!(
                since != "-" || self.file.as_ref() != Some(since),
                "only one of the two lists can come from stdin"
            );
        }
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
        let (network, locator) = (self.network.as_ref(), self.address_data.locator()?);
        let older = self.older_list(network)?;
        let list = List::read(&self.reading, path, network)?;
        let changes = older.map(|(name, old)| changes::between(&name, old, list.addrs(), &locator));
        let name = network.map_or(&*list.name, NetworkName::as_str);
        Ok(report::Audit {
            source: Some(list.source),
            unplaced: list.unplaced,
            changes,
            ..audit::of_list(name, list.peers, &list.caches, &locator, clock::now())
        })
    }

    /// The name and the peers of the list that `--since` gives.
    fn older_list(
        &self,
        network: Option<&NetworkName>,
    ) -> anyhow::Result<Option<(String, Vec<SocketAddr>)>> {
        let Some(path) = &self.since else { return Ok(None) };
        let list = List::read(&self.reading, path, network).context("--since")?;
        let addrs = list.addrs();
        Ok(Some((list.name, addrs)))
    }

    async fn of_database(&self) -> anyhow::Result<report::Audit> {
        let (mut store, locator) =
            (self.storage.open_existing().await?, self.address_data.locator()?);
        let mut policy = self.storage.policy();
        // What is stored was admitted once.
        policy.allow_private = true;
        let (mut audits, directory) =
            audit::of_database(&mut store, self.network.as_ref(), locator, &policy).await?;
        store.close().await;
        audits.sort_by_key(|audit| Reverse(audit.peers));
        for other in audits.iter().skip(1) {
            info!("the database also has {} peers under --network {}", other.peers, other.network);
        }
        let mut audit = audits.into_iter().next().context("the database has no network")?;
        let network: NetworkName = audit.network.parse()?;
        if let Some((name, old)) = self.older_list(Some(&network))? {
            let new = directory.peers_after(&network, None).map(|peer| peer.addr).collect();
            audit.changes = Some(changes::between(&name, old, new, directory.locator()));
        }
        Ok(audit)
    }

    async fn of_server(&self, server: &Url) -> anyhow::Result<report::Audit> {
        if let Some(hash) = &self.swarm {
            let route = format!("{TRACKER_ROUTE}?swarm={}", HEXLOWER.encode(hash));
            return self.ask(server, &route).await;
        }
        if self.tracked {
            return self.ask(server, TRACKER_ROUTE).await;
        }
        let network = self.network.clone().unwrap_or_default();
        let audit = self.ask(server, &format!("/v1/networks/{network}/audit")).await;
        if self.network.is_none()
            && !audit.as_ref().is_ok_and(|audit| audit.peers > 0)
            && let Ok(tracked) = self.ask(server, TRACKER_ROUTE).await
            && tracked.peers > 0
        {
            return Ok(tracked);
        }
        audit
    }

    async fn ask(&self, server: &Url, route: &str) -> anyhow::Result<report::Audit> {
        let url = format!("{}{route}", server.as_str().trim_end_matches('/')).parse()?;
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
