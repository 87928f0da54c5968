//! A line that names its values: a log's `peer=…`, an XML element, or a YAML mapping in braces.

use super::{
    names::Names,
    record::{Members, Place, Sighting},
    values::trimmed,
};

/// The addresses in the line's `key=value` and `key: value` pairs.
pub fn read(line: usize, text: &str, names: &mut Names) -> Vec<Sighting> {
    let is_separator = |c: char| c.is_whitespace() || ",{}<>".contains(c);
    let mut words = text.split(is_separator).filter(|word| !word.is_empty()).peekable();
    let (mut members, mut sightings) = (Members::default(), Vec::new());
    while let Some(word) = words.next() {
        let spaced = || Some((word.strip_suffix(':')?, *words.peek()?));
        let Some((key, value)) = word.split_once('=').or_else(spaced) else { continue };
        // An empty XML element ends in a slash.
        let value = trimmed(value.strip_suffix("\"/").unwrap_or(value));
        let name = &names.of_key(trimmed(key));
        members.add(name, value);
        Place { line, parents: &[], name }.look(value, &mut sightings);
    }
    sightings.retain(|sighting| sighting.address.is_ok());
    sightings.iter_mut().for_each(|sighting| members.describe(sighting));
    sightings
}
