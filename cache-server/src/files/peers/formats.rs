//! Tells a file's format from its start, and has that format's reader turn it into records.

use std::io::BufRead;

use anyhow::ensure;

use super::{
    Options, cells,
    header::{Header, SPACES, holds_address},
    json,
    lines::{List, content, is_comment, starts_json},
    record::Sink,
    table::Table,
    tor::{self, Directory},
    values::trimmed,
};
use crate::files::read::{Lines, MAX_LINE_BYTES, MAX_LINE_MIB};

/// Lines among which a header, or the start of a document, must be.
const TITLE_LINES: usize = 20;
/// Bytes of each that are looked at. An export's header and first row fit several times.
const TITLE_LINE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum InputFormat {
    /// Lines without a header, including those of YAML or other settings files
    #[value(alias = "yaml", alias = "toml")]
    List,
    /// Rows below a header
    #[value(alias = "csv")]
    Table,
    /// One JSON document, or several in a row
    Json,
    /// JSON Lines
    Jsonl,
    /// A Tor consensus
    Tor,
}

/// The first lines, each with its ending.
fn first_lines(mut text: &str) -> Vec<&str> {
    let mut lines = Vec::new();
    while lines.len() <= TITLE_LINES && !text.is_empty() {
        let end = text
            .find(['\r', '\n'])
            .map_or(text.len(), |at| at + if text[at..].starts_with("\r\n") { 2 } else { 1 });
        lines.push(&text[..text.floor_char_boundary(end.min(TITLE_LINE_BYTES))]);
        text = &text[end..];
    }
    lines
}

fn starts_with_address(line: &str) -> bool {
    cells::split(content(line), ",;|").first().is_some_and(|cell| holds_address(cell))
}

/// The format, and the index of the line with which its JSON begins.
fn recognise(lines: &[&str]) -> (InputFormat, usize) {
    if lines.iter().any(|line| tor::is_directory_line(line)) {
        return (InputFormat::Tor, 0);
    }
    let is_data = |line: &&str| starts_json(trimmed(line)) || starts_with_address(line);
    let start = lines.iter().position(is_data).filter(|at| starts_json(trimmed(lines[*at])));
    let Some(start) = start else { return (InputFormat::List, 0) };
    let mut rest =
        lines[start..].iter().filter(|line| !line.trim().is_empty() && !is_comment(line));
    let (first, second) = (trimmed(rest.next().unwrap_or(&"")), rest.next());
    let is_whole = |line: &str| json::is_whole(line);
    let is_lines = match second {
        None => first.starts_with('{') && is_whole(first) && !first.contains('['),
        // One damaged line does not make a document of the rest.
        Some(second) => {
            is_whole(first)
                || first.starts_with('{')
                    && second.starts_with('{')
                    && !first.ends_with(['[', ','])
                    && first.len() < TITLE_LINE_BYTES - 4
                    && is_whole(second)
        }
    };
    (if is_lines { InputFormat::Jsonl } else { InputFormat::Json }, start)
}

/// Returns the format's name.
pub fn read(
    mut lines: Lines<impl BufRead>,
    options: Options<'_>,
    sink: Sink<'_>,
) -> anyhow::Result<&'static str> {
    let first = first_lines(lines.look_ahead(MAX_LINE_BYTES)?);
    let (recognised, start) = recognise(&first);
    let may_be_table = matches!(options.format, None | Some(InputFormat::Table));
    let header = Header::find(&first, options.fields)
        .filter(|_| may_be_table && recognised != InputFormat::Tor);
    if let Some(header) = header {
        return read_table(lines, header, sink);
    }
    let format = options.format.unwrap_or(recognised);
    ensure!(
        format != InputFormat::Table,
        "none of its first {TITLE_LINES} lines is a header; name the column of addresses with --field"
    );
    if format == InputFormat::Json {
        for _ in 0..start {
            lines.next_line()?;
        }
        json::read_documents(&mut lines, sink)?;
        return Ok("JSON");
    }
    if format == InputFormat::Tor {
        let mut directory = Directory::default();
        while let Some(line) = lines.next_line()? {
            directory.read(line.number, line.text, sink)?;
        }
        directory.finish(sink)?;
        return Ok("Tor directory");
    }
    read_list(lines, sink)?;
    Ok(if format == InputFormat::Jsonl { "JSON Lines" } else { "list" })
}

fn read_list(mut lines: Lines<impl BufRead>, sink: Sink<'_>) -> anyhow::Result<()> {
    let mut list = List::default();
    while let Some((line, is_cut)) = lines.next_piece()? {
        let last_item = || line.text.rsplit(',').skip(1).take(8).any(holds_address);
        ensure!(
            !is_cut || !is_comment(line.text) && !starts_json(line.text) && last_item(),
            "line {} is longer than the limit of {MAX_LINE_MIB} MiB{}",
            line.number,
            if starts_json(line.text) { "; try --input-format json" } else { "" }
        );
        list.read(line.number, line.text, sink)?;
    }
    list.finish(sink)
}

fn read_table(
    mut lines: Lines<impl BufRead>,
    header: Header,
    sink: Sink<'_>,
) -> anyhow::Result<&'static str> {
    let name = if header.separator == SPACES { "table" } else { "CSV" };
    let (header_line, mut above, mut table) = (header.line, List::default(), Table::new(header));
    while let Some(line) = lines.next_line()? {
        if line.number > header_line {
            table.read(line.number, line.text, sink)?;
        } else if line.number < header_line && starts_with_address(line.text) {
            above.read(line.number, line.text, sink)?;
        }
    }
    table.finish(sink)?;
    Ok(name)
}
