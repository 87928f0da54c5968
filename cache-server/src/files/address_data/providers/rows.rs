//! Reads a text table of ranges, AS numbers and names.

use std::io::BufRead;

use anyhow::{Context, ensure};
use tracing::warn;

use super::{
    parse_asn,
    table::{Builder, Table},
};
use crate::files::{
    ranges::{self, Range},
    read::{Limits, Lines},
    row::Row,
};

const LIMITS: Limits = Limits { mib: 1024, lines: 10_000_000 };
/// A title and a header are short, so a file with no range by then is of another kind.
const MAX_TITLE_LINES: usize = 100;

// A header's names for each column, as `column_name` gives them, the surest first.
const PREFIX: &[&str] = &["network", "prefix", "bgpprefix", "cidr", "route", "range"];
const ASN: &[&str] = &["asn", "asnumber", "autonomoussystemnumber", "as", "origin"];
const NAME: &[&str] = &[
    "asname",
    "autonomoussystemorganization",
    "asdescription",
    "asorganization",
    "asorg",
    "name",
    "organization",
    "organisation",
    "org",
    "provider",
    "description",
    "isp",
    "as",
];

/// Where a header says that the columns are.
struct Header {
    first: usize,
    /// Without it, the first column holds the whole range.
    last: Option<usize>,
    asn: usize,
    name: Option<usize>,
    width: usize,
    separator: u8,
}

/// The cells of a line as they stand, and what parts them.
struct Cells<'a> {
    all: Vec<&'a str>,
    separator: u8,
}

pub fn parse(input: impl BufRead) -> anyhow::Result<Table> {
    let mut lines = Lines::new(input, None, LIMITS)?;
    let mut rows = b"\t,;|".map(|separator| (separator, Row::new(separator)));
    let (mut table, mut header, mut title_lines) = (Builder::default(), None, 0);
    let mut has_warned = false;
    while let Some(line) = lines.next_line()? {
        if !has_warned && line.text.contains(char::REPLACEMENT_CHARACTER) {
            warn!(
                "line {} of the provider table is not UTF-8, so names may lack letters",
                line.number
            );
            has_warned = true;
        }
        let text = line.text.trim_start_matches([' ', '\u{feff}']);
        let cells = Cells::split(text, header.as_ref(), &mut rows);
        if cells.all.iter().all(|cell| trim(cell).is_empty()) {
            continue;
        }
        let is_comment = cells.get(0).starts_with('#') || text.starts_with(';');
        match cells.entry(header.as_ref()) {
            Ok((range, asn, name)) if !is_comment => table.add(range, asn, &name)?,
            _ if is_comment => {}
            outcome => {
                if let Some(found) = Header::read(&cells) {
                    header = Some(found);
                } else if table.is_empty()
                    && header.is_none()
                    && !cells.has_address()
                    && title_lines < MAX_TITLE_LINES
                {
                    title_lines += 1;
                } else {
                    outcome.with_context(|| format!("line {}", line.number))?;
                }
            }
        }
    }
    table.finish()
}

impl Header {
    fn read(cells: &Cells) -> Option<Self> {
        let words: Vec<String> = cells.all.iter().map(|cell| ranges::column_name(cell)).collect();
        let find = |names: &[&str]| {
            names.iter().find_map(|name| words.iter().position(|word| word == name))
        };
        let (first, last) = match (find(ranges::FIRST_COLUMN), find(ranges::LAST_COLUMN)) {
            (Some(first), Some(last)) => (first, Some(last)),
            _ => (find(PREFIX)?, None),
        };
        let asn = find(ASN)?;
        let name = find(NAME).filter(|name| *name != asn);
        // A name under a heading that is not known is still in its usual place.
        let name = name.or(words
            .len()
            .checked_sub(1)
            .filter(|last| *last > asn && !words[*last].starts_with("country")));
        Some(Self { first, last, asn, name, width: words.len(), separator: cells.separator })
    }
}

impl<'a> Cells<'a> {
    /// Without a header, the first separator in a line is the true one, since names come last.
    fn split(line: &'a str, header: Option<&Header>, rows: &'a mut [(u8, Row)]) -> Self {
        let reader_of = |byte| rows.iter().position(|(mark, _)| *mark == byte);
        let first = match header {
            Some(header) => reader_of(header.separator),
            None => line.bytes().find_map(reader_of),
        };
        let words = || line.split_whitespace();
        let is_spaced = words().next().is_some_and(|word| ranges::parse(word).is_some())
            && words().nth(1).is_some_and(|word| word.starts_with(char::is_alphanumeric))
            && !line.contains('\t');
        match first.filter(|_| !is_spaced) {
            Some(index) => {
                let (separator, row) = &mut rows[index];
                row.set(line);
                Self { all: row.cells().collect(), separator: *separator }
            }
            None => Self { all: words().collect(), separator: b' ' },
        }
    }

    fn get(&self, column: usize) -> &'a str {
        self.all.get(column).map_or("", |cell| trim(cell))
    }

    fn has_address(&self) -> bool {
        let start = self.get(0).split('/').next().unwrap_or_default();
        ranges::parse(start).is_some()
    }

    fn entry(&self, header: Option<&Header>) -> anyhow::Result<(Range, u32, String)> {
        let found = match header {
            Some(Header { first, last: Some(last), asn, .. }) => {
                ranges::from_ends(self.get(*first), self.get(*last)).zip(Some(*asn))
            }
            Some(Header { first, asn, .. }) => ranges::parse(self.get(*first)).zip(Some(*asn)),
            None => self.leading_range(),
        };
        let (range, column) = found.context(
            "expected a prefix, or a first and a last address of one family and in that order",
        )?;
        ensure!(column < self.all.len(), "the AS number is missing");
        let (asn, attached_name) = origin(self.get(column))?;
        let name = match header {
            _ if !attached_name.is_empty() => attached_name.to_owned(),
            Some(Header { name: None, .. }) => String::new(),
            Some(Header { name: Some(name), width, .. }) if name + 1 < *width => {
                self.get(*name).to_owned()
            }
            Some(Header { name: Some(name), .. }) => self.rest(*name),
            None => self.rest(column + 1 + usize::from(self.is_country(column + 1))),
        };
        Ok((range, asn, name))
    }

    /// The range at the start of a row, and the column after it.
    fn leading_range(&self) -> Option<(Range, usize)> {
        let (first, second) = (self.get(0), self.get(1));
        if first.contains(['/', '-']) {
            return Some((ranges::parse(first)?, 1));
        }
        // CAIDA gives a prefix's length in the second column.
        let range = ranges::from_ends(first, second)
            .or_else(|| second.parse::<u8>().ok().and(ranges::from_prefix(first, second)))?;
        // IP2Location repeats the range as a prefix.
        let is_repeated = self.get(2).contains('/') && ranges::parse(self.get(2)).is_some();
        Some((range, 2 + usize::from(is_repeated)))
    }

    /// Whether a column holds a country, and not the start of a name such as `HP, Inc.`.
    fn is_country(&self, column: usize) -> bool {
        let Some([cell, next]) = self.all.get(column..column + 2) else { return false };
        let code = trim(cell);
        let is_code = code.len() == 2 && code.bytes().all(|byte| byte.is_ascii_alphabetic());
        let runs_on = self.separator == b',' && next.starts_with(' ') && !cell.starts_with(' ');
        (is_code || ["", "-", "None", "Unknown"].contains(&code)) && !runs_on
    }

    /// A name that ends the row, and may hold the separator without quotes.
    fn rest(&self, column: usize) -> String {
        if self.separator == b'\t' {
            return self.get(column).to_owned();
        }
        let separator = char::from(self.separator);
        let name = self.all.get(column..).unwrap_or_default().join(&separator.to_string());
        trim(name.trim_end().trim_end_matches(separator)).to_owned()
    }
}

/// The AS number in a cell, and the name after it, as in `AS13335 Cloudflare`.
fn origin(cell: &str) -> anyhow::Result<(u32, &str)> {
    if ["", "-", "NA"].contains(&cell) {
        return Ok((0, ""));
    }
    let (number, name) = cell
        .split_once(' ')
        .filter(|(number, _)| number.len() > 2 && number.starts_with("AS"))
        .unwrap_or((cell, ""));
    // Of several that announce one prefix, as in `64496_64497`, the first stands for all.
    let asn = parse_asn(number.split('_').next().unwrap_or_default()).with_context(|| {
        format!("{:?} is not an AS number", cell.chars().take(60).collect::<String>())
    })?;
    Ok((asn, name))
}

/// Also drops the quotes that a CSV reader leaves when a space comes before them.
fn trim(cell: &str) -> &str {
    let cell =
        cell.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\u{1a}".contains(c));
    cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell)
}
