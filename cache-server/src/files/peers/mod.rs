//! Lists of peers and caches, as people and other programs write them. docs/migrating.md has the formats.

mod distinct;
mod fields;
mod lines;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod values;
mod write;

use std::{collections::HashSet, io::BufRead};

use anyhow::{bail, ensure};
use encoding_rs::Encoding;
use nearpeer_wire::{CacheUrl, NetworkName};

use self::table::{Header, TITLE_LINES, Table};
pub use self::{
    distinct::{Distinct, Kept},
    summary::{Given, Summary},
    write::{Format, Writer, defused},
};
use super::read::{Limits, Line, Lines};
use crate::{clock::UnixTime, directory::Peer};

const LIMITS: Limits = Limits { mib: 4096, lines: 50_000_000 };
/// Beyond this many, a file with more faults than entries is taken for something else.
const MAX_FAULTS: usize = 1_000_000;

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
    pub given: Given,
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
    input: impl BufRead,
    options: Options,
    take: impl FnMut(usize, Result<Entry, Fault>) -> anyhow::Result<()>,
) -> anyhow::Result<Summary> {
    let mut lines = Lines::new(input, options.encoding, LIMITS)?;
    let start = lines.ahead().trim_start();
    if start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '"'])) {
        bail!("this is one JSON array; write one object a line, as `jq -c '.[]'` does");
    }
    let (mut first_lines, mut damaged) = (Vec::new(), false);
    while first_lines.len() < TITLE_LINES
        && let Some(line) = lines.next_line()?
    {
        first_lines.push(line.text.to_owned());
        damaged = line.damaged;
    }

    let mut table = Header::find(&first_lines).map(Table::new);
    let mut outlet = Outlet::new(take);
    outlet.summary.field = table.as_ref().and_then(Table::address_column);
    outlet.summary.format = match &table {
        Some(_) => "CSV",
        None if first_lines.iter().any(|line| line.starts_with('{')) => "JSON Lines",
        None => "list",
    };
    let mut read_line = |line: Line<'_>| match &mut table {
        Some(table) => match table.read(&line, options)? {
            Some((number, entry)) => outlet.pass(number, entry, line.damaged),
            None => Ok(()),
        },
        None => lines::read(line.text, options)
            .into_iter()
            .try_for_each(|entry| outlet.pass(line.number, entry, line.damaged)),
    };
    for (number, text) in (1..).zip(&first_lines) {
        read_line(Line { number, text, damaged })?;
    }
    while let Some(line) = lines.next_line()? {
        damaged = line.damaged;
        read_line(line)?;
    }
    if let Some((number, entry)) = table.and_then(|table| table.finish(options)) {
        outlet.pass(number, entry, damaged)?;
    }
    Ok(outlet.summary)
}

/// Passes entries and faults on, until they show that the whole file is unusable.
struct Outlet<F> {
    take: F,
    entries: usize,
    faults: usize,
    names: HashSet<String>,
    summary: Summary,
}

impl<F: FnMut(usize, Result<Entry, Fault>) -> anyhow::Result<()>> Outlet<F> {
    fn new(take: F) -> Self {
        Self { take, entries: 0, faults: 0, names: HashSet::new(), summary: Summary::default() }
    }

    fn pass(
        &mut self,
        line: usize,
        entry: Result<Entry, Fault>,
        damaged: bool,
    ) -> anyhow::Result<()> {
        match &entry {
            Ok(entry) => {
                self.entries += 1;
                if matches!(entry.thing, Thing::Peer(_)) {
                    self.summary.held.add(entry.given);
                }
                // A line of Skulls' can hold many entries.
                let most = LIMITS.lines;
                ensure!(self.entries <= most, "it has more than the limit of {most} entries");
                ensure!(
                    !(damaged && entry.has_replaced_text()),
                    "line {line}: the text is not UTF-8; name its code page, as in --encoding windows-1252"
                );
            }
            Err(Fault { cause, value }) => {
                self.faults += 1;
                if cause == values::HOST_NAME && self.names.insert(value.clone()) {
                    let counts = &mut self.summary.unplaceable;
                    match value {
                        _ if value.contains(".oni") => counts.onion += 1,
                        _ if value.contains(".i2p") => counts.i2p += 1,
                        _ => counts.host_names += 1,
                    }
                }
                ensure!(
                    self.faults <= MAX_FAULTS.max(self.entries),
                    "most lines cannot be read, and more than the limit of {MAX_FAULTS}; line {line}: {cause}: {value:?}"
                );
            }
        }
        (self.take)(line, entry)
    }
}

impl Entry {
    fn has_replaced_text(&self) -> bool {
        let Thing::Peer(Peer { details: Some(details), .. }) = &self.thing else { return false };
        details.texts().any(|text| text.contains(char::REPLACEMENT_CHARACTER))
    }
}
