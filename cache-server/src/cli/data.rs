//! `nearpeer data`.

use std::{io::Write, path::PathBuf};

use anyhow::{Context, ensure};
use clap::{Args, Subcommand};
use nearpeer_cli_support::text;
use nearpeer_rir::Region;
use tracing::{info, warn};
use url::Url;

use super::settings::AddressData;
use crate::{
    fetch::fetch,
    files::address_data::{
        providers,
        registries::{self, Installed},
    },
};

const MAX_BYTES: usize = 128 << 20;
const PUBLISHED: [(Region, &str); 5] = [
    (Region::Afrinic, "https://ftp.afrinic.net/pub/stats/afrinic"),
    (Region::Apnic, "https://ftp.apnic.net/stats/apnic"),
    (Region::Arin, "https://ftp.arin.net/pub/stats/arin"),
    (Region::Lacnic, "https://ftp.lacnic.net/pub/stats/lacnic"),
    (Region::Ripencc, "https://ftp.ripe.net/pub/stats/ripencc"),
];
/// iptoasn.com gives its table to the public domain, under the PDDL.
const PROVIDERS_FOLDER: &str = "https://iptoasn.com/data";
const PROVIDERS_FILE: &str = "ip2asn-combined.tsv.gz";

#[derive(Subcommand, Debug)]
pub enum Data {
    /// Install the five registries' current files and a table of providers, or local registry files
    Update(Box<Update>),
    /// Print the data sets in use, with their dates
    Status(AddressData),
}

#[derive(Args, Debug)]
pub struct Update {
    /// Delegation files to install instead of downloading; the other registries' files are kept
    files: Vec<PathBuf>,
    /// Download from this folder, which holds delegated-REGISTRY-extended-latest for all five, and ip2asn-combined.tsv.gz
    #[arg(long, value_name = "URL", conflicts_with = "files")]
    mirror: Option<Url>,
    /// Download the table of providers from here, in place of iptoasn.com or the mirror
    #[arg(long, value_name = "URL")]
    asn_url: Option<Url>,
    /// Install files even if they are older or much smaller than the installed ones
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    address_data: AddressData,
}

impl Data {
    pub async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Update(update) => update.run().await,
            Self::Status(address_data) => {
                address_data.locator()?.sources().iter().try_for_each(|source| {
                    Ok(writeln!(
                        std::io::stdout(),
                        "{}  {} ({})",
                        source.date,
                        source.name,
                        source.licence
                    )?)
                })
            }
        }
    }
}

impl Update {
    async fn run(self) -> anyhow::Result<()> {
        self.update_registries().await.context("nothing was changed")?;
        let providers =
            self.update_providers().await.context("the table of providers was not changed");
        let folder = self.address_data.data_dir.display();
        info!("installed in {folder}; SIGHUP makes a running server use them");
        match providers {
            // A script that reloads the server after a success should still do so.
            Err(cause) if self.asn_url.is_none() => {
                warn!("{cause:#}");
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// The folder to download from.
    fn mirror_or<'a>(&'a self, published: &'a str) -> &'a str {
        self.mirror.as_ref().map_or(published, |mirror| mirror.as_str().trim_end_matches('/'))
    }

    async fn update_providers(&self) -> anyhow::Result<()> {
        let url = match &self.asn_url {
            Some(url) => url.clone(),
            None if !self.files.is_empty() => return Ok(()),
            None => format!("{}/{PROVIDERS_FILE}", self.mirror_or(PROVIDERS_FOLDER)).parse()?,
        };
        info!("fetching the table of providers");
        let folder = &self.address_data.data_dir;
        let ranges = download(&url)
            .await
            .and_then(|table| providers::installed::install(folder, &table, self.force))
            .with_context(|| url.to_string())?;
        let _ = writeln!(std::io::stdout(), "providers: {ranges} ranges");
        Ok(())
    }

    async fn update_registries(&self) -> anyhow::Result<()> {
        let folder = &self.address_data.data_dir;
        let mut all = registries::load(folder)
            .or_else(|error| if self.force { Ok(Vec::new()) } else { Err(error) })?;
        let mut fresh = Vec::new();
        for path in &self.files {
            let file = Installed::parse(text::read_limited(path, MAX_BYTES as u64)?);
            fresh.push(file.with_context(|| path.display().to_string())?);
        }
        for (registry, published) in PUBLISHED.into_iter().filter(|_| self.files.is_empty()) {
            let folder = self.mirror_or(published);
            let url: Url = format!("{folder}/delegated-{registry}-extended-latest").parse()?;
            fresh.push(download_registry(&url, registry).await.with_context(|| url.to_string())?);
        }
        for new in fresh {
            let file = &new.file;
            ensure!(
                file.registry() != Region::Unknown,
                "the NRO's combined file cannot be installed; give it with --rir-file"
            );
            ensure!(file.records() > 0, "the {} file has no address records", file.registry());
            for old in all
                .extract_if(.., |old| old.file.registry() == file.registry())
                .filter(|_| !self.force)
            {
                registries::check_successor(&old.file, file).context("--force would take it")?;
            }
            all.push(new);
        }
        registries::install(folder, &all)?;
        for Installed { file, .. } in &all {
            let _ = writeln!(
                std::io::stdout(),
                "{}  {}: {} records",
                file.date(),
                file.registry(),
                file.records()
            );
        }
        Ok(())
    }
}

async fn download(url: &Url) -> anyhow::Result<Vec<u8>> {
    let answer = fetch(url, None, MAX_BYTES).await?;
    ensure!(answer.status.is_success(), "it answered {}", answer.status);
    Ok(answer.body)
}

async fn download_registry(url: &Url, registry: Region) -> anyhow::Result<Installed> {
    info!("fetching the {registry} file");
    let new = Installed::parse(download(url).await?)?;
    ensure!(new.file.registry() == registry, "it is the file of {}", new.file.registry());
    Ok(new)
}
