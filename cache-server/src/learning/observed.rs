//! What reports tell the operator: the round trips that callers get, and which prefixes seem misplaced.

use std::{collections::HashMap, net::IpAddr};

use ipnet::IpNet;
use nearpeer_rir::{Location, Region};
use nearpeer_wire::NetworkName;

use crate::clock::UnixTime;

/// Round trips are kept for two periods, the present one and the one before.
const PERIOD_S: u32 = 12 * 3600;
/// Each bucket's RTTs are a tenth longer than the last one's, from 0.5 ms to 10 s.
const BUCKETS: usize = 105;
const SHORTEST_MS: f32 = 0.5;
const GROWTH: f32 = 1.1;
const MOST_NETWORKS: usize = 256;
const MOST_SUSPECTS: usize = 10_000;
/// A shorter move may be the error of the fit.
const SUSPECT_KM: u32 = 1000;

#[derive(Clone)]
struct Histogram {
    reports: u64,
    buckets: [u64; BUCKETS],
}

impl Default for Histogram {
    fn default() -> Self {
        Self { reports: 0, buckets: [0; BUCKETS] }
    }
}

impl Histogram {
    fn add(&mut self, rtts_ms: &[f32]) {
        self.reports += 1;
        for rtt_ms in rtts_ms {
            let bucket = (rtt_ms / SHORTEST_MS).log(GROWTH).round() as usize;
            self.buckets[bucket.min(BUCKETS - 1)] += 1;
        }
    }

    fn merge(mut self, other: &Self) -> Self {
        self.reports += other.reports;
        for (sum, count) in self.buckets.iter_mut().zip(other.buckets) {
            *sum += count;
        }
        self
    }

    fn percentile_ms(&self, percent: u64) -> f32 {
        let (total, mut passed) = (self.buckets.iter().sum::<u64>(), 0);
        let below = self.buckets.iter().take_while(|count| {
            passed += *count;
            passed * 100 < total * percent
        });
        SHORTEST_MS * GROWTH.powi(below.count() as i32)
    }
}

/// The RTTs from the callers of one region to the peers that they were given, to within 5%.
pub struct RoundTrips {
    pub region: Region,
    pub reports: u64,
    pub median_ms: f32,
    pub p90_ms: f32,
}

/// A /24 (IPv6 /48) from which callers were moved far away.
#[derive(Clone, Copy)]
pub struct Suspect {
    pub prefix: IpNet,
    /// Where the latest of them was moved.
    pub moved_to: Location,
    pub moved_reports: u64,
    /// Its reports since the first move that agree with the address data.
    pub other_reports: u64,
    last_moved: UnixTime,
}

type ByNetwork = HashMap<NetworkName, [Histogram; Region::ALL.len()]>;

#[derive(Default)]
pub struct Observations {
    period: u32,
    present: ByNetwork,
    earlier: ByNetwork,
    suspects: HashMap<IpNet, Suspect>,
}

impl Observations {
    /// Notes a report that has passed the limits on witnesses.
    pub fn add(
        &mut self,
        network: &NetworkName,
        (caller, located): (IpAddr, Location),
        rtts_ms: &[f32],
        moved_to: Option<Location>,
        now: UnixTime,
    ) {
        self.forget_stale(now);
        if self.present.len() < MOST_NETWORKS || self.present.contains_key(network) {
            let regions = self.present.entry(network.clone()).or_default();
            regions[located.region as usize].add(rtts_ms);
        }
        let prefix = IpNet::new_assert(caller, if caller.is_ipv4() { 24 } else { 48 }).trunc();
        let is_far =
            |place: &Location| located.distance_km(place).is_none_or(|km| km >= SUSPECT_KM);
        let has_room = self.suspects.len() < MOST_SUSPECTS;
        match (moved_to.filter(is_far), self.suspects.get_mut(&prefix)) {
            (Some(place), Some(suspect)) => {
                (suspect.moved_to, suspect.last_moved) = (place, now);
                suspect.moved_reports += 1;
            }
            (Some(moved_to), None) if has_room => {
                let (moved_reports, other_reports, last_moved) = (1, 0, now);
                let suspect =
                    Suspect { prefix, moved_to, moved_reports, other_reports, last_moved };
                self.suspects.insert(prefix, suspect);
            }
            (None, Some(suspect)) => suspect.other_reports += 1,
            _ => {}
        }
    }

    pub fn forget_stale(&mut self, now: UnixTime) {
        let period = now / PERIOD_S;
        if period == self.period {
            return;
        }
        self.earlier = std::mem::take(&mut self.present);
        if period != self.period + 1 {
            self.earlier.clear();
        }
        self.period = period;
        self.suspects.retain(|_, suspect| suspect.last_moved / PERIOD_S + 1 >= period);
    }

    /// For the regions that have reported in the last 12 to 24 hours.
    pub fn round_trips(&self, network: &NetworkName) -> Vec<RoundTrips> {
        let of_region = |region: Region| {
            let periods = [&self.present, &self.earlier].into_iter();
            let histograms =
                periods.filter_map(|period| Some(&period.get(network)?[region as usize]));
            let sum = histograms.fold(Histogram::default(), Histogram::merge);
            let (median_ms, p90_ms) = (sum.percentile_ms(50), sum.percentile_ms(90));
            (sum.reports > 0).then_some(RoundTrips {
                region,
                reports: sum.reports,
                median_ms,
                p90_ms,
            })
        };
        Region::ALL.into_iter().filter_map(of_region).collect()
    }

    /// Those with two moves or more, in at least a third of their reports. The most moved are first.
    pub fn suspects(&self) -> Vec<Suspect> {
        let is_likely = |suspect: &Suspect| {
            suspect.moved_reports >= 2 && 2 * suspect.moved_reports >= suspect.other_reports
        };
        let mut likely: Vec<_> = self.suspects.values().copied().filter(is_likely).collect();
        likely.sort_by_key(|suspect| (std::cmp::Reverse(suspect.moved_reports), suspect.prefix));
        likely
    }
}
