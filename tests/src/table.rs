//! Reads delimited text the way people and spreadsheets save it.

use anyhow::{Result, ensure};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

/// One record, with its cells trimmed.
pub(crate) struct Row {
    pub(crate) line: usize,
    pub(crate) cells: Vec<String>,
}

impl Row {
    pub(crate) fn is_blank(&self) -> bool {
        self.cells.iter().all(String::is_empty)
    }
}

/// Every record but comments and empty lines.
pub(crate) fn rows(bytes: &[u8]) -> Result<Vec<Row>> {
    let text = decode(bytes)?.replace("\r\n", "\n").replace('\r', "\n");
    let lines = || {
        let numbered = (1..).zip(text.lines());
        numbered.filter(|(_, line)| !line.trim().is_empty() || line.contains('\t'))
    };
    // The comma comes last, since it may be a decimal mark between other separators.
    let separator = [b'\t', b';', b'|', b','].into_iter().find(|&separator| {
        2 * lines().filter(|(_, line)| line.as_bytes().contains(&separator)).count()
            > lines().count()
    });
    let mut rows = match separator {
        Some(separator) => delimited(&text, separator)?,
        None => lines()
            .map(|(line, text)| Row { line, cells: text.split_whitespace().map(clean).collect() })
            .collect(),
    };
    // Among separators, a lone `#` heads a column of row numbers.
    let is_comment = |cell: &String| cell.starts_with("# ") || (cell == "#" && separator.is_none());
    rows.retain(|row| !row.cells.first().is_some_and(is_comment));
    Ok(rows)
}

fn delimited(text: &str, separator: u8) -> Result<Vec<Row>> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes());
    let mut rows = Vec::new();
    for record in reader.records() {
        let record = record?;
        // A record's position lies before the empty lines that precede it.
        let line = record.position().map_or(0, |at| {
            at.line() as usize
                + text.bytes().skip(at.byte() as usize).take_while(|&b| b == b'\n').count()
        });
        rows.push(Row { line, cells: record.iter().map(clean).collect() });
    }
    Ok(rows)
}

fn clean(cell: &str) -> String {
    cell.trim_matches(|c: char| c.is_whitespace() || "\"'\u{feff}\u{200b}\u{1a}".contains(c)).into()
}

/// Addresses and numbers are ASCII, so a legacy code page can only garble cells that nobody reads.
fn decode(bytes: &[u8]) -> Result<String> {
    let unmarked = match bytes {
        [0, _, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    // A byte-order mark overrides the guess.
    let (text, _, _) = unmarked.decode(bytes);
    ensure!(!text.contains('\0'), "this is not UTF-8 or UTF-16 text; save it as CSV");
    Ok(text.into_owned())
}
