//! Text in which each line speaks for itself: lists, JSON Lines, settings, and other caches' files.

use super::{
    Fault, address, cells, json,
    names::Names,
    pairs, piped,
    record::{Place, Record, Sink},
    settings::Settings,
    values::trimmed,
};

#[derive(Default)]
pub struct List {
    names: Names,
    settings: Settings,
}

pub fn is_comment(line: &str) -> bool {
    line.starts_with(['#', ';']) || line.starts_with("//")
}

/// Whether an object or an array begins here, and not an IPv6 address or a `[section]`.
pub fn starts_json(line: &str) -> bool {
    let is_array = line.strip_prefix('[').map(str::trim_start).is_some_and(|rest| {
        rest.is_empty()
            || rest.starts_with(['{', '"', '\'', '(', ']'])
            || rest.starts_with('[') && starts_row(rest)
    });
    is_array || line.starts_with('{')
}

fn starts_row(text: &str) -> bool {
    !text.trim_start_matches(['[', ' ']).starts_with(char::is_alphabetic)
}

/// Without a remark at its end, or a list's dash at its start.
pub fn content(line: &str) -> &str {
    let is_remark = |at: &usize| line[..*at].matches('"').count().is_multiple_of(2);
    let end = line.find('#').filter(is_remark).or_else(|| line.find(" //"));
    let line = line[..end.unwrap_or(line.len())]
        .trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    line.strip_prefix("- ").or(line.strip_prefix("* ")).unwrap_or(line).trim_start()
}

impl List {
    /// Reads a line, or a piece of a very long one.
    pub fn read(&mut self, line: usize, text: &str, sink: Sink<'_>) -> anyhow::Result<()> {
        let bare = trimmed(text);
        if bare.is_empty() || is_comment(bare) {
            return Ok(());
        }
        if starts_json(bare) {
            return sink(json::read_line(line, bare, &mut self.names));
        }
        let name = &self.names.get("1");
        let place = Place { line, parents: &[], name };
        if piped::is_piped(bare) {
            return piped::read(bare, place).try_for_each(sink);
        }
        let content = content(text);
        if content.starts_with('{') {
            return sink(Record::Row {
                line,
                sightings: pairs::read(line, content, &mut self.names),
            });
        }
        if self.settings.read(line, text, &mut self.names, sink)?
            || !content.contains(char::is_alphanumeric)
        {
            return Ok(());
        }
        let mut cells = cells::split(content, ",;|");
        if let [joined] = cells[..] {
            cells = cells::split(joined, ",;|");
        }
        if let [first, "-", last, ..] = cells[..]
            && address::ip(first).and(address::ip(last)).is_some()
        {
            return sink(Record::Unreadable(line, Fault::new(address::RANGE, content)));
        }
        let mut sightings = cells::read(&cells, place, &mut self.names);
        if sightings.is_empty() {
            sightings = pairs::read(line, content, &mut self.names);
        }
        sink(if sightings.is_empty() {
            Record::Unreadable(line, Fault::new(address::NOT_AN_ADDRESS, trimmed(content)))
        } else {
            Record::Row { line, sightings }
        })
    }

    pub fn finish(&mut self, sink: Sink<'_>) -> anyhow::Result<()> {
        self.settings.end_object(sink)
    }
}
