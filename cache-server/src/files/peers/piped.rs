//! Skulls' and Cachechu's files, whose cells have bars between them.

use super::{
    Fault, address,
    distinct::MAX_NETWORKS,
    fields::{Field, Fields},
    record::{Place, Record, Sighting},
};

pub fn is_piped(line: &str) -> bool {
    let entry = line.split('#').next().unwrap_or_default();
    // A table in Markdown starts with a bar.
    entry.matches('|').count() >= 3 && !entry.starts_with('|')
}

pub fn read(text: &str, place: Place<'_>) -> impl Iterator<Item = Record> {
    entries(text).into_iter().map(move |entry| match entry {
        Ok(fields) => {
            let text = fields.get(Field::Addr).or(fields.get(Field::Url)).unwrap_or_default();
            let sighting =
                |address| Sighting { fields: fields.clone(), ..place.sighting(text, address) };
            Record::Row {
                line: place.line,
                sightings: address::parse(text).map(sighting).collect(),
            }
        }
        Err(fault) => Record::Unreadable(place.line, fault),
    })
}

/// A cache has an entry for each of its networks.
fn entries(line: &str) -> Vec<Result<Fields, Fault>> {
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
    let mut fields = if is_skulls && address::ip(cell(1)).is_some() {
        let mut fields =
            of(&[(Seen, 0), (Addr, 1), (Port, 2), (Leaves, 3), (MaxLeaves, 4), (Uptime, 5)]);
        if !cell(6).is_empty() {
            fields.set(Client, format!("{} {}", cell(6), cell(7)).trim_end());
        }
        return vec![Ok(fields)];
    } else if is_skulls && cell(4).matches('-').count() >= MAX_NETWORKS {
        let cause = format!("it names more than the limit of {MAX_NETWORKS} networks");
        return vec![Err(Fault::new(cause, cell(4)))];
    } else if is_skulls && cell(3).contains("://") {
        let on = |network| {
            let mut fields = of(&[(Seen, 0), (ReachedAt, 2), (Url, 3)]);
            fields.set_cell(Network, network);
            Ok(fields)
        };
        return cell(4).split('-').map(on).collect();
    } else if is_skulls {
        return vec![Err(Fault::new("UDP host caches are not listed", cell(3)))];
    } else if cell(0).contains("://") {
        let mut fields = of(&[(Url, 0), (ReachedAt, 3), (Network, 4)]);
        fields.set(Listed, &(cell(2) == "OK").to_string());
        fields.set_cell(Seen, cell(1).trim_start_matches('0'));
        fields
    } else {
        of(&[(Addr, 0), (Seen, 1), (Client, 2), (Network, 3)])
    };
    fields.set(Network, "gnutella2");
    vec![Ok(fields)]
}
