//! What every format is reduced to: the addresses in sight, each with its field and the values
//! beside it.

use std::rc::Rc;

use super::{
    Fault,
    address::{self, Address, Host, NOT_AN_ADDRESS, Notation},
    fields::{Field, Fields},
    names::{Name, letters},
    values::{is_placeholder, trimmed},
};

/// A path is known by its last names.
const PATH_NAMES: usize = 4;
const MAX_MEMBERS: usize = 256;

/// An address, or a text in the place of one.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub line: usize,
    /// Such as `addrs.src.ip`.
    pub path: String,
    pub name: Rc<Name>,
    /// Whether its path says that it is no peer.
    pub is_other: bool,
    pub text: Rc<str>,
    pub address: address::Parsed,
    /// A number after it in a row without a header: a port, or a count.
    pub number_after: Option<u16>,
    pub fields: Fields,
}

pub enum Record {
    /// A line or a row, which should hold a peer or a cache.
    Row {
        line: usize,
        sightings: Vec<Sighting>,
    },
    /// A part of a document.
    Part(Vec<Sighting>),
    Unreadable(usize, Fault),
}

impl Record {
    pub fn sightings(&self) -> &[Sighting] {
        match self {
            Self::Row { sightings, .. } | Self::Part(sightings) => sightings,
            Self::Unreadable(..) => &[],
        }
    }
}

pub type Sink<'a> = &'a mut dyn FnMut(Record) -> anyhow::Result<()>;

/// Where a value stands in its file.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub line: usize,
    pub parents: &'a [Rc<Name>],
    pub name: &'a Rc<Name>,
}

impl Place<'_> {
    pub fn sighting(self, text: &str, address: address::Parsed) -> Sighting {
        let Self { line, parents, name } = self;
        let mut path = String::new();
        for parent in &parents[parents.len().saturating_sub(PATH_NAMES - 1)..] {
            path.extend([&parent.text, "."]);
        }
        path.push_str(&name.text);
        Sighting {
            line,
            path,
            name: name.clone(),
            is_other: name.is_other || parents.iter().any(|parent| parent.covers_others()),
            text: trimmed(text).into(),
            address,
            number_after: None,
            fields: Fields::default(),
        }
    }

    /// Adds the addresses in a value, which may be several with commas between them. Other text is
    /// only added under a name that promises an address.
    pub fn look(self, value: &str, sightings: &mut Vec<Sighting>) {
        let is_promised = self.name.weight > 1;
        if !self.name.may_hold_addresses() || !(is_promised || value.contains(['.', ':', '/'])) {
            return;
        }
        let is_separator = |c: char| c.is_whitespace() || ",;[]{}".contains(c);
        let is_address = |text: &str| address::parse(text).any(|parsed| parsed.is_ok());
        let items = value.split([',', ';', ' ', '\n']).map(|item| {
            // The brackets of a list, but not those of an IPv6 address.
            let is_wrapped = item.starts_with(is_separator) || item.ends_with(is_separator);
            if is_wrapped && !is_address(item) { item.trim_matches(is_separator) } else { item }
        });
        let mut items: Vec<_> = items.filter(|item| !is_placeholder(item)).collect();
        let is_range = value.contains(" - ");
        if items.len() > 1
            && (is_range || 2 * items.iter().filter(|item| is_address(item)).count() <= items.len())
        {
            items = vec![value];
        }
        for item in items {
            for parsed in address::parse(item) {
                let is_evident = match &parsed {
                    Ok(address) => is_evident(address),
                    Err(cause) => *cause != NOT_AN_ADDRESS,
                };
                if is_promised || is_evident {
                    sightings.push(self.sighting(item, parsed));
                }
            }
        }
    }
}

/// Whether it is an address wherever it stands, unlike a file name, an e-mail address or a link.
pub fn is_evident(address: &Address) -> bool {
    match (&address.host, address.notation) {
        (Host::Name(_), Notation::Plain) => address.port.is_some(),
        (Host::Name(_), Notation::WebUrl) => false,
        _ => true,
    }
}

/// Whether it is a program with its version, such as `Geth/v1.13.5` or `rippled-2.0.0`.
fn names_a_release(value: &str) -> bool {
    let Some((program, version)) = value.split_once(['/', '-']) else { return false };
    let major = version.trim_start_matches('v').split_once('.').map(|(major, _)| major);
    program.starts_with(char::is_alphabetic) && major.is_some_and(address::is_digits)
}

/// The values of one object or row that say something about its addresses.
#[derive(Default)]
pub struct Members {
    pub fields: Fields,
    /// Each with the start of its name, such as `src` for `src_port`.
    ports: Vec<(String, Rc<str>)>,
}

impl Members {
    pub fn add(&mut self, name: &Name, value: &str) {
        let is_port = name.stem.ends_with("port") && matches!(name.field, None | Some(Field::Port));
        if is_port && self.ports.len() < MAX_MEMBERS {
            self.ports.push((letters(&name.text).replace("port", ""), value.into()));
        } else if let Some(field) = name.field.filter(|_| !name.may_hold_addresses()) {
            self.fields.set(field, value);
        } else if matches!(&*name.stem, "name" | "version") && names_a_release(value) {
            self.fields.set(Field::Client, value);
        }
    }

    pub fn describe(&self, sighting: &mut Sighting) {
        if !self.ports.is_empty() {
            let name = letters(&sighting.name.text);
            let own = |start: &str| match start {
                "" => false,
                "4" | "6" | "v4" | "v6" => name.ends_with(start),
                _ => name.starts_with(start),
            };
            let general = ["", "tcp", "p2p", "peer", "node", "listen", "udp"];
            let named = |wanted| self.ports.iter().find(|(start, _)| start == wanted);
            let port = self.ports.iter().find(|(start, _)| own(start));
            if let Some((_, port)) = port.or_else(|| general.into_iter().find_map(named)) {
                sighting.fields.set(Field::Port, port);
            }
        }
        sighting.fields.fill_from(&self.fields, |_| true);
    }
}
