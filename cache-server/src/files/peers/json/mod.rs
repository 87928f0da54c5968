//! JSON of any shape, walked as it arrives. Only the objects that are still open are held.

mod mend;
mod stream;

use std::{cell::Cell, fmt, io::BufRead, mem, rc::Rc};

use anyhow::anyhow;
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use self::{
    mend::Mender,
    stream::{Progress, Stream},
};
use super::{
    Fault,
    address::{self, is_digits},
    cells,
    fields::Field,
    names::{KEY, Name, Names},
    record::{Members, Place, Record, Sighting, Sink},
};
use crate::files::read::Lines;

const MAX_DEPTH: usize = 64;
/// A value with more addresses than this is a collection of peers and not one peer, so they need
/// not wait for its end.
const MAX_WAITING: usize = 256;
/// An array with more plain values than this is a list and not a row.
const MAX_ROW_CELLS: usize = 64;

/// Reads all of the input, which may be several documents in a row.
pub fn read_documents(lines: &mut Lines<impl BufRead>, sink: Sink<'_>) -> anyhow::Result<()> {
    let progress = Progress { line: Cell::new(lines.next_number()), ..Progress::default() };
    let mut parser = serde_json::Deserializer::from_reader(Stream::new(lines, &progress));
    let names = &mut Names::default();
    let mut walk = Walk {
        names,
        sink,
        progress: &progress,
        path: Vec::new(),
        depth: 0,
        entries: 0,
        stop: None,
    };
    while parser.end().is_err() {
        let root = Value { walk: &mut walk, within: Within::Document };
        match root.deserialize(&mut parser) {
            Ok(Walked::Container(container)) => {
                (walk.sink)(Record::Part(container.into_sightings()))?;
            }
            Ok(_) => {}
            Err(error) => {
                let line = progress.line.get();
                let text = error.to_string();
                let cause = text.split(" at line ").next().unwrap_or_default();
                return Err(walk.stop.unwrap_or_else(|| match error.classify() {
                    serde_json::error::Category::Eof => anyhow!("line {line}: the JSON is cut off"),
                    serde_json::error::Category::Io => anyhow!("line {line}: {cause}"),
                    _ => anyhow!("line {line}: the JSON is not valid: {cause}"),
                }));
            }
        }
    }
    Ok(())
}

pub fn is_whole(line: &str) -> bool {
    serde_json::from_str::<de::IgnoredAny>(&Mender::default().mend(line)).is_ok()
}

/// Reads a line of JSON Lines.
pub fn read_line(line: usize, text: &str, names: &mut Names) -> Record {
    let sightings = walk_line(line, text, names).or_else(|| {
        // In Shift JIS and Big5, the second byte of a character may be that of a backslash.
        let text = text.replace("\u{fffd}\\", "\u{fffd}");
        walk_line(line, &Mender::default().mend(&text), names)
    });
    match sightings {
        Some(sightings) => Record::Row { line, sightings },
        None => Record::Unreadable(line, Fault::new("not a whole JSON object on one line", text)),
    }
}

fn walk_line(line: usize, text: &str, names: &mut Names) -> Option<Vec<Sighting>> {
    let progress = &Progress { line: Cell::new(line), ..Progress::default() };
    let mut all = Vec::new();
    let sink = &mut |record| {
        if let Record::Part(sightings) = record {
            all.extend(sightings);
        }
        Ok(())
    };
    let mut walk =
        Walk { names, sink, progress, path: Vec::new(), depth: 0, entries: 0, stop: None };
    let mut parser = serde_json::Deserializer::from_str(text.trim_end_matches(','));
    let mut rest = Vec::new();
    while parser.end().is_err() {
        let root = Value { walk: &mut walk, within: Within::Array };
        let Walked::Container(container) = root.deserialize(&mut parser).ok()? else { return None };
        rest.extend(container.into_sightings());
    }
    all.extend(rest);
    Some(all)
}

struct Walk<'a> {
    names: &'a mut Names,
    sink: Sink<'a>,
    progress: &'a Progress,
    /// The keys that lead to the current value.
    path: Vec<Rc<Name>>,
    depth: usize,
    /// How many objects in arrays have had an address.
    entries: usize,
    /// Why the walk ended, where the JSON is not to blame. The parser can only carry a message.
    stop: Option<anyhow::Error>,
}

impl Walk<'_> {
    fn fail<E: de::Error>(&mut self, error: anyhow::Error) -> E {
        self.stop = Some(error);
        E::custom("stopped")
    }

    fn descend<E: de::Error>(&mut self) -> Result<(), E> {
        self.depth += 1;
        self.progress.value_bytes.set(0);
        if self.depth > MAX_DEPTH {
            let line = self.progress.line.get();
            let cause = format!("the JSON is nested deeper than the limit of {MAX_DEPTH} levels");
            return Err(self.fail(anyhow!("line {line}: {cause}")));
        }
        Ok(())
    }

    fn pass_on_if_full<E: de::Error>(&mut self, container: &mut Container) -> Result<(), E> {
        container.is_collection |= container.own.len() + container.nested.len() > MAX_WAITING;
        if !container.is_collection {
            return Ok(());
        }
        for sighting in &mut container.own {
            container.members.describe(sighting);
        }
        let mut sightings = mem::take(&mut container.nested);
        sightings.append(&mut container.own);
        (self.sink)(Record::Part(sightings)).map_err(|error| self.fail(error))
    }

    /// Adds the addresses in an item of the list at the current path.
    fn look_at_item(&mut self, line: usize, text: &str, sightings: &mut Vec<Sighting>) {
        // A list named `data` is a wrapper, and not one peer's data.
        match self.path.split_last().filter(|(name, _)| name.may_hold_addresses()) {
            Some((name, parents)) => Place { line, parents, name }.look(text, sightings),
            None => Place { line, parents: &self.path, name: &self.names.get("1") }
                .look(text, sightings),
        }
    }
}

#[derive(Default)]
struct Container {
    members: Members,
    /// Addresses that are its own values, or in lists that are.
    own: Vec<Sighting>,
    /// Addresses of the objects and rows in it.
    nested: Vec<Sighting>,
    is_collection: bool,
}

impl Container {
    fn into_sightings(mut self) -> Vec<Sighting> {
        self.nested.append(&mut self.own);
        self.nested
    }
}

enum Walked {
    Null,
    Plain(String),
    Container(Container),
}

#[derive(Clone, Copy, PartialEq)]
enum Within {
    Document,
    Array,
    Object,
}

/// The next value of a walk.
struct Value<'a, 'b> {
    walk: &'a mut Walk<'b>,
    within: Within,
}

impl<'de> DeserializeSeed<'de> for Value<'_, '_> {
    type Value = Walked;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Walked, D::Error> {
        self.walk.progress.value_bytes.set(0);
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Value<'_, '_> {
    type Value = Walked;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_unit<E>(self) -> Result<Walked, E> {
        Ok(Walked::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Walked, E> {
        Ok(Walked::Plain(value.to_string()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Walked, E> {
        Ok(Walked::Plain(value.to_string()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Walked, E> {
        Ok(Walked::Plain(value.to_string()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Walked, E> {
        Ok(Walked::Plain(value.to_string()))
    }

    fn visit_str<E>(self, value: &str) -> Result<Walked, E> {
        Ok(Walked::Plain(value.to_owned()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Walked, A::Error> {
        let Self { walk, within } = self;
        walk.descend()?;
        let (mut object, entries_before) = (Container::default(), walk.entries);
        while let Some(key) = map.next_key::<String>()? {
            let line = walk.progress.line.get();
            let mut keyed = Vec::new();
            if key.contains(['.', ':']) {
                let place = Place { line, parents: &walk.path, name: &walk.names.get(KEY) };
                let addresses = address::parse(&key).filter(Result::is_ok);
                keyed.extend(addresses.map(|address| place.sighting(&key, address)));
            }
            let name = if keyed.is_empty() { walk.names.of_key(&key) } else { walk.names.get("*") };
            walk.path.push(name.clone());
            match map.next_value_seed(Value { walk, within: Within::Object })? {
                Walked::Null => {}
                Walked::Plain(text) => {
                    object.members.add(&name, &text);
                    let parents = &walk.path[..walk.path.len() - 1];
                    Place { line, parents, name: &name }.look(&text, &mut object.own);
                }
                Walked::Container(mut inner) => {
                    keyed.iter_mut().for_each(|sighting| inner.members.describe(sighting));
                    // The API nests a peer's group and super node.
                    if name.text == "domain" {
                        object.members.fields.fill_from(&inner.members.fields, |_| true);
                    }
                    object.own.append(&mut inner.own);
                    object.nested.append(&mut inner.nested);
                }
            }
            walk.path.pop();
            object.nested.append(&mut keyed);
            if within == Within::Document && walk.entries > entries_before + 1 {
                // An `ip` above a list of entries is that of the node that wrote the list.
                for sighting in &mut object.own {
                    sighting.is_other |= sighting.name.field == Some(Field::Addr);
                }
            }
            walk.pass_on_if_full(&mut object)?;
        }
        walk.depth -= 1;

        object.own.iter_mut().for_each(|sighting| object.members.describe(sighting));
        // The time at the top of a document, or of a wrapper in it, is the dump's and not a peer's.
        let is_entry = within == Within::Array || walk.path.last().is_some_and(|it| it.text == "*");
        for sighting in object.nested.iter_mut().filter(|_| is_entry) {
            let is_inherited = |field| matches!(field, Field::Seen | Field::Client);
            sighting.fields.fill_from(&object.members.fields, is_inherited);
        }
        walk.entries +=
            usize::from(within == Within::Array && object.own.iter().any(|it| it.address.is_ok()));
        object.nested.append(&mut object.own);
        Ok(Walked::Container(object))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Walked, A::Error> {
        let Self { walk, within } = self;
        walk.descend()?;
        let (mut array, mut is_list) = (Container::default(), false);
        let (mut lines, mut row) = (Vec::new(), Vec::new());
        while let Some(item) = items.next_element_seed(Value { walk, within: Within::Array })? {
            match item {
                Walked::Null => {}
                Walked::Plain(text) => {
                    lines.push(walk.progress.line.get());
                    row.push(text);
                }
                Walked::Container(inner) => array.nested.extend(inner.into_sightings()),
            }
            is_list |= row.len() > MAX_ROW_CELLS;
            if is_list {
                for (line, text) in lines.drain(..).zip(row.drain(..)) {
                    walk.look_at_item(line, &text, &mut array.own);
                }
            }
            walk.pass_on_if_full(&mut array)?;
        }
        walk.depth -= 1;

        if let Some(client) = cells::client(&row) {
            array.members.fields.set(Field::Client, client);
        }
        let is_pair = matches!(&row[..], [host, port] if !is_digits(host) && is_digits(port));
        if let Some(&line) = lines.first().filter(|_| within == Within::Array || is_pair) {
            let place = Place { line, parents: &walk.path, name: &walk.names.get("1") };
            array.nested.extend(cells::read(&row, place, walk.names));
        } else {
            for (line, text) in lines.into_iter().zip(row) {
                walk.look_at_item(line, &text, &mut array.own);
            }
        }
        Ok(Walked::Container(array))
    }
}
