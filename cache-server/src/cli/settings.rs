//! Settings that several commands share.

use std::{path::PathBuf, time::Duration};

use anyhow::Context;
use bytesize::ByteSize;
use clap::Args;
use nearpeer_cli_support::text;
use nearpeer_rir::{Locator, RegistryFile};

use crate::directory::Limits;
use crate::files::address_data::{city, providers, registries, sites};
use crate::service::{NetworkChoice, Networks, Own, Policy};
use crate::store::{DatabaseUrl, Store};

const MAX_REGISTRY_BYTES: u64 = 128 << 20;

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Address data")]
pub struct AddressData {
    /// An internet registry's delegation file (plain or gzip), which overrides the built-in regions; repeatable
    #[arg(long, value_name = "FILE")]
    pub rir_file: Vec<PathBuf>,
    /// The folder where `nearpeer data update` keeps its files
    #[arg(long, value_name = "DIR", default_value = "nearpeer-data")]
    pub data_dir: PathBuf,
    /// A city database in MaxMind's format, which overrides the built-in locations
    #[arg(long, value_name = "FILE")]
    mmdb: Option<PathBuf>,
    /// Providers: an ASN database in MaxMind's format, or rows of first address, last address, AS number and name
    #[arg(long, value_name = "FILE")]
    asn: Option<PathBuf>,
    /// A CSV of prefix, latitude and longitude that locates private or public prefixes, or a geofeed (RFC 8805)
    #[arg(long, value_name = "FILE")]
    sites: Option<PathBuf>,
}

impl AddressData {
    pub fn locator(&self) -> anyhow::Result<Locator> {
        let read = |path: &PathBuf| {
            RegistryFile::parse(&text::read_limited(path, MAX_REGISTRY_BYTES)?)
                .with_context(|| format!("registry file {}", path.display()))
        };
        let mut files = self.rir_file.iter().map(read).collect::<anyhow::Result<Vec<_>>>()?;
        files.extend(registries::load(&self.data_dir)?.into_iter().map(|installed| installed.file));
        let locator = Locator::embedded().with_registries(&files);
        let locator =
            self.mmdb.iter().try_fold(locator, |locator, path| city::add(locator, path))?;
        let locator = match &self.asn {
            Some(path) => providers::add(locator, path)?,
            None => providers::installed::add(locator, &self.data_dir)?,
        };
        self.sites.iter().try_fold(locator, |locator, path| sites::add(locator, path))
    }
}

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Storage")]
pub struct Storage {
    /// Where peers are kept: an SQLite file, which is created if missing, or an existing postgres:// database
    #[arg(long, value_name = "URL", default_value = "sqlite://nearpeer.db")]
    pub database: DatabaseUrl,
    /// How long a peer is listed without a refresh, such as 90m or 2h
    #[arg(long, value_name = "TIME", default_value = "2h", value_parser = seconds)]
    pub peer_ttl: u32,
    /// The most peers, over all networks; beyond it a peer of the most crowded prefix is evicted
    #[arg(long, value_name = "N", default_value_t = 2_000_000, value_parser = clap::value_parser!(u32).range(1..))]
    pub capacity: u32,
    /// The most application data, over all peers, such as 1GiB; beyond it a join with new data is not stored
    #[arg(long, value_name = "SIZE", default_value_t = ByteSize(Limits::DEFAULT.data_capacity as u64), value_parser = size)]
    data_capacity: ByteSize,
    /// The most entries of one public address (IPv6 /64); raise it if many peers share an address
    #[arg(long, value_name = "N", default_value_t = Limits::DEFAULT.entries_per_address, value_parser = at_least_one)]
    entries_per_address: usize,
    /// The most entries of one public /24 (IPv6 /48) [default: 256, or --entries-per-address if higher]
    #[arg(long, value_name = "N", value_parser = at_least_one)]
    entries_per_subnet: Option<usize>,
    /// The most peers of one public /24 (IPv6 /48) in an answer, unless no others are left
    #[arg(long, value_name = "N", default_value_t = Limits::DEFAULT.answer_per_subnet, value_parser = at_least_one)]
    answer_per_subnet: usize,
    /// The most peers of one public /16 (IPv6 /32) in an answer, unless no others are left [default: 10, or --answer-per-subnet if higher]
    #[arg(long, value_name = "N", value_parser = at_least_one)]
    answer_per_provider: Option<usize>,
    /// Store loopback, private and reserved addresses too: for LANs, meshes and tests
    #[arg(long)]
    pub allow_private: bool,
}

impl Storage {
    /// The rules of a server that takes any network.
    pub fn policy(&self) -> Policy {
        Policy {
            networks: Networks::new(&[NetworkChoice::Any]),
            ttl_s: self.peer_ttl,
            limits: self.limits(),
            own: Own::default(),
            allow_private: self.allow_private,
            caches: Vec::new(),
            limits_reports: true,
            handshakes_at: None,
        }
    }

    fn limits(&self) -> Limits {
        let Self { entries_per_address, answer_per_subnet, .. } = *self;
        let entries_per_subnet = Limits::DEFAULT.entries_per_subnet.max(entries_per_address);
        let answer_per_provider = Limits::DEFAULT.answer_per_provider.max(answer_per_subnet);
        Limits {
            capacity: self.capacity as usize,
            data_capacity: self.data_capacity.as_u64().try_into().unwrap_or(usize::MAX),
            entries_per_address,
            entries_per_subnet: self.entries_per_subnet.unwrap_or(entries_per_subnet),
            answer_per_subnet,
            answer_per_provider: self.answer_per_provider.unwrap_or(answer_per_provider),
        }
    }

    /// For commands that only read, where a mistyped path should not look like an empty cache.
    pub async fn open_existing(&self) -> anyhow::Result<Store> {
        anyhow::ensure!(self.database.exists(), "there is no database at {}", self.database);
        self.open().await
    }

    pub async fn open(&self) -> anyhow::Result<Store> {
        Store::open(&self.database)
            .await
            .with_context(|| format!("cannot open the database {}", self.database))
    }
}

pub fn at_least_one(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|count| *count > 0).ok_or("expected a whole number from 1 up")
}

fn size(text: &str) -> Result<ByteSize, &'static str> {
    text.parse().map_err(|_| "expected a number of bytes, or a size such as 256MiB")
}

/// A time with a unit, or plain seconds.
pub fn seconds(text: &str) -> Result<u32, &'static str> {
    let time = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    let seconds = time.ok().and_then(|time| u32::try_from(time.as_secs()).ok());
    seconds
        .filter(|seconds| (1..=366 * 86_400).contains(seconds))
        .ok_or("expected a time from 1s to 366d, such as 90m")
}
