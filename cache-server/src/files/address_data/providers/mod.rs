//! Which provider announces an address, from a table of ranges or a `.mmdb` database.

mod database;
pub mod installed;
mod rows;
mod table;

use std::{io::BufRead, path::Path};

use anyhow::Context;
use nearpeer_rir::{Locator, Provider, Source};

pub use self::rows::parse;
use crate::files::read::open;

const MAX_NAME_CHARS: usize = 128;

pub fn add(locator: Locator, path: &Path) -> anyhow::Result<Locator> {
    let mut input = open(path)?;
    if is_binary(input.fill_buf()?) {
        return database::add(locator, path, input);
    }
    let table = parse(input).with_context(|| format!("provider table {}", path.display()))?;
    let source = Source::new("Provider table", &super::day_modified(path), "the operator's");
    Ok(locator.with_providers(source, move |ip| table.get(ip).cloned()))
}

/// A database begins with the small numbers of its first nodes, and no text does.
fn is_binary(head: &[u8]) -> bool {
    let start = &head[..head.len().min(12)];
    let has_byte_order_mark = matches!(start, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
    !has_byte_order_mark && start.windows(2).any(|pair| matches!(pair, [0, 0] | [_, 1..=8]))
}

/// Reads `13335` or `AS13335`.
fn parse_asn(text: &str) -> Option<u32> {
    let digits = ["AS", "as", "As"].iter().find_map(|prefix| text.strip_prefix(prefix));
    let digits = digits.unwrap_or(text).trim();
    // Data frames write whole numbers so, once a column has a gap.
    digits.strip_suffix(".0").unwrap_or(digits).parse().ok()
}

/// Anyone can register a name, so it is cut to one short line that cannot steer a terminal.
fn provider(asn: u32, name: &str) -> Provider {
    let is_gap = |c: char| {
        let turns_text = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        c.is_whitespace() || c.is_control() || turns_text
    };
    let words: Vec<&str> = name.split(is_gap).filter(|word| !word.is_empty()).collect();
    let name: String = words.join(" ").chars().take(MAX_NAME_CHARS).collect();
    Provider::new(asn, name.trim_end())
}
