//! The other caches that this one knows of.

use std::collections::BTreeMap;

use nearpeer_wire::{CacheUrl, NetworkName};

use crate::{
    clock::{self, UnixTime},
    store::{CacheRecord, Change},
};

/// The most submitted and imported caches, over all networks.
pub const MAX_CACHES: usize = 2000;
/// Seconds that a submitted cache waits unlisted before it is forgotten.
const WAIT_S: u32 = 7 * 86_400;

#[derive(Default)]
pub struct CacheBook {
    by_network: BTreeMap<NetworkName, NetworkCaches>,
    len: usize,
}

#[derive(Default)]
struct NetworkCaches {
    records: BTreeMap<CacheUrl, CacheRecord>,
    /// Apart from the records, so that waiting ones cost an answer nothing.
    listed: Vec<(CacheUrl, UnixTime)>,
}

impl CacheBook {
    pub fn total(&self) -> usize {
        self.len
    }

    pub fn get(&self, network: &NetworkName, url: &CacheUrl) -> Option<&CacheRecord> {
        self.by_network.get(network)?.records.get(url)
    }

    pub fn records(&self) -> impl Iterator<Item = &CacheRecord> {
        self.by_network.values().flat_map(|caches| caches.records.values())
    }

    /// The caches that clients are told of, and when each was last seen.
    pub fn listed(&self, network: &NetworkName) -> &[(CacheUrl, UnixTime)] {
        self.by_network.get(network).map_or(&[], |caches| &caches.listed)
    }

    pub fn put(&mut self, record: CacheRecord) {
        self.remove(&record.network, &record.url);
        let caches = self.by_network.entry(record.network.clone()).or_default();
        if record.listed {
            caches.listed.push((record.url.clone(), record.seen));
        }
        caches.records.insert(record.url.clone(), record);
        self.len += 1;
    }

    pub fn remove(&mut self, network: &NetworkName, url: &CacheUrl) {
        let Some(caches) = self.by_network.get_mut(network) else { return };
        self.len -= usize::from(caches.records.remove(url).is_some());
        caches.listed.retain(|(listed, _)| listed != url);
        if caches.records.is_empty() {
            self.by_network.remove(network);
        }
    }

    /// The changes that bring records from the future back to `now`.
    pub fn redated(&self, now: UnixTime) -> impl Iterator<Item = Change> {
        let latest = clock::latest_plausible(now);
        self.records().filter(move |cache| cache.seen.max(cache.checked) > latest).map(
            move |cache| {
                let (seen, checked) = (cache.seen.min(now), cache.checked.min(now));
                Change::Cache(CacheRecord { seen, checked, ..cache.clone() })
            },
        )
    }

    pub fn overdue(&self, now: UnixTime) -> impl Iterator<Item = &CacheRecord> {
        self.records().filter(move |cache| !cache.listed && now.saturating_sub(cache.seen) > WAIT_S)
    }
}
