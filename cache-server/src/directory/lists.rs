//! Peers of one address family, packed, in order of address or of age.

use std::ops::Range;

use nearpeer_client::Metric;
use nearpeer_rir::Location;

use super::{
    address::{Block, Endpoint, Packed},
    details::DetailsKey,
    sorted::{Keyed, SortedList},
};
use crate::clock::UnixTime;

/// A stored peer, unpacked.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub endpoint: Endpoint,
    pub metric: Metric,
    pub seen: UnixTime,
    pub location: Location,
    pub details: Option<DetailsKey>,
}

#[derive(Clone, Copy)]
pub(super) struct PackedEntry<A> {
    address: A,
    port: u16,
    metric: Metric,
    seen: UnixTime,
    location: Location,
    details: Option<DetailsKey>,
}

impl<A: Packed> Keyed for PackedEntry<A> {
    type Key = (A, u16);

    fn key(&self) -> Self::Key {
        (self.address, self.port)
    }
}

impl<A: Packed> PackedEntry<A> {
    fn pack(Entry { endpoint, metric, seen, location, details }: Entry) -> Self {
        let (address, port) = pack_endpoint(endpoint);
        Self { address, port, metric, seen, location, details }
    }

    fn unpack(&self) -> Entry {
        let Self { address, port, metric, seen, location, details } = *self;
        let endpoint = Endpoint { address: address.unpack(), port };
        Entry { endpoint, metric, seen, location, details }
    }
}

fn pack_endpoint<A: Packed>(endpoint: Endpoint) -> (A, u16) {
    (A::pack(endpoint.address), endpoint.port)
}

macro_rules! either {
    ($value:expr, $list:ident => $body:expr) => {
        match $value {
            Self::V4($list) => $body,
            Self::V6($list) => $body,
        }
    };
}

/// Peers in address order, so that every prefix is one range of slots.
pub(super) enum PeerList {
    V4(SortedList<PackedEntry<u32>>),
    V6(SortedList<PackedEntry<(u64, u64)>>),
}

impl PeerList {
    pub fn new(v4: bool) -> Self {
        if v4 { Self::V4(SortedList::default()) } else { Self::V6(SortedList::default()) }
    }

    pub fn is_v4(&self) -> bool {
        matches!(self, Self::V4(_))
    }

    pub fn len(&self) -> usize {
        either!(self, list => list.len())
    }

    pub fn get(&self, endpoint: Endpoint) -> Option<Entry> {
        either!(self, list => list.get(pack_endpoint(endpoint)).map(PackedEntry::unpack))
    }

    pub fn insert(&mut self, entry: Entry) {
        either!(self, list => list.insert(PackedEntry::pack(entry)));
    }

    pub fn remove(&mut self, endpoint: Endpoint) {
        either!(self, list => drop(list.remove(pack_endpoint(endpoint))));
    }

    pub fn at(&self, slot: usize) -> Option<Entry> {
        either!(self, list => list.at(slot).map(PackedEntry::unpack))
    }

    pub fn metric_at(&self, slot: usize) -> Option<Metric> {
        either!(self, list => list.at(slot).map(|entry| entry.metric))
    }

    pub fn slots(&self) -> Range<usize> {
        0..either!(self, list => list.end())
    }

    /// The slots of the peers in `block`; empty for a block of the other family.
    pub fn slots_of(&self, block: Block) -> Range<usize> {
        fn search<A: Packed>(list: &SortedList<PackedEntry<A>>, block: Block) -> Range<usize> {
            let (first, last) = (A::pack(block.first), A::pack(block.last));
            let start = list.partition_point(|key| key.0 < first);
            let is_empty = list.at(start).is_some_and(|entry| entry.address > last);
            start..if is_empty { start } else { list.partition_point(|key| key.0 <= last) }
        }
        if block.first.is_v4() != self.is_v4() {
            return 0..0;
        }
        either!(self, list => search(list, block))
    }

    /// The peers after `endpoint`, which must be of this list's family.
    pub fn after(&self, endpoint: Option<Endpoint>) -> impl Iterator<Item = Entry> {
        let start = endpoint.map_or(
            0,
            |after| either!(self, list => list.partition_point(|key| *key <= pack_endpoint(after))),
        );
        self.entries(start..self.slots().end)
    }

    pub fn dense_pieces(&self, slots: Range<usize>) -> [Range<usize>; 2] {
        either!(self, list => list.dense_pieces(slots))
    }

    pub fn entries(&self, slots: Range<usize>) -> impl Iterator<Item = Entry> {
        self.dense_pieces(slots).into_iter().flatten().filter_map(|slot| self.at(slot))
    }
}

type Dated<A> = (UnixTime, (A, u16));

impl<A: Packed> Keyed for Dated<A> {
    type Key = Self;

    fn key(&self) -> Self {
        *self
    }
}

/// Peers from the stalest to the freshest.
pub(super) enum AgeList {
    V4(SortedList<Dated<u32>>),
    V6(SortedList<Dated<(u64, u64)>>),
}

impl AgeList {
    pub fn new(v4: bool) -> Self {
        if v4 { Self::V4(SortedList::default()) } else { Self::V6(SortedList::default()) }
    }

    pub fn len(&self) -> usize {
        either!(self, list => list.len())
    }

    pub fn insert(&mut self, entry: &Entry) {
        either!(self, list => list.insert((entry.seen, pack_endpoint(entry.endpoint))));
    }

    pub fn remove(&mut self, entry: &Entry) {
        either!(self, list => drop(list.remove((entry.seen, pack_endpoint(entry.endpoint)))));
    }

    pub fn stalest(&self) -> Option<(UnixTime, Endpoint)> {
        either!(self, list => list.first().map(|&(seen, (address, port))| {
            (seen, Endpoint { address: address.unpack(), port })
        }))
    }
}
