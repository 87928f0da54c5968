//! Blocklists in JSON: Spamhaus's lines of objects, and arrays of objects or of text.

use serde_json::{Map, Value};

use super::{Entries, text};
use crate::files::ranges::{self, FIRST_COLUMN, LAST_COLUMN};

/// The names of a field that holds a whole entry, the widest first.
const WHOLE: &[&str] = &[
    "cidr",
    "prefix",
    "ipprefix",
    "ipv4prefix",
    "ipv6prefix",
    "network",
    "subnet",
    "netblock",
    "range",
    "iprange",
    "ip",
    "ipaddress",
    "address",
    "addr",
];
const LENGTH: &[&str] = &["prefixlength", "prefixlen", "length", "bits", "mask", "netmask", "cidr"];

/// Adds what a value blocks. Returns false if it may say more than that.
pub fn read(value: &Value, entries: &mut Entries) -> bool {
    match value {
        Value::String(line) => text::read(line.trim(), entries),
        Value::Array(items) => read_all(items, entries),
        Value::Object(fields) => read_object(fields, entries),
        _ => false,
    }
}

fn read_all<'a>(items: impl IntoIterator<Item = &'a Value>, entries: &mut Entries) -> bool {
    let mut is_whole = true;
    for item in items {
        is_whole &= match item {
            // An array within an array is a row.
            Value::Array(cells) => cells
                .iter()
                .map(scalar)
                .collect::<Option<Vec<_>>>()
                .is_some_and(|cells| text::read(&cells.join("\t"), entries)),
            _ => read(item, entries),
        };
    }
    is_whole
}

fn read_object(fields: &Map<String, Value>, entries: &mut Entries) -> bool {
    let named: Vec<_> =
        fields.iter().map(|(key, value)| (ranges::column_name(key), value)).collect();
    let texts = |names: &[&str]| -> Vec<String> {
        let field = |name: &&str| scalar(named.iter().find(|(key, _)| key == name)?.1);
        names.iter().filter_map(field).collect()
    };
    // The ends may also be those of a time.
    if let ([first, ..], [last, ..]) = (&texts(FIRST_COLUMN)[..], &texts(LAST_COLUMN)[..])
        && (ranges::address(first).is_some() || texts(WHOLE).is_empty())
    {
        return ranges::from_ends(first, last).map(|range| entries.ranges.push(range)).is_some();
    }
    if let Some(whole) = texts(WHOLE).iter().find(|text| text.contains(['.', ':'])) {
        let prefix = texts(LENGTH).iter().find_map(|length| ranges::from_prefix(whole, length));
        return prefix.map(|range| entries.ranges.push(range)).is_some()
            || text::read(whole, entries);
    }
    if texts(&["type"]) == ["metadata"] {
        return true;
    }
    // An object around the list.
    let mut lists = fields.values().filter_map(Value::as_array).peekable();
    lists.peek().is_some() && read_all(lists.flatten(), entries)
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.trim().to_owned()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}
