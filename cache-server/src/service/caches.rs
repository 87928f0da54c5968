//! The other caches that this one knows of.

use std::collections::BTreeMap;

use nearpeer_client::{CacheUrl, NetworkName};

use crate::{clock::UnixTime, store::CacheRecord};

/// The most submitted and imported caches, over all networks.
pub const MAX_CACHES: usize = 2000;
/// Seconds that a submitted cache waits unlisted before it is forgotten.
const WAIT_S: u32 = 7 * 86_400;

#[derive(Default)]
pub struct CacheBook {
    by_network: BTreeMap<NetworkName, Shelf>,
    len: usize,
}

#[derive(Default)]
struct Shelf {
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
        self.by_network.values().flat_map(|shelf| shelf.records.values())
    }

    /// The caches that clients are told of, and when each was last seen.
    pub fn listed(&self, network: &NetworkName) -> &[(CacheUrl, UnixTime)] {
        self.by_network.get(network).map_or(&[], |shelf| &shelf.listed)
    }

    pub fn put(&mut self, record: CacheRecord) {
        self.remove(&record.network, &record.url);
        let shelf = self.by_network.entry(record.network.clone()).or_default();
        if record.listed {
            shelf.listed.push((record.url.clone(), record.seen));
        }
        shelf.records.insert(record.url.clone(), record);
        self.len += 1;
    }

    pub fn remove(&mut self, network: &NetworkName, url: &CacheUrl) {
        let Some(shelf) = self.by_network.get_mut(network) else { return };
        self.len -= usize::from(shelf.records.remove(url).is_some());
        shelf.listed.retain(|(listed, _)| listed != url);
        if shelf.records.is_empty() {
            self.by_network.remove(network);
        }
    }

    pub fn overdue(&self, now: UnixTime) -> impl Iterator<Item = &CacheRecord> {
        self.records().filter(move |cache| !cache.listed && now.saturating_sub(cache.seen) > WAIT_S)
    }
}
