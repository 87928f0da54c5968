//! Turns records into entries, once a sample has shown which field to read.

use std::{
    collections::{BTreeMap, HashSet},
    hash::{BuildHasher, RandomState},
    mem,
    net::{IpAddr, SocketAddr},
};

use anyhow::{bail, ensure};

use super::{
    Entry, Fault, LIMITS, Options, Summary, Thing,
    address::{Address, Host, Notation, is_digits},
    choice::{Habits, Selection},
    fields::Field,
    record::{Record, Sighting},
    values,
};

/// How many addresses and rows are held back to choose the field from.
pub const SAMPLE: usize = 20_000;
const SAMPLE_BYTES: usize = 16 << 20;
/// Beyond this many, a file with more faults than entries is taken for something else.
pub const MAX_FAULTS: usize = 1_000_000;
const MAX_UNPLACEABLE: usize = 12_000_000;
const MAX_PATHS: usize = 256;
const PATHS_SHOWN: usize = 5;

pub struct Outlet<'a, F> {
    take: F,
    options: Options<'a>,
    sample: Vec<Record>,
    sampled: usize,
    sampled_bytes: usize,
    selection: Selection,
    habits: Habits,
    is_settled: bool,
    pub entries: usize,
    pub faults: usize,
    /// How many addresses each path had, apart for those that were read and the others.
    read_paths: BTreeMap<String, usize>,
    other_paths: BTreeMap<String, usize>,
    /// Hashes, which take less room than names.
    unplaceable: HashSet<u64>,
    hasher: RandomState,
    summary: Summary,
}

fn count(paths: &mut BTreeMap<String, usize>, path: &str) {
    if let Some(count) = paths.get_mut(path) {
        *count += 1;
    } else if paths.len() < MAX_PATHS {
        paths.insert(path.to_owned(), 1);
    }
}

fn largest_first(paths: BTreeMap<String, usize>) -> Vec<(String, usize)> {
    let mut paths: Vec<_> = paths.into_iter().collect();
    paths.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    paths
}

impl<'a, F: FnMut(usize, Result<Entry, Fault>) -> anyhow::Result<()>> Outlet<'a, F> {
    pub fn new(options: Options<'a>, take: F) -> Self {
        Self {
            take,
            options,
            sample: Vec::new(),
            sampled: 0,
            sampled_bytes: 0,
            selection: Selection::Nothing,
            habits: Habits::default(),
            is_settled: false,
            entries: 0,
            faults: 0,
            read_paths: BTreeMap::new(),
            other_paths: BTreeMap::new(),
            unplaceable: HashSet::new(),
            hasher: RandomState::new(),
            summary: Summary::default(),
        }
    }

    pub fn accept(&mut self, record: Record) -> anyhow::Result<()> {
        if self.is_settled {
            return self.resolve(record);
        }
        if matches!(&record, Record::Part(sightings) if sightings.is_empty()) {
            return Ok(());
        }
        self.sampled += record.sightings().len().max(1);
        self.sampled_bytes += record.sightings().iter().map(|it| it.text.len()).sum::<usize>();
        self.sample.push(record);
        if self.sampled >= SAMPLE || self.sampled_bytes >= SAMPLE_BYTES {
            self.settle()
        } else {
            Ok(())
        }
    }

    /// Reads the sample. If it holds no peer, the next sample decides.
    fn settle(&mut self) -> anyhow::Result<()> {
        let sample = mem::take(&mut self.sample);
        (self.sampled, self.sampled_bytes) = (0, 0);
        self.selection = match self.options.fields {
            [] => Selection::of_sample(&sample),
            paths => Selection::named(paths),
        };
        self.habits = Habits::of_sample(&sample, &self.selection, self.options.port.is_some());
        let mut sightings = sample.iter().flat_map(Record::sightings);
        self.is_settled = sightings.any(|sighting| self.selection.includes(sighting));
        sample.into_iter().try_for_each(|record| self.resolve(record))
    }

    pub fn finish(mut self, format: &'static str) -> anyhow::Result<Summary> {
        if !self.is_settled {
            self.settle()?;
        }
        let mut other_fields = largest_first(self.other_paths);
        other_fields.truncate(PATHS_SHOWN);
        let mut summary = Summary { format, other_fields, ..self.summary };
        if self.read_paths.is_empty() {
            let (others, wanted) = (summary.other_fields(), self.options.fields.join(", "));
            match (wanted.is_empty(), others.is_empty()) {
                (true, true) => {}
                (true, false) => {
                    bail!("no field seems to hold peers; name one with --field: {others}")
                }
                (false, true) => {
                    bail!("read as {format}, it has no address in {wanted:?} or any other field")
                }
                (false, false) => {
                    bail!("it has no address in {wanted:?}; these fields have some: {others}")
                }
            }
        }
        let paths = largest_first(self.read_paths);
        let mut shown: Vec<_> = paths.iter().take(PATHS_SHOWN).map(|(path, _)| &**path).collect();
        if paths.len() > PATHS_SHOWN {
            shown.push("...");
        }
        // A plain list has no field to speak of.
        let is_plain = shown.is_empty() || shown == ["1"] && summary.other_fields.is_empty();
        summary.field = (!is_plain).then(|| shown.join(","));
        Ok(summary)
    }

    fn resolve(&mut self, record: Record) -> anyhow::Result<()> {
        let (row, sightings) = match record {
            Record::Row { line, sightings } => (Some(line), sightings),
            Record::Part(sightings) => (None, sightings),
            Record::Unreadable(line, fault) => return self.pass(line, Err(fault)),
        };
        let selection = &self.selection;
        let is_selected = |it: &Sighting| {
            selection.includes(it) || selection.allows_instead(it) && it.fields.is_export()
        };
        let mut is_read: Vec<_> = sightings.iter().map(is_selected).collect();
        if let Some(line) = row.filter(|_| !is_read.contains(&true)) {
            // A peer with a link to its page is still a peer.
            let substitutes =
                sightings.iter().enumerate().filter(|(_, it)| selection.allows_instead(it));
            match substitutes.min_by_key(|(_, it)| it.name.field == Some(Field::Url)) {
                Some((index, _)) => is_read[index] = true,
                None => self.pass(line, Err(Fault::new("it has no address", "")))?,
            }
        }
        let has_address = sightings.iter().any(|it| it.address.is_ok());
        for (sighting, is_read) in sightings.into_iter().zip(is_read) {
            // Bitcoin's `getpeerinfo` also has an `addr` that counts the bytes of such messages.
            let is_count = is_digits(&sighting.text) && sighting.path.contains('.');
            if is_count && has_address && !self.read_paths.contains_key(&sighting.path) {
                continue;
            }
            if sighting.address.is_ok() {
                let paths = if is_read { &mut self.read_paths } else { &mut self.other_paths };
                count(paths, &sighting.path);
            }
            if is_read && let Some(entry) = self.entry(&sighting, row.is_some()).transpose() {
                self.pass(sighting.line, entry)?;
            }
        }
        let most = MAX_UNPLACEABLE;
        ensure!(
            self.unplaceable.len() <= most,
            "it has more than the limit of {most} peers with no place"
        );
        Ok(())
    }

    /// Returns `None` for a peer that has no place.
    fn entry(&mut self, sighting: &Sighting, is_row: bool) -> Result<Option<Entry>, Fault> {
        let Sighting { text, fields, name, .. } = sighting;
        let (options, habits) = (self.options, self.habits);
        fields.check_version()?;
        self.summary.ignores_data |=
            fields.get(Field::Data).is_some() && !fields.takes_data(options);

        let is_url_field = name.field == Some(Field::Url) || fields.get(Field::Url).is_some();
        let may_be_cache = match &sighting.address {
            Ok(address) => address.notation == Notation::WebUrl && !habits.urls_are_peers,
            Err(_) => text.starts_with("http"),
        };
        let is_listing = is_row && options.fields.is_empty() && (is_url_field || name.text == "1");
        let is_known_cache = fields.is_export() || fields.get(Field::Listed).is_some();
        if is_url_field && is_known_cache || is_listing && may_be_cache {
            return fields.cache(text, options).map(Some);
        }

        let Address { mut host, mut port, notation } =
            sighting.address.clone().map_err(|cause| Fault::new(cause, text))?;
        if let Some(given) = fields.get(Field::Port).filter(|_| port.is_none()) {
            port = Some(values::number("port", given)?);
        }
        if port.is_none() && sighting.number_after.is_some() {
            self.summary.ignores_counts |= habits.has_counts;
            port = sighting.number_after.filter(|_| !habits.has_counts);
        }
        if let (Notation::Ambiguous(front, back), None) = (notation, port) {
            if habits.joins_ports.unwrap_or(options.port == Some(back)) {
                (host, port) = (Host::Ip(front.to_canonical()), Some(back));
            } else if habits.joins_ports.is_none() && sighting.number_after.is_none() {
                let cause =
                    "this IPv6 address may end in a port; write it as [address] or [address]:port";
                return Err(Fault::new(cause, text));
            }
        }

        let may_be_overlay = !options.keeps_private && !fields.is_export();
        let counts = &mut self.summary.unplaceable;
        let count = match host {
            Host::Onion(_) => &mut counts.onion,
            Host::I2p(_) => &mut counts.i2p,
            Host::Name(_) => &mut counts.host_names,
            // OnionCat's prefix, under which older Bitcoin software writes onions.
            Host::Ip(IpAddr::V6(ip))
                if ip.segments().starts_with(&[0xfd87, 0xd87e, 0xeb43]) && may_be_overlay =>
            {
                &mut counts.onion
            }
            Host::Ip(IpAddr::V6(ip)) if ip.octets()[0] == 0xfc && may_be_overlay => {
                &mut counts.cjdns
            }
            Host::Ip(ip) => {
                return match port.or(options.port) {
                    Some(0) => Err(Fault::new("the port is 0", text)),
                    Some(port) => fields.peer(SocketAddr::new(ip, port), options).map(Some),
                    None => Err(Fault::new("the address has no port; --port gives one", text)),
                };
            }
        };
        *count += usize::from(self.unplaceable.insert(self.hasher.hash_one((&host, port))));
        self.entries += 1;
        Ok(None)
    }

    /// Passes an entry or a fault on, until they show that the whole file is unusable.
    pub fn pass(&mut self, line: usize, entry: Result<Entry, Fault>) -> anyhow::Result<()> {
        match &entry {
            Ok(entry) => {
                self.entries += 1;
                if matches!(entry.thing, Thing::Peer(_)) {
                    self.summary.held.add(entry.given);
                }
                // A line can hold many entries.
                let most = LIMITS.lines;
                ensure!(self.entries <= most, "it has more than the limit of {most} entries");
            }
            Err(Fault { cause, value }) => {
                self.faults += 1;
                ensure!(
                    self.faults <= MAX_FAULTS.max(self.entries),
                    "most lines cannot be read, and more than the limit of {MAX_FAULTS}; line {line}: {cause}: {value:?}"
                );
            }
        }
        (self.take)(line, entry)
    }
}
