//! Reads blocklists: addresses, prefixes and ranges, and patterns for the names of caches.

mod json;
#[cfg(test)]
mod tests;
mod text;

use std::{collections::BTreeSet, io::BufRead, path::Path};

use anyhow::{Context, ensure};
use serde_json::Value;
use tracing::warn;

use super::{
    ranges::Range,
    read::{Limits, Lines, open},
};
use crate::limits::blocklist::Blocklist;

const LIMITS: Limits = Limits { mib: 512, lines: 5_000_000 };
const MAX_ENTRIES: usize = 5_000_000;
/// For JSON that spans lines, which is held in memory.
const MAX_DOCUMENT_MIB: usize = 16;

#[derive(Default)]
struct Entries {
    ranges: Vec<Range>,
    names: BTreeSet<String>,
}

impl Entries {
    fn count(&self) -> usize {
        self.ranges.len() + self.names.len()
    }
}

/// Lines that cannot be read whole get a warning. If they leave nothing, that is an error.
pub fn read(path: &Path) -> anyhow::Result<Blocklist> {
    let (list, unread) =
        parse(open(path)?).with_context(|| format!("blocklist {}", path.display()))?;
    if let Some(first) = unread.first() {
        let fault = format!(
            "blocklist {}: line {first} is not clearly an address, prefix, range or name",
            path.display()
        );
        ensure!(!list.is_empty(), "{fault}");
        warn!("{fault}; lines left out in whole or in part: {}", unread.len());
    } else if list.is_empty() {
        // A download that failed often leaves an empty file.
        warn!("blocklist {} is empty, and blocks nothing", path.display());
    }
    Ok(list)
}

/// The list, and the numbers of the lines that could not be read whole.
pub fn parse(input: impl BufRead) -> anyhow::Result<(Blocklist, Vec<usize>)> {
    let mut lines = Lines::new(input, None, LIMITS)?;
    let (mut entries, mut unread, mut header) = (Entries::default(), Vec::new(), None);
    while let Some(line) = lines.next_line()? {
        let (number, line) = (line.number, line.text);
        let line = line.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{1a}\"".contains(c));
        let is_first = entries.count() == 0;
        let is_whole = match line.starts_with(['{', '[']).then(|| serde_json::from_str(line)) {
            Some(Ok(value)) => json::read(&value, &mut entries),
            Some(Err(error)) if error.is_eof() && is_first => {
                let start = "\n".repeat(number - 1) + line + "\n";
                read_document(start, &mut lines, &mut entries)?
            }
            _ if text::read(line, &mut entries) => true,
            // Skulls' header.
            _ if number == 1 && line.matches('|').count() >= 4 && entries.count() == 0 => true,
            _ if header.is_none() && text::is_header(line) => {
                header = Some(number);
                true
            }
            _ => false,
        };
        if !is_whole {
            unread.push(number);
        }
        ensure!(
            entries.count() <= MAX_ENTRIES,
            "it has more than the limit of {MAX_ENTRIES} entries"
        );
    }
    // With nothing below it, a header may as well be a server's error message.
    if entries.count() == 0 && unread.is_empty() {
        unread.extend(header);
    }
    Ok((Blocklist::new(entries.ranges, entries.names.into_iter().collect()), unread))
}

/// Reads the rest of the file as the JSON that `document` begins.
fn read_document(
    mut document: String,
    lines: &mut Lines<impl BufRead>,
    entries: &mut Entries,
) -> anyhow::Result<bool> {
    while let Some(line) = lines.next_line()? {
        document.push_str(line.text);
        ensure!(
            document.len() <= MAX_DOCUMENT_MIB << 20,
            "its JSON is larger than the limit of {MAX_DOCUMENT_MIB} MiB; write one object a line"
        );
    }
    let mut is_whole = true;
    for value in serde_json::Deserializer::from_str(&document).into_iter::<Value>() {
        is_whole &= json::read(&value.context("its JSON is damaged or cut short")?, entries);
    }
    Ok(is_whole)
}
