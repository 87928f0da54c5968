//! Lists of peers and caches, as people and other programs write them.
//! docs/reference/peer-lists.md has the formats.
//!
//! ```text
//! formats   tells the format, and runs its reader: json, table, tor, or lines (with settings, pairs, piped)
//!    |      records: every address in sight, with its field's path and the values beside it
//! outlet    holds a sample back, from which choice picks the one field that holds the peers
//!    |      entries and faults
//! distinct  keeps each peer once
//! ```

mod address;
mod cells;
mod choice;
mod distinct;
mod enr;
mod fields;
mod formats;
mod header;
mod json;
mod lines;
mod names;
mod outlet;
mod pairs;
mod piped;
mod record;
mod settings;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod tor;
mod values;
mod write;

use std::io::BufRead;

use encoding_rs::Encoding;
use nearpeer_wire::{CacheUrl, NetworkName};

use self::outlet::Outlet;
pub use self::{
    distinct::{Distinct, Kept},
    fields::BAD_NETWORK,
    formats::InputFormat,
    summary::{Given, Summary},
    write::{Format, Writer, defused},
};
use super::read::{Limits, Lines};
use crate::{clock::UnixTime, directory::Peer};

const LIMITS: Limits = Limits { mib: 4096, lines: 50_000_000 };

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// For an entry with no time.
    pub now: UnixTime,
    /// For an address with no port.
    pub port: Option<u16>,
    /// For a file that is neither UTF-8 nor UTF-16.
    pub encoding: Option<&'static Encoding>,
    /// Instead of the format that is recognised.
    pub format: Option<InputFormat>,
    /// Instead of the field that is chosen.
    pub fields: &'a [String],
    /// Whether a field named `data` is the peers' data, as it is in an export.
    pub takes_data: bool,
    /// Whether the addresses that CJDNS and OnionCat use are those of a private network instead.
    pub keeps_private: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Where the file names one.
    pub network: Option<NetworkName>,
    pub thing: Thing,
    pub given: Given,
    /// The optional values that were bad, and were left out.
    pub lost: Vec<Fault>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Thing {
    Peer(Peer),
    Cache(Cache),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Cache {
    pub url: CacheUrl,
    pub listed: bool,
    pub seen: UnixTime,
    pub checked: UnixTime,
    pub failures: u32,
    pub ip: Option<std::net::IpAddr>,
}

impl Cache {
    pub fn on(self, network: NetworkName) -> crate::store::CacheRecord {
        let Self { url, listed, seen, checked, failures, ip } = self;
        crate::store::CacheRecord { network, url, listed, seen, checked, failures, ip }
    }
}

/// Why a line is no entry, or a value is of no use.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub cause: String,
    /// The text at fault, cut short.
    pub value: String,
}

impl Fault {
    pub fn new(cause: impl ToString, value: &str) -> Self {
        Self { cause: cause.to_string(), value: value.chars().take(60).collect() }
    }
}

/// Hands each entry or fault to `take` with its line number. An error is about the whole file.
pub fn read(
    input: impl BufRead,
    options: Options<'_>,
    take: impl FnMut(usize, Result<Entry, Fault>) -> anyhow::Result<()>,
) -> anyhow::Result<Summary> {
    let lines = Lines::new(input, options.encoding, LIMITS)?;
    let mut outlet = Outlet::new(options, take);
    let format = formats::read(lines, options, &mut |record| outlet.accept(record))?;
    outlet.finish(format)
}
