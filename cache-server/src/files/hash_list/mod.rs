//! Reads lists of info hashes, which say what the tracker serves.

mod spelling;
#[cfg(test)]
mod tests;

use std::{io::BufRead, path::Path};

use anyhow::{Context, ensure};
use tracing::warn;

pub use self::spelling::parse_hash;
use self::spelling::{bare, base32, hex, leading_hex, magnet, text};
use super::read::{Limits, Lines, open};
use crate::swarms::InfoHash;

const LIMITS: Limits = Limits { mib: 2048, lines: MAX_HASHES };
const MAX_HASHES: usize = 10_000_000;
const CELL_SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

#[derive(Debug, Default, PartialEq, Eq)]
pub struct HashList {
    /// In the file's order, repeats included.
    pub hashes: Vec<InfoHash>,
    /// The numbers of the lines that are neither a hash, a comment nor a header.
    pub unread: Vec<usize>,
}

/// Lines that cannot be read get a warning. If they leave nothing, that is an error.
pub fn read(path: &Path) -> anyhow::Result<Vec<InfoHash>> {
    let name = format!("hash list {}", path.display());
    let HashList { hashes, unread } = parse(open(path)?).with_context(|| name.clone())?;
    if let Some(first) = unread.first() {
        let fault = format!("{name}: line {first} is not an info hash or a magnet link");
        ensure!(!hashes.is_empty(), "{fault}");
        warn!("{fault}; lines left out: {}", unread.len());
    } else if hashes.is_empty() {
        // A download that failed often leaves an empty file.
        warn!("{name} names no hash");
    }
    Ok(hashes)
}

pub fn parse(input: impl BufRead) -> anyhow::Result<HashList> {
    let mut lines = Lines::new(input, None, LIMITS)?;
    let (mut list, mut header) = (HashList::default(), None);
    let mut columns = Vec::new();
    while let Some(line) = lines.next_line()? {
        let content = without_comment(line.text);
        let mut hashes = hashes_in_columns(content, &columns);
        if hashes.is_empty() {
            hashes = hashes_in(content);
        }
        if !hashes.is_empty() {
            list.hashes.extend(hashes);
        } else if header.is_none() && list.hashes.is_empty() && is_header(content) {
            header = Some(line.number);
            columns = hash_columns(content);
        } else if words(content).next().is_some() {
            list.unread.push(line.number);
        }
        ensure!(
            list.hashes.len() <= MAX_HASHES,
            "it has more than the limit of {MAX_HASHES} hashes"
        );
    }
    // With nothing below it, a header may as well be a server's error message.
    if list.hashes.is_empty() && list.unread.is_empty() {
        list.unread.extend(header);
    }
    Ok(list)
}

/// White space, marks of the start and end of a file, and what CSV and JSON put around a value.
fn is_padding(character: char) -> bool {
    character.is_whitespace() || "\u{feff}\u{200b}\u{1a}\"'[]".contains(character)
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|character| is_padding(character) || CELL_SEPARATORS.contains(&character))
        .filter(|word| !word.is_empty())
}

fn cells(line: &str) -> impl Iterator<Item = &str> {
    line.split(CELL_SEPARATORS).map(|cell| cell.trim_matches(is_padding))
}

fn without_comment(line: &str) -> &str {
    let line = line.trim_matches(is_padding);
    // Base64 may begin with two slashes too.
    let is_slashed = line.starts_with("//") && words(line).next().and_then(text).is_none();
    if line.starts_with(['#', ';']) || is_slashed {
        return "";
    }
    line.split_once(" # ").or_else(|| line.split_once("\t#")).map_or(line, |(content, _)| content)
}

fn is_header(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    // A long word is more likely a hash with a slip in it.
    (line.contains("hash") || line.contains("magnet")) && words(&line).all(|word| word.len() < 20)
}

/// The columns that a header names as info hashes, or else as hashes of any kind.
fn hash_columns(header: &str) -> Vec<usize> {
    let header = header.to_ascii_lowercase().replace([' ', '_', '-'], "");
    let wanted = if header.contains("infohash") { "infohash" } else { "hash" };
    let names: Vec<_> = cells(&header).collect();
    // One name alone is a title, and says nothing of columns.
    (0..names.len()).filter(|column| names.len() > 1 && names[*column].contains(wanted)).collect()
}

fn hashes_in_columns(line: &str, columns: &[usize]) -> Vec<InfoHash> {
    columns.iter().filter_map(|column| bare(cells(line).nth(*column)?)).collect()
}

fn hashes_in(line: &str) -> Vec<InfoHash> {
    // Several count only where the line has nothing else, and a name could not be taken for one.
    if let Some(all) = words(line).map(hex).collect() {
        return all;
    }
    // As in opentracker's lists, whatever follows the digits is a comment.
    if let Some(hash) = leading_hex(line) {
        return vec![hash];
    }
    let linked = magnet(line);
    if !linked.is_empty() {
        return linked;
    }
    // The short forms could be a name in the first column, so a later column goes first.
    if let Some(hash) = cells(line).find_map(hex) {
        return vec![hash];
    }
    let short = |word| base32(word).or_else(|| text(word));
    let all: Option<Vec<_>> = words(line).map(short).collect();
    all.unwrap_or_else(|| words(line).next().and_then(short).into_iter().collect())
}
