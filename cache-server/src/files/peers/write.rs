//! Exports.

use std::{borrow::Cow, io::Write};

use nearpeer_cli_support::text::escape_controls;
use serde_json::{Value, json};

use super::fields::{Field, VERSION};
use crate::store::Change;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// JSON Lines, with every field
    #[value(alias = "json")]
    Jsonl,
    /// CSV, with every field
    Csv,
    /// Addresses and listed URLs only
    #[value(alias = "text", alias = "plain")]
    List,
}

/// Text as a cell that a spreadsheet does not take for a formula, and that trimming leaves whole.
pub fn defused(text: &str) -> Cow<'_, str> {
    let plain = text.starts_with(char::is_alphanumeric) && text.trim() == text;
    if plain { text.into() } else { format!("'{text}").into() }
}

/// Text that a peer chose, as a cell. CSV cannot escape a control character, which a terminal would
/// obey, so text with one is written as a backslash and a JSON string.
fn text_cell(text: &str) -> String {
    if text.contains(|c: char| c.is_control() && !matches!(c, '\t' | '\n' | '\r')) {
        format!("\\{}", escape_controls(&json!(text).to_string()))
    } else {
        defused(text).into()
    }
}

pub enum Writer<W: Write> {
    Lines(Format, W),
    Csv(Box<csv::Writer<W>>),
}

impl<W: Write> Writer<W> {
    pub fn new(format: Format, out: W) -> std::io::Result<Self> {
        if format != Format::Csv {
            return Ok(Self::Lines(format, out));
        }
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(Field::ALL.iter().map(|(_, name)| name))?;
        Ok(Self::Csv(Box::new(csv)))
    }

    pub fn write(&mut self, row: &Change) -> std::io::Result<()> {
        match (self, row) {
            (Self::Lines(Format::List, out), Change::Peer(_, peer)) => {
                writeln!(out, "{}", peer.addr)
            }
            (Self::Lines(Format::List, out), Change::Cache(cache)) if cache.listed => {
                writeln!(out, "{}", cache.url)
            }
            (Self::Lines(Format::List, _), _) => Ok(()),
            (Self::Lines(_, out), _) => {
                let members = fields(row)
                    .into_iter()
                    .map(|(field, value)| format!("\"{}\":{value}", Field::ALL[field as usize].1));
                writeln!(out, "{{{}}}", escape_controls(&members.collect::<Vec<_>>().join(",")))
            }
            (Self::Csv(csv), _) => {
                let mut cells = vec![String::new(); Field::ALL.len()];
                for (field, value) in fields(row) {
                    cells[field as usize] = match value {
                        Value::String(text)
                            if matches!(field, Field::Client | Field::Cluster | Field::Data) =>
                        {
                            text_cell(&text)
                        }
                        Value::String(text) => text,
                        other => other.to_string(),
                    };
                }
                Ok(csv.write_record(&cells)?)
            }
        }
    }

    pub fn flush(&mut self) -> std::io::Result<()> {
        match self {
            Self::Lines(_, out) => out.flush(),
            Self::Csv(csv) => csv.flush(),
        }
    }
}

fn fields(row: &Change) -> Vec<(Field, Value)> {
    use Field::*;
    let mut fields = vec![(Version, json!(VERSION))];
    if let Change::Peer(network, peer) = row {
        fields.extend([
            (Network, json!(network)),
            (Addr, json!(peer.addr)),
            (Metric, json!(peer.metric)),
            (Seen, json!(peer.seen)),
        ]);
        fields.extend(peer.details.iter().flat_map(|details| {
            [
                (Client, json!(details.client)),
                (Group, json!(details.domain.map(|domain| domain.group))),
                (SuperNode, json!(details.domain.map(|domain| domain.super_node))),
                (ZoneRadius, json!(details.zone_radius)),
                (Leaves, json!(details.leaves)),
                (MaxLeaves, json!(details.max_leaves)),
                (Uptime, json!(details.uptime)),
                (Cluster, json!(details.cluster)),
                (Data, json!(details.data)),
            ]
        }));
    } else if let Change::Cache(cache) = row {
        fields.extend([
            (Network, json!(cache.network)),
            (Url, json!(cache.url)),
            (Seen, json!(cache.seen)),
            (Listed, json!(cache.listed)),
            (Checked, json!(cache.checked)),
            (Failures, json!(cache.failures)),
            (ReachedAt, json!(cache.ip)),
        ]);
    }
    fields.retain(|(_, value)| !value.is_null());
    fields
}
