//! One pass over a network's peers.

use std::{cmp::Reverse, collections::HashMap, net::SocketAddr};

use ipnet::IpNet;
use nearpeer_rir::{Cell, Country, Region};
use nearpeer_wire::{DomainId, Metric, NetworkName};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::{
    prefixes::{LEVELS, Runs, Spread, prefixes_of},
    providers::ProviderCensus,
    report::*,
};
use crate::{
    clock::UnixTime,
    directory::{Directory, Query, Stored},
    history::{PerRegion, Tally},
};

const PLACES_SHOWN: usize = 2000;
const CLIENTS_SHOWN: usize = 20;
/// Names beyond this many count as other clients.
const CLIENTS_COUNTED: usize = 10_000;
const DOMAINS_SHOWN: usize = 10;
const ASKERS_PER_REGION: usize = 50;
/// A band's label, and the age in seconds at which it ends.
const AGES: [(&str, u32); 7] = [
    ("under 5 min", 300),
    ("5-15 min", 900),
    ("15-30 min", 1800),
    ("30-60 min", 3600),
    ("1-2 h", 7200),
    ("2-24 h", 86_400),
    ("over a day", u32::MAX),
];

#[derive(Default)]
struct RegionCensus {
    /// IPv4, then IPv6.
    families: [u64; 2],
    prefixes: [Runs; LEVELS.len()],
    /// A uniform sample of its peers.
    askers: Vec<SocketAddr>,
}

pub struct Census {
    now: UnixTime,
    regions: PerRegion<RegionCensus>,
    prefixes: [Runs; LEVELS.len()],
    countries: HashMap<Option<Country>, u64>,
    cells: HashMap<Cell, u64>,
    clients: HashMap<Box<str>, u64>,
    named: u64,
    domains: HashMap<DomainId, u64>,
    metrics: [u64; 10],
    ages: [u64; AGES.len()],
    rng: SmallRng,
}

/// The part of an audit that takes a pass over the peers.
#[derive(Clone)]
pub struct Counts {
    /// With no history, cache or finding yet.
    pub audit: Audit,
    pub prefixes: [Spread<IpNet>; LEVELS.len()],
    /// Where there is a table of them.
    pub providers: Option<Concentration>,
    /// What a sample of the peers would get if they asked.
    pub trial: PerRegion<Tally>,
}

/// Which of a peer's values are its own, and not defaults.
#[derive(Clone, Copy)]
pub struct Known {
    pub time: bool,
    pub metric: bool,
}

impl Known {
    /// A cache stores the neutral metric for a peer that reports none, as over GWebCache.
    pub fn of_stored(peer: &Stored<'_>) -> Self {
        Self { time: true, metric: peer.metric != Metric::NEUTRAL }
    }
}

impl Census {
    pub fn new(now: UnixTime) -> Self {
        Self {
            now,
            regions: Default::default(),
            prefixes: Default::default(),
            countries: HashMap::new(),
            cells: HashMap::new(),
            clients: HashMap::new(),
            named: 0,
            domains: HashMap::new(),
            metrics: Default::default(),
            ages: Default::default(),
            // The same peers give the same audit.
            rng: SmallRng::seed_from_u64(0),
        }
    }

    /// Peers must come in address order.
    pub fn add(&mut self, peer: Stored<'_>, known: Known) {
        let region = &mut self.regions[peer.location.region as usize];
        region.families[usize::from(peer.addr.is_ipv6())] += 1;
        for (level, prefix) in prefixes_of(peer.addr.ip()).into_iter().enumerate() {
            region.prefixes[level].add(prefix);
            self.prefixes[level].add(prefix);
        }
        let lot = self.rng.random_range(0..region.families.iter().sum::<u64>()) as usize;
        if region.askers.len() < ASKERS_PER_REGION {
            region.askers.push(peer.addr);
        } else if let Some(asker) = region.askers.get_mut(lot) {
            *asker = peer.addr;
        }

        *self.countries.entry(peer.location.country).or_default() += 1;
        if let Some(cell) = peer.location.cell {
            *self.cells.entry(cell).or_default() += 1;
        }
        if known.metric {
            let tenth = peer.metric.steps() / (Metric::MAX.steps() / 10);
            self.metrics[usize::from(tenth).min(9)] += 1;
        }
        if known.time {
            let age = self.now.saturating_sub(peer.seen);
            self.ages[AGES.iter().position(|(_, end)| age < *end).unwrap_or(AGES.len() - 1)] += 1;
        }
        if let Some(domain) = peer.details.and_then(|details| details.domain) {
            *self.domains.entry(domain).or_default() += 1;
        }
        let client = peer.details.and_then(|details| details.client.as_deref());
        let Some(client) = client.filter(|client| !client.is_empty()) else { return };
        self.named += 1;
        if let Some(peers) = self.clients.get_mut(client) {
            *peers += 1;
        } else if self.clients.len() < CLIENTS_COUNTED {
            self.clients.insert(client.into(), 1);
        }
    }

    /// `with_directory` lends the directory for one trial at a time.
    pub fn finish(
        mut self,
        name: &str,
        network: &NetworkName,
        providers: ProviderCensus,
        with_directory: impl Fn(&mut dyn FnMut(&Directory)),
    ) -> Counts {
        let mut trial = PerRegion::<Tally>::default();
        for (tally, region) in trial.iter_mut().zip(&self.regions) {
            for asker in &region.askers {
                let query = Query { port: Some(asker.port()), ..Query::new(asker.ip()) };
                with_directory(&mut |directory| {
                    let [given, random] = [query, query.at_random()]
                        .map(|query| directory.select(network, &query, &mut self.rng).neighbours);
                    *tally += Tally::sample(&given, &random);
                });
            }
        }
        let prefixes = self.prefixes.each_ref().map(Runs::spread);
        let mut audit = self.into_audit(name);
        let providers = providers.finish(&mut audit);
        Counts { audit, prefixes, providers, trial }
    }

    fn into_audit(self, name: &str) -> Audit {
        let regions = Region::ALL.into_iter().zip(&self.regions).map(|(region, census)| {
            let groups = LEVELS.iter().zip(&census.prefixes).map(|((level, ..), runs)| {
                let Spread { groups, largest, .. } = runs.spread();
                Groups {
                    level: (*level).to_owned(),
                    count: groups,
                    largest: largest.first().map_or(0, |first| first.1),
                }
            });
            let [ipv4, ipv6] = census.families;
            RegionCount { region, peers: ipv4 + ipv6, ipv4, ipv6, groups: groups.collect() }
        });
        let nameless = self.countries.values().sum::<u64>() - self.named;
        let mut clients: Vec<_> = (largest_first(self.clients, CLIENTS_SHOWN).into_iter())
            .map(|(client, peers)| ClientCount { client: Some(client.into()), peers })
            .collect();
        let other_clients = self.named - clients.iter().map(|count| count.peers).sum::<u64>();
        if self.named > 0 && nameless > 0 {
            let rank = clients.partition_point(|count| count.peers > nameless);
            clients.insert(rank, ClientCount { client: None, peers: nameless });
        }
        let ages = (AGES.iter().zip(self.ages))
            .map(|((label, _), peers)| Band { label: (*label).to_owned(), peers });
        let sizes: Vec<_> =
            largest_first(self.domains, usize::MAX).into_iter().map(|(_, peers)| peers).collect();
        let tenths = (0..).zip(self.metrics).map(|(tenth, peers)| Band {
            label: format!("{:.1}-{:.1}", f64::from(tenth) / 10.0, f64::from(tenth + 1) / 10.0),
            peers,
        });
        let place = |(cell, peers): (Cell, u64)| Place {
            lat: cell.latitude(),
            lon: cell.longitude(),
            peers,
        };
        let mut audit = Audit {
            network: name.to_owned(),
            counted_at: self.now,
            source: None,
            tracker: None,
            unplaced: Vec::new(),
            providers: Vec::new(),
            provider_totals: None,
            changes: None,
            round_trips: Vec::new(),
            misplaced: Vec::new(),
            peers: 0,
            ipv4: 0,
            ipv6: 0,
            regions: regions.collect(),
            countries: (largest_first(self.countries, usize::MAX).into_iter())
                .map(|(country, peers)| CountryCount { country, peers })
                .collect(),
            places: largest_first(self.cells, PLACES_SHOWN).into_iter().map(place).collect(),
            clients,
            other_clients,
            metric: unless_empty(tenths.collect()),
            age: unless_empty(ages.collect()),
            domains: Domains {
                count: sizes.len() as u64,
                peers: sizes.iter().sum(),
                median: sizes.get(sizes.len() / 2).copied().unwrap_or(0),
                largest: sizes.into_iter().take(DOMAINS_SHOWN).collect(),
            },
            concentration: Vec::new(),
            served: Served { observed: false, regions: Vec::new() },
            caches: Vec::new(),
            history: None,
            findings: Vec::new(),
        };
        audit.add_up_regions();
        audit
    }
}

impl Audit {
    /// Derives the totals, and the order of the regions, from their families.
    pub(super) fn add_up_regions(&mut self) {
        for region in self.regions.iter_mut() {
            region.peers = region.ipv4 + region.ipv6;
        }
        self.regions.sort_by_key(|region| (Reverse(region.peers), region.region));
        self.ipv4 = self.regions.iter().map(|region| region.ipv4).sum();
        self.ipv6 = self.regions.iter().map(|region| region.ipv6).sum();
        self.peers = self.ipv4 + self.ipv6;
    }
}

/// No bands at all where none has a peer.
fn unless_empty(bands: Vec<Band>) -> Vec<Band> {
    if bands.iter().any(|band| band.peers > 0) { bands } else { Vec::new() }
}

fn largest_first<K: Ord>(counts: impl IntoIterator<Item = (K, u64)>, most: usize) -> Vec<(K, u64)> {
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_unstable_by(|(a, peers_a), (b, peers_b)| (peers_b, a).cmp(&(peers_a, b)));
    counts.truncate(most);
    counts
}
