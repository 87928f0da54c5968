//! `nearpeer data`.

use std::{io::Write, path::PathBuf};

use anyhow::{Context, ensure};
use clap::{Args, Subcommand};
use nearpeer_cli_support::text;
use nearpeer_rir::Region;
use tracing::info;
use url::Url;

use super::settings::AddressData;
use crate::{
    fetch::fetch,
    files::address_data::registries::{self, Installed},
};

const MAX_BYTES: usize = 128 << 20;
const PUBLISHED: [(Region, &str); 5] = [
    (Region::Afrinic, "https://ftp.afrinic.net/pub/stats/afrinic"),
    (Region::Apnic, "https://ftp.apnic.net/stats/apnic"),
    (Region::Arin, "https://ftp.arin.net/pub/stats/arin"),
    (Region::Lacnic, "https://ftp.lacnic.net/pub/stats/lacnic"),
    (Region::Ripencc, "https://ftp.ripe.net/pub/stats/ripencc"),
];

#[derive(Subcommand, Debug)]
pub enum Data {
    /// Install the five registries' current files, or local ones
    Update(Update),
    /// Print the data sets in use, with their dates
    Status(AddressData),
}

#[derive(Args, Debug)]
pub struct Update {
    /// Delegated files to install in place of a download; other registries' stay
    files: Vec<PathBuf>,
    /// Download from this folder, which holds delegated-REGISTRY-extended-latest for all five
    #[arg(long, value_name = "URL", conflicts_with = "files")]
    mirror: Option<Url>,
    /// Install files even if they are older or much smaller than the installed ones
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    address_data: AddressData,
}

impl Data {
    pub async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Update(update) => update.run().await.context("nothing was changed"),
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
        let folder = &self.address_data.data_dir;
        let mut all = registries::load(folder)
            .or_else(|error| if self.force { Ok(Vec::new()) } else { Err(error) })?;
        let mut fresh = Vec::new();
        for path in &self.files {
            let file = Installed::parse(text::read_limited(path, MAX_BYTES as u64)?);
            fresh.push(file.with_context(|| path.display().to_string())?);
        }
        for (registry, published) in PUBLISHED.into_iter().filter(|_| self.files.is_empty()) {
            let folder = self
                .mirror
                .as_ref()
                .map_or(published, |mirror| mirror.as_str().trim_end_matches('/'));
            let url: Url = format!("{folder}/delegated-{registry}-extended-latest").parse()?;
            fresh.push(download(&url, registry).await.with_context(|| url.to_string())?);
        }
        for new in fresh {
            let file = &new.file;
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
        info!("installed in {}; SIGHUP makes a running server use them", folder.display());
        Ok(())
    }
}

async fn download(url: &Url, registry: Region) -> anyhow::Result<Installed> {
    info!("fetching the {registry} file");
    let answer = fetch(url, None, MAX_BYTES).await?;
    ensure!(answer.status.is_success(), "it answered {}", answer.status);
    let new = Installed::parse(answer.body)?;
    ensure!(new.file.registry() == registry, "it is the file of {}", new.file.registry());
    Ok(new)
}
