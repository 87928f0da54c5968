//! CSV, with a header that may stand below a title.

use std::borrow::Cow;

use anyhow::ensure;

use super::{
    Entry, Fault, Options,
    fields::{Field, Fields},
    values::trimmed,
};
use crate::files::{
    read::{Line, MAX_LINE_BYTES, MAX_LINE_MIB},
    row::Row,
};

/// Lines among which the header must be.
pub const TITLE_LINES: usize = 20;
/// As many as a spreadsheet has.
const MAX_COLUMNS: usize = 16_384;

pub struct Header {
    line: usize,
    separator: u8,
    columns: Vec<Option<Field>>,
    address_column: Option<String>,
}

impl Header {
    pub fn find(first_lines: &[String]) -> Option<Self> {
        let mut best = None::<Self>;
        let mut rows = b",;\t|".map(|separator| (separator, Row::new(separator)));
        let known = |header: &Self| header.columns.iter().flatten().count();
        for (number, line) in (1..).zip(first_lines) {
            // Below an export's header, a peer's text could pose as a better one.
            if line.trim_start().starts_with('{') || best.as_ref().is_some_and(Self::is_export) {
                break;
            }
            for (separator, row) in &mut rows {
                row.set(line);
                let columns = row.cells().take(MAX_COLUMNS).map(Field::named).collect();
                let address_column = row
                    .cells()
                    .find(|name| Field::named(name) == Some(Field::Addr))
                    .map(str::to_owned);
                let header = Self { line: number, separator: *separator, columns, address_column };
                let has_key = header
                    .columns
                    .iter()
                    .any(|column| matches!(column, Some(Field::Addr | Field::Url)));
                // A comment such as "# ip:port" heads a plain list.
                let least = if line.starts_with('#') { 2 } else { 1 };
                let is_better = |best: &Self| {
                    (known(&header), header.columns.len()) > (known(best), best.columns.len())
                };
                if has_key && known(&header) >= least && best.as_ref().is_none_or(is_better) {
                    best = Some(header);
                }
            }
        }
        best
    }

    fn is_export(&self) -> bool {
        self.columns.contains(&Some(Field::Version))
    }
}

/// The text of a cell that an export has marked, so that it comes back exactly.
fn marked_text(cell: &str) -> Option<Cow<'_, str>> {
    match cell.strip_prefix('\\') {
        Some(json) => serde_json::from_str(json).ok().map(Cow::Owned),
        None => cell.strip_prefix('\'').map(Cow::Borrowed),
    }
}

/// An entry or a fault, and the line on which its row begins.
type Numbered = (usize, Result<Entry, Fault>);

/// Turns lines into entries. A row spans several lines where a quoted cell does.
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

    pub fn address_column(&self) -> Option<String> {
        self.header.address_column.clone()
    }

    pub fn read(&mut self, line: &Line<'_>, options: Options) -> anyhow::Result<Option<Numbered>> {
        if self.raw.is_empty() {
            let is_blank = trimmed(line.text).is_empty() && !line.text.contains('"');
            if line.number < self.header.line || is_blank {
                return Ok(None);
            }
            self.row.clear();
            self.row_line = line.number;
        }
        self.raw.push_str(line.text);
        ensure!(
            self.raw.len() <= MAX_LINE_BYTES,
            "line {}: a quote is not closed within the limit of {MAX_LINE_MIB} MiB",
            self.row_line
        );
        Ok(if self.row.push(line.text) { self.end_row(options) } else { None })
    }

    /// The row that the end of the file cuts off, if there is one.
    pub fn finish(mut self, options: Options) -> Option<Numbered> {
        if self.raw.is_empty() {
            None
        } else if self.row.push("\n") {
            self.end_row(options)
        } else {
            let fault = self.fault("a quote is never closed, and takes in the rest of the file");
            Some((self.row_line, Err(fault)))
        }
    }

    fn end_row(&mut self, options: Options) -> Option<Numbered> {
        let entry = self.entry(options);
        self.raw.clear();
        Some((self.row_line, entry?))
    }

    /// Returns `None` for a header, a comment or a row of empty cells.
    fn entry(&self, options: Options) -> Option<Result<Entry, Fault>> {
        let columns = &self.header.columns;
        if self.row_line == self.header.line
            || self.row.cells().all(|cell| trimmed(cell).is_empty())
            || self.row.cells().next()?.starts_with('#')
        {
            return None;
        }
        let (mut fields, mut cells) = (Fields::default(), self.row.cells());
        for (column, cell) in columns.iter().zip(&mut cells) {
            let Some(field) = *column else { continue };
            match marked_text(cell).filter(|_| self.is_export) {
                Some(text) => fields.set(field, text),
                None => fields.set_cell(field, cell),
            }
        }
        let entry = if cells.any(|cell| !cell.trim().is_empty()) {
            Err(self
                .fault("more cells than the header has; quote a value that holds the separator"))
        } else {
            fields.entry(options)
        };
        let is_header = || self.row.cells().map(Field::named).eq(columns.iter().copied());
        (entry.is_ok() || !is_header()).then_some(entry)
    }

    fn fault(&self, cause: &str) -> Fault {
        Fault::new(cause, self.raw.split(['\r', '\n']).next().unwrap_or_default())
    }
}
