//! CSV, with a header that may stand below a title.

use super::{
    Entry, Fault, Options,
    fields::{Field, Fields},
};

/// Lines that may stand above the header.
const TITLE_LINES: usize = 20;

pub struct Header {
    /// Where its line begins.
    offset: usize,
    lines_above: usize,
    separator: u8,
    columns: Vec<Option<Field>>,
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

fn columns(line: &str, separator: u8) -> Vec<Option<Field>> {
    let names =
        reader(line, separator).into_records().next().and_then(Result::ok).unwrap_or_default();
    names.iter().map(Field::named).collect()
}

impl Header {
    pub fn find(text: &str) -> Option<Self> {
        let (mut offset, mut best) = (0, None::<Self>);
        let known = |header: &Self| header.columns.iter().flatten().count();
        for (lines_above, line) in text.split_inclusive('\n').enumerate().take(TITLE_LINES) {
            if line.trim_start().starts_with('{') {
                break;
            }
            for separator in *b",;\t|" {
                let header =
                    Self { offset, lines_above, separator, columns: columns(line, separator) };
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
            offset += line.len();
        }
        best
    }

    pub fn read(
        &self,
        text: &str,
        options: Options,
        take: &mut impl FnMut(usize, Result<Entry, Fault>),
    ) {
        let text = &text[self.offset..];
        let (mut reader, mut row) = (reader(text, self.separator), csv::StringRecord::new());
        let is_export = self.columns.contains(&Some(Field::Version));
        let (mut line, mut counted_to) = (self.lines_above + 1, 0);
        // Text in memory, of any row length, gives the reader nothing to fail on.
        while reader.read_record(&mut row).unwrap_or(false) {
            // The reader's own line numbers leave out blank lines.
            let at = row.position().map_or(counted_to, |position| position.byte() as usize);
            let at =
                at + text.as_bytes()[at..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
            line += text.as_bytes()[counted_to..at].iter().filter(|byte| **byte == b'\n').count();
            counted_to = at;
            let is_header = || row.iter().map(Field::named).eq(self.columns.iter().copied());
            if at == 0
                || row.iter().all(|cell| super::values::trimmed(cell).is_empty())
                || row[0].starts_with('#')
            {
                continue;
            }
            let mut fields = Fields::default();
            for (field, cell) in
                self.columns.iter().zip(&row).filter_map(|(field, cell)| Some(((*field)?, cell)))
            {
                match cell.strip_prefix('\'').filter(|_| is_export) {
                    Some(text) => fields.set(field, text),
                    None => fields.set_cell(field, cell),
                }
            }
            let raw = || text[at..].lines().next().unwrap_or_default();
            let swallows_rows = !is_export
                && row.iter().any(|cell| cell.lines().count() > 3 || cell.ends_with('\n'));
            let entry = if row.iter().skip(self.columns.len()).any(|cell| !cell.trim().is_empty()) {
                Err(Fault::new(
                    "more cells than the header has; quote a value that holds the separator",
                    raw(),
                ))
            } else if swallows_rows
                && reader.position().byte() as usize == text.len()
                && !text.trim_end().ends_with('"')
            {
                Err(Fault::new("a quote is never closed, and takes in the rest of the file", raw()))
            } else {
                fields.entry(options)
            };
            if entry.is_ok() || !is_header() {
                take(line, entry);
            }
        }
    }
}
