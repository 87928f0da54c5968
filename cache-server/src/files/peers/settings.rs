//! Lines with a key, as in YAML, TOML, INI and environment files. They are read one by one and not
//! as a document, so that size costs no memory and a fragment of a file will do.

use std::{mem, rc::Rc};

use super::{
    address,
    lines::content,
    names::{Name, Names},
    record::{Members, Place, Record, Sighting, Sink},
    values::trimmed,
};

const MAX_DEPTH: usize = 64;
const MAX_KEYS: usize = 256;

#[derive(Default)]
pub struct Settings {
    /// The keys above the current line, and how far each is indented.
    path: Vec<Rc<Name>>,
    indents: Vec<usize>,
    /// The key whose value goes on in the next line, or in the next piece of a long line.
    continued: Option<Rc<Name>>,
    /// The object being read: its keys, its addresses, and the values that describe those.
    keys: Vec<Rc<Name>>,
    sightings: Vec<Sighting>,
    members: Members,
}

fn key_and_value(text: &str) -> Option<(&str, &str)> {
    let text = text.strip_prefix("export ").unwrap_or(text).trim_start_matches('-');
    let (key, value) = text.split_at(text.find([':', '='])?);
    let is_assignment =
        value.starts_with('=') || value == ":" || value[1..].starts_with([' ', '\t']);
    let key = trimmed(key);
    let is_key = key.starts_with(char::is_alphabetic)
        && key.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c));
    (is_assignment && is_key).then(|| (key, value[1..].trim()))
}

fn is_section(text: &str) -> bool {
    text.starts_with('[') && text.ends_with(']') && !text.contains([':', ','])
}

impl Settings {
    /// Returns false for a line that neither has a key nor stands under one.
    pub fn read(
        &mut self,
        line: usize,
        raw: &str,
        names: &mut Names,
        sink: Sink<'_>,
    ) -> anyhow::Result<bool> {
        let text = content(raw);
        let is_item = raw.trim_start().starts_with("- ");
        // An item may stand directly below its key, and still belongs to it.
        let indent = raw.len() - raw.trim_start().len() + usize::from(is_item);
        let continued = self.continued.take();
        while self.indents.pop_if(|outer| *outer >= indent).is_some() {
            self.path.pop();
        }
        let (name, value) = if let Some((key, value)) = key_and_value(text) {
            let name = names.of_key(key);
            let is_repeated = self.keys.iter().any(|known| known.text == name.text);
            if is_item || is_repeated || value.is_empty() || self.keys.len() >= MAX_KEYS {
                self.end_object(sink)?;
            }
            if matches!(value, "" | "|" | ">" | "|-" | ">-") && self.path.len() < MAX_DEPTH {
                self.path.push(name);
                self.indents.push(indent + usize::from(is_item));
                return Ok(true);
            }
            self.keys.push(name.clone());
            self.members.add(&name, trimmed(value));
            (name, value)
        } else if is_section(text) && address::ip(text).is_none() {
            self.end_object(sink)?;
            return Ok(true);
        } else if let Some(name) = continued {
            (name, text)
        } else if let Some((name, parents)) =
            self.path.split_last().filter(|_| is_item || !text.contains(' '))
        {
            let mut sightings = Vec::new();
            Place { line, parents, name }.look(text, &mut sightings);
            sink(Record::Part(sightings))?;
            return Ok(true);
        } else {
            self.end_object(sink)?;
            return Ok(false);
        };
        if value.ends_with(['[', ',', '\\']) {
            self.continued = Some(name.clone());
        }
        let place = Place { line, parents: &self.path, name: &name };
        place.look(value.trim_end_matches('\\'), &mut self.sightings);
        if self.sightings.len() > MAX_KEYS {
            self.end_object(sink)?;
        }
        Ok(true)
    }

    pub fn end_object(&mut self, sink: Sink<'_>) -> anyhow::Result<()> {
        self.keys.clear();
        let (members, mut sightings) =
            (mem::take(&mut self.members), mem::take(&mut self.sightings));
        if sightings.is_empty() {
            return Ok(());
        }
        sightings.iter_mut().for_each(|sighting| members.describe(sighting));
        sink(Record::Part(sightings))
    }
}
