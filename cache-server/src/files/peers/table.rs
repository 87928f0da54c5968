//! The rows below a header: CSV, or columns with white space between them.

use std::borrow::Cow;

use anyhow::ensure;

use super::{
    Fault, cells,
    fields::Field,
    header::{Header, SPACES},
    names::letters,
    record::{Members, Place, Record, Sink},
    values::trimmed,
};
use crate::files::{
    read::{MAX_LINE_BYTES, MAX_LINE_MIB},
    row::Row,
};

/// The text of a cell that an export has marked, so that it comes back exactly.
fn marked_text(cell: &str) -> Option<Cow<'_, str>> {
    match cell.strip_prefix('\\') {
        Some(json) => serde_json::from_str(json).ok().map(Cow::Owned),
        None => cell.strip_prefix('\'').map(Cow::Borrowed),
    }
}

/// Turns lines into records. A row spans several lines where a quoted cell does.
pub struct Table {
    header: Header,
    is_export: bool,
    row: Row,
    /// The text of the row so far, which is empty between rows.
    raw: String,
    row_line: usize,
}

impl Table {
    pub fn new(header: Header) -> Self {
        let is_export = header.is_export();
        Self { is_export, row: Row::new(header.separator), header, raw: String::new(), row_line: 0 }
    }

    pub fn read(&mut self, line: usize, text: &str, sink: Sink<'_>) -> anyhow::Result<()> {
        if self.raw.is_empty() {
            if trimmed(text).is_empty() && !text.contains('"') {
                return Ok(());
            }
            self.row.clear();
            self.row_line = line;
        }
        self.raw.push_str(text);
        ensure!(
            self.raw.len() <= MAX_LINE_BYTES,
            "line {}: a quote is not closed within the limit of {MAX_LINE_MIB} MiB",
            self.row_line
        );
        if self.header.separator == SPACES || self.row.push(text) {
            self.end_row(sink)
        } else {
            Ok(())
        }
    }

    /// Reads the row that the end of the file cuts off, if there is one.
    pub fn finish(&mut self, sink: Sink<'_>) -> anyhow::Result<()> {
        if self.raw.is_empty() {
            Ok(())
        } else if self.row.push("\n") {
            self.end_row(sink)
        } else {
            sink(
                self.fault("a quote is never closed, so the rest of the file is read as one value"),
            )
        }
    }

    fn end_row(&mut self, sink: Sink<'_>) -> anyhow::Result<()> {
        let record = self.record();
        self.raw.clear();
        record.map_or(Ok(()), sink)
    }

    /// Returns `None` for a repeated header, a comment, a rule or a row of empty cells.
    fn record(&self) -> Option<Record> {
        let (columns, line) = (&self.header.columns, self.row_line);
        let is_spaced = self.header.separator == SPACES;
        let cells =
            if is_spaced { cells::split(&self.raw, "") } else { self.row.cells().collect() };
        if !self.raw.contains(char::is_alphanumeric) || cells.first()?.starts_with('#') {
            return None;
        }
        if !is_spaced && cells.iter().skip(columns.len()).any(|cell| !cell.trim().is_empty()) {
            let cause = "more cells than the header has; quote a value that holds the separator";
            return Some(self.fault(cause));
        }
        let (mut members, mut sightings) = (Members::default(), Vec::new());
        for (name, cell) in columns.iter().zip(&cells) {
            match marked_text(cell).filter(|_| self.is_export) {
                Some(text) => members.add(name, &text),
                None if cell.trim().is_empty() => {}
                None => members.add(name, cell.trim()),
            }
            Place { line, parents: &[], name }.look(cell, &mut sightings);
        }
        if let Some(client) = cells::client(&cells).filter(|_| is_spaced) {
            members.fields.set(Field::Client, client);
        }
        sightings.iter_mut().for_each(|sighting| members.describe(sighting));
        let is_header = sightings.iter().all(|sighting| sighting.address.is_err())
            && columns.iter().zip(&cells).all(|(name, cell)| letters(&name.text) == letters(cell));
        (!is_header).then_some(Record::Row { line, sightings })
    }

    fn fault(&self, cause: &str) -> Record {
        let first_line = self.raw.split(['\r', '\n']).next().unwrap_or_default();
        Record::Unreadable(self.row_line, Fault::new(cause, first_line))
    }
}
