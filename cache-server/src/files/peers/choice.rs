//! What a sample from the start of a file says about all of it: which field holds the peers, and
//! how to read what could be read in two ways.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
};

use super::{
    address::{Address, Host, Notation, is_digits, is_usual_port},
    fields::Field,
    names::{USUAL, letters},
    record::{Record, Sighting},
};

/// No entry has more fields with addresses, so more names than this are those of entries.
const MAX_FIELDS: usize = 16;

pub enum Selection {
    /// The user's paths, each as its names.
    Named(Vec<Vec<String>>),
    /// The fields with this stem, wherever they are nested.
    Stem(String),
    /// Each address has a key of its own, such as its owner's name.
    Every,
    Nothing,
}

fn names_of(path: &str) -> impl DoubleEndedIterator<Item = String> {
    path.split('.').map(letters).filter(|name| !name.is_empty())
}

/// Above all an address with a place is evidence of a list of peers.
fn evidence(address: &Address, sighting: &Sighting) -> usize {
    let of_host = match &address.host {
        Host::Ip(ip) if ip.is_unspecified() || ip.is_loopback() => 1,
        Host::Name(_) => 2,
        _ => 8,
    };
    let port_beside = sighting.number_after.is_some() || sighting.fields.get(Field::Port).is_some();
    of_host
        + usize::from(
            (address.port.is_some() || port_beside) && address.notation != Notation::WebUrl,
        )
}

impl Selection {
    pub fn named(paths: &[String]) -> Self {
        Self::Named(paths.iter().map(|path| names_of(path).collect()).collect())
    }

    pub fn of_sample(sample: &[Record]) -> Self {
        let (mut stems, mut hosts) = (HashMap::new(), HashSet::new());
        let sightings = sample.iter().flat_map(Record::sightings).filter(|it| !it.is_other);
        for (order, sighting) in sightings.enumerate() {
            let Ok(address) = &sighting.address else { continue };
            let (score, _, count) =
                stems.entry(&sighting.name.stem).or_insert((0, Reverse(order), 0));
            // A column that repeats one host, as netstat's first does, is the writer's own.
            if hosts.insert((&sighting.name.stem, &address.host)) {
                *score += sighting.name.weight * evidence(address, sighting);
            }
            *count += 1;
        }
        let Some((stem, _)) = stems.iter().max_by_key(|(_, merit)| **merit) else {
            return Self::Nothing;
        };
        let is_one_each = stems.len() > 1 && stems.values().all(|(.., count)| *count == 1);
        let names_its_kind = |sighting: &Sighting| {
            let Ok(address) = &sighting.address else { return false };
            let is_column = is_digits(&sighting.name.text) && address.port.is_none();
            !sighting.is_other && (sighting.name.weight == USUAL || is_column)
        };
        let has_field = sample.iter().flat_map(Record::sightings).any(names_its_kind);
        if !has_field && (is_one_each || stems.len() > MAX_FIELDS) {
            Self::Every
        } else {
            Self::Stem((*stem).clone())
        }
    }

    pub fn includes(&self, sighting: &Sighting) -> bool {
        match self {
            Self::Named(paths) => paths.iter().any(|wanted| {
                let names: Vec<_> = names_of(&sighting.path).collect();
                // A path is kept by its last names only, and the user may give more or fewer.
                let is_end = |names: &[String]| {
                    names.ends_with(wanted) && names.is_empty() == wanted.is_empty()
                };
                is_end(&names)
                    || sighting.path.matches('.').count() >= 3 && wanted.ends_with(&names)
            }),
            Self::Stem(stem) => !sighting.is_other && sighting.name.stem == *stem,
            Self::Every => !sighting.is_other,
            Self::Nothing => false,
        }
    }

    /// Whether it may stand in where a row has nothing in the selected field.
    pub fn allows_instead(&self, sighting: &Sighting) -> bool {
        let is_usual = matches!(sighting.name.field, Some(Field::Addr | Field::Url));
        !matches!(self, Self::Named(_))
            && !sighting.is_other
            && (is_usual || sighting.name.text == "1")
    }
}

/// How a file writes its addresses.
#[derive(Clone, Copy, Default)]
pub struct Habits {
    /// Whether its addresses end in a port, if that can be told.
    pub joins_ports: Option<bool>,
    /// Whether a number after an address is a count and not its port.
    pub has_counts: bool,
    /// Whether its web URLs are those of peers, such as trackers, and not of caches.
    pub urls_are_peers: bool,
}

impl Habits {
    pub fn of_sample(sample: &[Record], selection: &Selection, has_default_port: bool) -> Self {
        let (mut with_port, mut without_port, mut peer_urls, mut web_urls) = (0, 0, 0, 0);
        let mut numbers = Vec::new();
        for sighting in
            sample.iter().flat_map(Record::sightings).filter(|it| selection.includes(it))
        {
            numbers.extend(sighting.number_after);
            match sighting.address.as_ref().map(|address| (address.notation, address.port)) {
                Ok((Notation::Plain, Some(_))) => with_port += 1,
                Ok((Notation::Plain, None)) => without_port += 1,
                Ok((Notation::PeerUrl, _)) => peer_urls += 1,
                Ok((Notation::WebUrl, _)) => web_urls += 1,
                _ => {}
            }
        }
        Self {
            joins_ports: (with_port != without_port).then_some(with_port > without_port),
            has_counts: are_counts(&numbers, has_default_port),
            urls_are_peers: 4 * peer_urls > web_urls,
        }
    }
}

/// Ports are mostly high, and a few recur. Counts are mostly low, or the list is sorted by them.
fn are_counts(numbers: &[u16], has_default_port: bool) -> bool {
    let distinct = numbers.iter().collect::<HashSet<_>>().len();
    let are_low =
        2 * numbers.iter().filter(|number| is_usual_port(**number)).count() < numbers.len();
    let is_ranking =
        distinct >= 5 && 2 * distinct > numbers.len() && numbers.iter().rev().is_sorted();
    is_ranking || are_low && (distinct > 2 || has_default_port)
}
