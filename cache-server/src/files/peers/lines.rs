//! Formats in which each line speaks for itself: plain lists, JSON Lines, and other caches' files.

use serde_json::Value;

use super::{
    Entry, Fault, Options,
    distinct::MAX_NETWORKS,
    fields::{Field, Fields},
    values::{self, trimmed},
};

/// The entries of one line: none for a comment, and several for a cache of several networks.
pub fn read(line: &str, options: Options) -> Vec<Result<Entry, Fault>> {
    let line = trimmed(line);
    if line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//") {
        Vec::new()
    } else if line.starts_with('{') {
        vec![json(line, options)]
    } else if line.split('#').next().is_some_and(|entry| entry.matches('|').count() >= 3) {
        piped(line, options)
    } else {
        vec![plain(line, options)]
    }
}

fn json(line: &str, options: Options) -> Result<Entry, Fault> {
    let object: serde_json::Map<String, Value> = serde_json::from_str(line)
        .map_err(|_| Fault::new("not a whole JSON object on one line", line))?;
    let domain = object.get("domain").and_then(Value::as_object).into_iter().flatten();
    let mut fields = Fields::default();
    for (field, value) in
        object.iter().chain(domain).filter_map(|(name, value)| Some((Field::named(name)?, value)))
    {
        match value {
            Value::Null => {}
            Value::String(text) => fields.set(field, text.as_str()),
            other => fields.set(field, other.to_string()),
        }
    }
    fields.entry(options)
}

/// An address or a URL, then perhaps a time, as gtk-gnutella and GhostWhiteCrab write them.
fn plain(line: &str, options: Options) -> Result<Entry, Fault> {
    let is_separator = |c: char| c.is_whitespace() || ",;|".contains(c);
    let split = |text: &'_ str| {
        let (first, rest) = text.split_once(is_separator).unwrap_or((text, ""));
        (trimmed(first).to_owned(), trimmed(rest.trim_matches(is_separator)).to_owned())
    };
    let (first, mut rest) = split(line.split('#').next().unwrap_or_default());
    let mut fields = Fields::default();
    if first.contains("://") {
        fields.set(Field::Url, first);
        // What follows the time is GhostWhiteCrab's count of checks.
        rest = split(&rest).0;
    } else {
        if values::ip(&first).is_some() && rest.starts_with(|c: char| c.is_ascii_digit()) {
            let (port, after) = split(&rest);
            if port.len() <= 5 {
                fields.set(Field::Port, port);
                rest = after;
            }
        }
        fields.set(Field::Addr, first);
    }
    let mut entry = fields.entry(options)?;
    if !rest.is_empty() {
        let unknown = |_| {
            Fault::new("what follows the address is no time; name the columns in a header", &rest)
        };
        values::time(&rest).map_err(unknown)?;
        fields.set(Field::Seen, rest);
        entry = fields.entry(options)?;
    }
    Ok(entry)
}

/// Skulls' and Cachechu's files. A cache has an entry for each of its networks.
fn piped(line: &str, options: Options) -> Vec<Result<Entry, Fault>> {
    use Field::*;
    let cells: Vec<_> = line.split('|').collect();
    let cell = |index: usize| cells.get(index).copied().unwrap_or_default().trim();
    let of = |columns: &[(Field, usize)]| {
        let mut fields = Fields::default();
        for (field, index) in columns {
            fields.set_cell(*field, cell(*index));
        }
        fields
    };
    let is_skulls = cell(0).starts_with(|c: char| c.is_ascii_digit())
        && cell(0).contains('/')
        && !cell(0).contains('.');
    let mut fields = if is_skulls && values::ip(cell(1)).is_some() {
        let mut fields =
            of(&[(Seen, 0), (Addr, 1), (Port, 2), (Leaves, 3), (MaxLeaves, 4), (Uptime, 5)]);
        if !cell(6).is_empty() {
            fields.set(Client, format!("{} {}", cell(6), cell(7)).trim_end().to_owned());
        }
        return vec![fields.entry(options)];
    } else if is_skulls && cell(4).matches('-').count() >= MAX_NETWORKS {
        let cause = format!("it names more than the limit of {MAX_NETWORKS} networks");
        return vec![Err(Fault::new(cause, cell(4)))];
    } else if is_skulls && cell(3).contains("://") {
        let on = |network| {
            let mut fields = of(&[(Seen, 0), (ReachedAt, 2), (Url, 3)]);
            fields.set_cell(Network, network);
            fields.entry(options)
        };
        return cell(4).split('-').map(on).collect();
    } else if is_skulls {
        return vec![Err(Fault::new("UDP host caches are not listed", cell(3)))];
    } else if cell(0).contains("://") {
        let mut fields = of(&[(Url, 0), (ReachedAt, 3), (Network, 4)]);
        fields.set(Listed, (cell(2) == "OK").to_string());
        fields.set_cell(Seen, cell(1).trim_start_matches('0'));
        fields
    } else {
        of(&[(Addr, 0), (Seen, 1), (Client, 2), (Network, 3)])
    };
    fields.set(Network, "gnutella2");
    vec![fields.entry(options)]
}
