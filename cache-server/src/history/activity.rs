//! Counts requests as they happen, without making them wait for each other.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
};

use nearpeer_rir::Region;
use nearpeer_wire::NetworkName;
use parking_lot::RwLock;

use super::{COLUMNS, PerRegion, Sum, Tally};
use crate::clock::UnixTime;

/// Answers a second, for each region, that are measured against a random one.
const SAMPLES_PER_SECOND: u32 = 20;

type Counters = PerRegion<[AtomicU64; COLUMNS.len()]>;

#[derive(Default)]
pub struct Activity {
    networks: RwLock<BTreeMap<NetworkName, Box<Counters>>>,
    /// A second, and the samples taken in it.
    sampled: PerRegion<(AtomicU32, AtomicU32)>,
}

impl Activity {
    fn update(&self, network: &NetworkName, region: Region, change: impl Fn(&[AtomicU64])) {
        if let Some(counters) = self.networks.read().get(network) {
            return change(&counters[region as usize]);
        }
        change(&self.networks.write().entry(network.clone()).or_default()[region as usize]);
    }

    pub fn count(&self, network: &NetworkName, region: Region, sum: Sum) {
        self.update(network, region, |sums| _ = sums[sum as usize].fetch_add(1, Relaxed));
    }

    pub fn add(&self, network: &NetworkName, region: Region, tally: Tally) {
        self.update(network, region, |sums| {
            for (sum, more) in sums.iter().zip(tally.sums) {
                sum.fetch_add(more, Relaxed);
            }
        });
    }

    /// A race only makes for a sample more or less.
    pub fn wants_sample(&self, region: Region, now: UnixTime) -> bool {
        let (second, taken) = &self.sampled[region as usize];
        if second.load(Relaxed) != now {
            second.store(now, Relaxed);
            taken.store(0, Relaxed);
        }
        taken.load(Relaxed) < SAMPLES_PER_SECOND && taken.fetch_add(1, Relaxed) < SAMPLES_PER_SECOND
    }

    /// What was counted since the last call.
    pub fn take(&self) -> BTreeMap<NetworkName, PerRegion<Tally>> {
        let networks = std::mem::take(&mut *self.networks.write());
        let tally =
            |sums: [AtomicU64; _]| Tally { peers: 0, sums: sums.map(AtomicU64::into_inner) };
        networks.into_iter().map(|(name, counters)| (name, counters.map(tally))).collect()
    }
}
