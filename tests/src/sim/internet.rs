//! Wired underlays: a fixed delay for each pair of hosts, and no loss.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use nearpeer_rir::{Cell, Locator, Region};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Host, Underlay};
use crate::latency::Latencies;

/// The regions of the five registries. CTAG's scenario gives the last no cache.
pub const REGIONS: [Region; 5] =
    [Region::Apnic, Region::Arin, Region::Ripencc, Region::Lacnic, Region::Afrinic];

const ACCESS_MS: f64 = 5.0;
/// There and back at 200 km/ms, on a path half as long again as the great circle.
const MS_PER_KM: f64 = 2.0 * 1.5 / 200.0;

/// Hosts with public addresses. Cheap to clone.
#[derive(Clone)]
pub struct Internet {
    addresses: Arc<[IpAddr]>,
    regions: Arc<[Region]>,
    delays: Delays,
}

#[derive(Clone)]
enum Delays {
    /// The same round trip for every pair, in ms.
    Equal(f64),
    /// Needs no table of pairs, so it suits any number of hosts.
    ByDistance(Arc<[Cell]>),
    /// The measurements, and a square table of them with the gaps filled.
    Measured(Arc<Latencies>, Arc<[f64]>),
}

impl Internet {
    /// Random IPv4 addresses, equally many in each region, with delays from their distances.
    pub fn generated(hosts: usize, seed: u64) -> Self {
        let (locator, mut rng) = (Locator::embedded(), StdRng::seed_from_u64(seed));
        let mut taken = HashSet::new();
        let mut draw = |region| loop {
            let ip = IpAddr::from(Ipv4Addr::from_bits(rng.random()));
            let location = locator.locate(ip);
            if let Some(cell) = location.cell
                && location.region == region
                && taken.insert(ip)
            {
                return (ip, cell);
            }
        };
        let (addresses, cells): (Vec<_>, Vec<_>) =
            REGIONS.into_iter().cycle().take(hosts).map(&mut draw).unzip();
        Self::new(&addresses, Delays::ByDistance(cells.into()))
    }

    /// Measured hosts. A pair that was not measured takes the quickest way through a third host.
    pub fn measured(data: Latencies) -> Result<Self> {
        let hosts = data.hosts().to_vec();
        let all = || 0..hosts.len();
        let rtt_ms = |(a, b): (Host, Host)| {
            let detours = all().filter_map(|via| Some(data.rtt_ms(a, via)? + data.rtt_ms(via, b)?));
            let known = if a == b { Some(0.0) } else { data.rtt_ms(a, b) };
            let ms = known.or_else(|| detours.min_by(f64::total_cmp));
            ms.filter(|ms| *ms <= 60_000.0).with_context(|| {
                let (a, b) = (hosts[a], hosts[b]);
                format!("no round trip of a minute or less joins {a} and {b}, even by a third host")
            })
        };
        let table = all().flat_map(|a| all().map(move |b| (a, b))).map(rtt_ms);
        let table = table.collect::<Result<_>>()?;
        Ok(Self::new(&hosts, Delays::Measured(data.into(), table)))
    }

    /// The same hosts, with every packet taking `delay`.
    pub fn with_equal_delays(self, delay: Duration) -> Self {
        Self { delays: Delays::Equal(2e3 * delay.as_secs_f64()), ..self }
    }

    fn new(addresses: &[IpAddr], delays: Delays) -> Self {
        let locator = Locator::embedded();
        let regions = addresses.iter().map(|&ip| locator.region(ip)).collect();
        Self { addresses: addresses.into(), regions, delays }
    }

    /// A host's region.
    pub fn region(&self, host: Host) -> Region {
        self.regions[host]
    }

    /// The round trip to score a link by: `None` for a pair that was not measured.
    pub fn known_rtt_ms(&self, from: Host, to: Host) -> Option<f64> {
        match &self.delays {
            Delays::Equal(_) | Delays::ByDistance(_) => Some(self.rtt_ms(from, to)),
            Delays::Measured(data, _) => data.rtt_ms(from, to),
        }
    }

    fn rtt_ms(&self, from: Host, to: Host) -> f64 {
        match &self.delays {
            Delays::Equal(ms) => *ms,
            Delays::ByDistance(cells) => {
                ACCESS_MS + MS_PER_KM * f64::from(cells[from].distance_km(cells[to]))
            }
            Delays::Measured(_, table) => table[from * self.addresses.len() + to],
        }
    }
}

impl Underlay for Internet {
    fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    fn carry(&mut self, from: Host, to: Host, _bytes: usize) -> Option<Duration> {
        Some(Duration::from_nanos((self.rtt_ms(from, to) * 1e6 / 2.0) as u64))
    }
}
