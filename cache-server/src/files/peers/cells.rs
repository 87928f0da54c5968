//! Rows whose cells have no names: lines of a list, and arrays in JSON.

use super::{
    address::{self, Notation, is_digits},
    fields::{Field, Fields},
    names::Names,
    record::{Place, Sighting, is_evident},
    values::{self, trimmed},
};

/// Splits at white space and `separators`. Text in quotes is one cell, and so is a date with its time.
pub fn split<'a>(line: &'a str, separators: &str) -> Vec<&'a str> {
    let is_separator = |c: char| c.is_whitespace() || separators.contains(c);
    let word = |text: &str| text.find(is_separator).unwrap_or(text.len());
    let (mut cells, mut rest) = (Vec::new(), line.trim_start_matches(is_separator));
    while !rest.is_empty() {
        let quoted = rest.strip_prefix('"').and_then(|inner| inner.find('"'));
        let start = quoted.map_or(0, |length| length + 2);
        let mut end = start + word(&rest[start..]);
        if looks_like_date(&rest[..end]) {
            while let Some(next) = rest[end..].strip_prefix(' ')
                && continues_date(&next[..word(next)])
            {
                end += 1 + word(next);
            }
        }
        cells.push(trimmed(&rest[..end]));
        rest = rest[end..].trim_start_matches(is_separator);
    }
    cells
}

fn looks_like_date(cell: &str) -> bool {
    let day = cell.split([' ', 'T']).next().unwrap_or_default();
    let lengths = day.split(['-', '/', '.']).map(|part| is_digits(part).then_some(part.len()));
    day.len() <= 10
        && matches!(
            lengths.collect::<Option<Vec<_>>>().as_deref(),
            Some([4, 2, 2] | [1..=2, 1..=2, 4] | [2, 2, 2])
        )
}

fn continues_date(word: &str) -> bool {
    let is_clock = word.split_once(':').is_some_and(|(hour, _)| hour.len() <= 2 && is_digits(hour));
    let is_offset = word.strip_prefix(['+', '-']).is_some_and(|rest| rest.starts_with(['0', '1']));
    is_clock || is_offset && word.len() >= 5 || matches!(word, "UTC" | "Z" | "AM" | "PM")
}

/// A client's name as Bitcoin and its descendants write it, such as `/Satoshi:27.0.0/`.
pub fn client<S: AsRef<str>>(cells: &[S]) -> Option<&str> {
    let is_client =
        |cell: &&str| cell.starts_with('/') && cell.ends_with('/') && cell.contains(':');
    cells.iter().map(AsRef::as_ref).find(is_client)
}

/// The addresses of a row. The first is in the field `1` and the second in `2`, unless the row is
/// itself a list, whose addresses are all in `place`.
pub fn read<S: AsRef<str>>(cells: &[S], place: Place<'_>, names: &mut Names) -> Vec<Sighting> {
    let mut found = Vec::new();
    for (column, cell) in cells.iter().enumerate() {
        let addresses: Vec<_> = address::parse(cell.as_ref()).collect();
        let is_address = match &addresses[0] {
            Ok(address) => column == 0 || is_evident(address),
            Err(cause) => *cause != address::NOT_AN_ADDRESS,
        };
        if is_address {
            found.push((column, addresses));
        }
    }
    let is_complete = |parsed: &address::Parsed| {
        parsed.as_ref().is_ok_and(|it| it.port.is_some() || it.notation == Notation::Structured)
    };
    let complete = found.iter().filter(|(_, addresses)| is_complete(&addresses[0])).count();
    let mut sightings = Vec::new();
    if (complete >= 3 || found.len() >= 4) && 3 * found.len() > 2 * cells.len() {
        for cell in cells {
            place.look(cell.as_ref(), &mut sightings);
        }
        return sightings;
    }
    let any_date = cells.iter().map(AsRef::as_ref).find(|cell| looks_like_date(cell));
    let client = client(cells);
    for (position, (column, addresses)) in (1..).zip(found) {
        let name = names.get(&position.to_string());
        let mut after = cells[column + 1..].iter().map(AsRef::as_ref).peekable();
        let lacks_port = addresses[0].as_ref().is_ok_and(|address| address.port.is_none());
        let number = after.next_if(|cell| lacks_port && values::number::<u16>("", cell).is_ok());
        let mut fields = Fields::default();
        // Further on, a large number could as well be a count or a set of flags.
        if let Some(time) = after.next().filter(|cell| values::time(cell).is_ok()).or(any_date) {
            fields.set(Field::Seen, time);
        }
        if let Some(client) = client {
            fields.set(Field::Client, client);
        }
        for address in addresses {
            sightings.push(Sighting {
                number_after: number.and_then(|cell| values::number("", cell).ok()),
                fields: fields.clone(),
                ..Place { name: &name, ..place }.sighting(cells[column].as_ref(), address)
            });
        }
    }
    sightings
}
