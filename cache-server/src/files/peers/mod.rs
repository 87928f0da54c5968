//! Lists of peers and caches, as people and other programs write them. docs/migrating.md has the formats.

mod decode;
mod fields;
mod lines;
mod table;
#[cfg(test)]
mod tests;
mod values;
mod write;

use anyhow::bail;
use encoding_rs::Encoding;
use nearpeer_wire::{CacheUrl, NetworkName};

pub use self::{
    decode::decode,
    write::{Format, Writer, defused},
};
use crate::{clock::UnixTime, directory::Peer};

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// For an entry with no time.
    pub now: UnixTime,
    /// For an address with no port.
    pub port: Option<u16>,
    /// For a file that is neither UTF-8 nor UTF-16.
    pub encoding: Option<&'static Encoding>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Where the file names one.
    pub network: Option<NetworkName>,
    pub thing: Thing,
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

/// Why a line is no entry.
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
    bytes: &[u8],
    options: Options,
    mut take: impl FnMut(usize, Result<Entry, Fault>),
) -> anyhow::Result<()> {
    let (text, damaged) = decode(bytes, options.encoding)?;
    let start = text.trim_start();
    if start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '"'])) {
        bail!("this is one JSON array; write one object a line, as `jq -c '.[]'` does");
    }
    let mut first_damaged = None;
    let mut take = |line, entry: Result<Entry, Fault>| {
        if let Ok(Entry { thing: Thing::Peer(Peer { details: Some(details), .. }), .. }) = &entry
            && damaged
            && [&details.client, &details.cluster]
                .into_iter()
                .flatten()
                .any(|text| text.contains('\u{fffd}'))
        {
            first_damaged.get_or_insert(line);
        }
        take(line, entry);
    };
    match table::Header::find(&text) {
        Some(header) => header.read(&text, options, &mut take),
        None => lines::read(&text, options, &mut take),
    }
    if let Some(line) = first_damaged {
        bail!(
            "line {line}: the text is not UTF-8; name its code page, as in --encoding windows-1252"
        );
    }
    Ok(())
}
