//! A `.mmdb` database, checked and held in memory.

use std::{
    io::Read,
    net::IpAddr,
    path::Path,
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Context, ensure};
use maxminddb::Reader;
use nearpeer_rir::Source;
use serde::Deserialize;

use super::mmdb;

const MAX_MIB: u64 = 2048;
/// For a pipe, a device or gzip, whose size shows only by reading it.
const MAX_STREAM_MIB: u64 = 512;

pub struct Database(Reader<Vec<u8>>);

impl Database {
    /// Reads `input`, which was opened at `path`. Also returns an address of each of the first
    /// records.
    pub fn read(path: &Path, input: impl Read) -> anyhow::Result<(Self, Vec<IpAddr>)> {
        let name = path.display();
        let too_large = |mib| format!("{name} is larger than the limit of {mib} MiB");
        let size = path.metadata().map_or(0, |metadata| metadata.len());
        ensure!(size <= MAX_MIB << 20, too_large(MAX_MIB));
        let limit = size.max(MAX_STREAM_MIB << 20);
        let mut file = Vec::new();
        file.try_reserve_exact(size as usize).with_context(|| format!("cannot hold {name}"))?;
        input
            .take(limit + 1)
            .read_to_end(&mut file)
            .with_context(|| format!("cannot read {name}"))?;
        ensure!(file.len() as u64 <= limit, too_large(MAX_STREAM_MIB));
        file.shrink_to_fit();

        let marker = mmdb::find_marker(&file).with_context(|| {
            format!("{name} is not a .mmdb database, or is cut short; if it is packed, unpack it")
        })?;
        let damaged = || format!("{name} is damaged");
        let samples = mmdb::check(&file, marker).with_context(damaged)?;
        Ok((Self(Reader::from_source(file).with_context(damaged)?), samples))
    }

    pub fn record<'a, T: Deserialize<'a>>(&'a self, ip: IpAddr) -> Option<T> {
        self.0.lookup(ip).ok()?.decode().ok()?
    }

    pub fn source(&self) -> Source {
        let metadata = &self.0.metadata;
        let built = UNIX_EPOCH + Duration::from_secs(metadata.build_epoch.min(u32::MAX.into()));
        let name = metadata.database_type.escape_debug().to_string();
        Source::new(&name, &super::day(built), "the operator's")
    }
}
