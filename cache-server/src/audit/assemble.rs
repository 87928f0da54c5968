//! Puts a census together with the history and the caches.

use std::net::IpAddr;

use nearpeer_rir::{Locator, Region};
use nearpeer_wire::{CacheUrl, NetworkName};

use super::{
    census::Counts,
    concentration::{of_ranked, of_spread},
    findings,
    prefixes::LEVELS,
    report::*,
};
use crate::{
    clock::UnixTime,
    history::{Book, PerRegion, Resolution, Sum, Tally},
};

/// What an audit draws on besides the peers.
pub struct Context {
    pub past: Option<Past>,
    pub caches: Vec<KnownCache>,
    pub show_prefixes: bool,
    /// IPv4 and IPv6 peers now, where the census is older.
    pub current: Option<PerRegion<[usize; 2]>>,
}

pub struct Past {
    history: History,
    last_day: PerRegion<Tally>,
}

impl Past {
    pub fn of(book: &Book, network: &NetworkName, now: UnixTime) -> Self {
        let mut last_day = PerRegion::<Tally>::default();
        book.steps(network, Resolution::DAY, now)
            .for_each(|(slot, tally)| last_day[slot.region as usize] += tally);
        let [day, month, year] =
            Resolution::ALL.map(|resolution| series(book, network, resolution, now));
        Self { history: History { day, month, year }, last_day }
    }
}

fn series(book: &Book, network: &NetworkName, resolution: Resolution, now: UnixTime) -> Series {
    let (step_s, latest) = (resolution.step_s, resolution.start_of(now));
    let start = book.steps(network, resolution, now).next().map_or(latest, |(slot, _)| slot.start);
    let mut steps =
        vec![None::<PerRegion<Tally>>; ((latest.saturating_sub(start)) / step_s + 1) as usize];
    for (slot, tally) in book.steps(network, resolution, now) {
        if let Some(step) = steps.get_mut(((slot.start - start) / step_s) as usize) {
            step.get_or_insert_default()[slot.region as usize] = tally;
        }
    }
    let is_active = |region: &Region| {
        steps.iter().flatten().any(|step| step[*region as usize] != Tally::default())
    };
    let regions = Region::ALL.into_iter().filter(is_active).map(|region| {
        let column = |value: &dyn Fn(&Tally) -> u64| {
            steps.iter().map(|step| Some(value(&step.as_ref()?[region as usize]))).collect()
        };
        let [joins, leaves, requests] =
            [Sum::Joins, Sum::Leaves, Sum::Requests].map(|sum| column(&|tally| tally[sum]));
        RegionSeries { region, peers: column(&|tally| tally.peers), joins, leaves, requests }
    });
    Series { start, step_s, regions: regions.collect() }
}

/// A cache is placed by the address at which it was reached, or that its URL spells out.
pub fn known_cache(url: &CacheUrl, ip: Option<IpAddr>, locator: &Locator) -> KnownCache {
    let ip = ip.or_else(|| url.ip());
    KnownCache { url: url.to_string(), region: ip.map(|ip| locator.region(ip)) }
}

fn served(observed: bool, tallies: &PerRegion<Tally>, last_day: &PerRegion<Tally>) -> Served {
    let round = |mean: Option<f64>, scale: f64| mean.map(|mean| (mean * scale).round() / scale);
    let regions = Region::ALL.into_iter().zip(tallies).map(|(region, tally)| {
        let [given, random] = [Sum::Given, Sum::Random].map(|sum| {
            let (am, km) = tally.means(sum);
            Nearness { am: round(am, 100.0), distance_km: round(km, 1.0) }
        });
        RegionServed {
            region,
            requests: last_day[region as usize][Sum::Requests],
            sampled: tally[Sum::Sampled],
            given,
            random,
        }
    });
    // A simulated answer that lists nobody tells nothing.
    let tells = |region: &RegionServed| {
        region.requests > 0 || (region.sampled > 0 && (observed || region.given.am.is_some()))
    };
    Served { observed, regions: regions.filter(tells).collect() }
}

pub fn assemble(counts: &Counts, context: Context) -> Audit {
    let mut audit = counts.audit.clone();
    let regions: Vec<_> = (audit.regions.iter())
        .filter(|count| count.peers > 0 && count.region != Region::Unknown)
        .map(|count| (count.region, count.peers))
        .collect();
    let countries: Vec<_> =
        audit.countries.iter().filter_map(|count| Some((count.country?, count.peers))).collect();
    audit.concentration = vec![
        of_ranked("region", &regions, audit.peers, ToString::to_string),
        of_ranked("country", &countries, audit.peers, ToString::to_string),
    ];
    for ((level, ..), spread) in LEVELS.iter().zip(&counts.prefixes) {
        let name = |prefix: &ipnet::IpNet| context.show_prefixes.then(|| prefix.to_string());
        audit.concentration.push(of_spread(level, spread, audit.peers, name));
    }
    audit.concentration.extend(counts.providers.clone());
    let crowded = findings::crowded_prefixes(&counts.prefixes, audit.peers, context.show_prefixes);

    if let Some(current) = context.current {
        for count in &mut audit.regions {
            [count.ipv4, count.ipv6] = current[count.region as usize].map(|peers| peers as u64);
        }
        audit.add_up_regions();
    }
    audit.regions.retain(|count| count.peers > 0);
    let last_day = context.past.as_ref().map(|past| past.last_day).unwrap_or_default();
    let observed = last_day.iter().any(|tally| tally[Sum::Sampled] > 0);
    audit.served = served(observed, if observed { &last_day } else { &counts.trial }, &last_day);
    audit.history = context.past.map(|past| past.history);
    audit.caches = context.caches;
    audit.findings = crowded.into_iter().chain(findings::of(&audit)).collect();
    audit
}
