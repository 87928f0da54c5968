//! Peers of one address family and one region or site, packed and in order of address.

use std::ops::{Range, RangeInclusive};

use nearpeer_rir::{Cell, Country, Location, Region};
use nearpeer_wire::Metric;

use super::{
    address::{Address, Block, Endpoint, Level, Packed},
    ages::{Ages, Dated},
    details::DetailsKey,
    sorted::{Keyed, SortedList},
};
use crate::clock::UnixTime;

/// A stored peer, unpacked.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub endpoint: Endpoint,
    pub metric: Metric,
    pub seen: UnixTime,
    pub location: Location,
    pub details: Option<DetailsKey>,
}

/// A stored peer, with no more than a draw needs of it.
#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    group: &'a Group,
    slot: u32,
    pub metric: Metric,
    /// See [`Address::subnet_number`].
    pub subnet: u64,
}

impl Candidate<'_> {
    #[inline(always)]
    pub fn entry(self) -> Entry {
        self.group.at(self.slot as usize).expect("a borrowed group does not change")
    }

    #[inline]
    pub fn endpoint(self) -> Endpoint {
        self.entry().endpoint
    }

    /// Its own slot, if `group` is where it was found.
    pub fn slots_in(self, group: &Group) -> Range<usize> {
        let slot = self.slot as usize;
        slot..slot + usize::from(std::ptr::eq(group, self.group))
    }
}

/// The part of a peer's location that its group does not give.
trait Place: Copy {
    fn of(location: Location) -> Self;
    fn within(self, shared: Location) -> Location;
}

type InSite = ();
type InRegion = (Option<Country>, Option<Cell>);

impl Place for InSite {
    fn of(_: Location) {}

    fn within(self, shared: Location) -> Location {
        shared
    }
}

impl Place for InRegion {
    fn of(location: Location) -> Self {
        (location.country, location.cell)
    }

    fn within(self, shared: Location) -> Location {
        Location::new(shared.region, self.0, self.1)
    }
}

#[derive(Clone, Copy)]
struct Row<A, P> {
    address: A,
    port: u16,
    metric: Metric,
    seen: UnixTime,
    place: P,
    details: Option<DetailsKey>,
}

impl<A: Packed, P: Place> Keyed for Row<A, P> {
    type Key = A::Key;

    fn key(&self) -> A::Key {
        self.address.key(self.port)
    }
}

impl<A: Packed, P: Place> Dated for Row<A, P> {
    fn seen(&self) -> UnixTime {
        self.seen
    }
}

impl<A: Packed, P: Place> Row<A, P> {
    fn pack(Entry { endpoint, metric, seen, location, details }: Entry) -> Self {
        let (address, port) = endpoint.pack();
        Self { address, port, metric, seen, place: P::of(location), details }
    }

    fn candidate<'a>(&self, group: &'a Group, slot: usize) -> Candidate<'a> {
        Candidate {
            group,
            slot: slot as u32,
            metric: self.metric,
            subnet: self.address.subnet_number(),
        }
    }

    fn unpack(&self, shared: Location) -> Entry {
        let Self { address, port, metric, seen, place, details } = *self;
        let endpoint = Endpoint { address: address.unpack(), port };
        Entry { endpoint, metric, seen, location: place.within(shared), details }
    }
}

/// Every peer is in one region, so only those keep track of ages.
type RegionRows<A> = SortedList<Row<A, InRegion>, Ages<Row<A, InRegion>>>;

enum Rows {
    SiteV4(SortedList<Row<u32, InSite>>),
    SiteV6(SortedList<Row<(u64, u64), InSite>>),
    RegionV4(RegionRows<u32>),
    RegionV6(RegionRows<(u64, u64)>),
}

macro_rules! on_rows {
    ($rows:expr, $list:ident => $body:expr) => {
        match $rows {
            Rows::SiteV4($list) => $body,
            Rows::SiteV6($list) => $body,
            Rows::RegionV4($list) => $body,
            Rows::RegionV6($list) => $body,
        }
    };
}

/// In address order, every prefix is one range of slots.
pub struct Group {
    /// What all its peers have in common: a whole location, or only the region.
    pub shared: Location,
    rows: Rows,
}

impl Group {
    /// For peers with one cell, country and region, and so one distance from any caller.
    pub fn of_site(shared: Location, v4: bool) -> Self {
        let rows = if v4 {
            Rows::SiteV4(SortedList::default())
        } else {
            Rows::SiteV6(SortedList::default())
        };
        Self { shared, rows }
    }

    pub fn per_region(v4: bool) -> [Self; Region::ALL.len()] {
        let rows = || {
            if v4 {
                Rows::RegionV4(SortedList::default())
            } else {
                Rows::RegionV6(SortedList::default())
            }
        };
        Region::ALL.map(|region| Self { shared: Location::new(region, None, None), rows: rows() })
    }

    fn takes(&self, address: Address) -> bool {
        address.is_v4() == matches!(self.rows, Rows::SiteV4(_) | Rows::RegionV4(_))
    }

    pub fn len(&self) -> usize {
        on_rows!(&self.rows, list => list.len())
    }

    pub fn get(&self, endpoint: Endpoint) -> Option<Entry> {
        on_rows!(&self.rows, list => list.get(key(list, endpoint)).map(|row| row.unpack(self.shared)))
    }

    /// The peer of a region that was seen longest ago. None for a site.
    pub fn stalest(&self) -> Option<(UnixTime, Endpoint)> {
        fn of<A: Packed>(list: &RegionRows<A>) -> Option<(UnixTime, Endpoint)> {
            list.watcher().stalest().map(|(seen, key)| (seen, A::endpoint(key)))
        }
        match &self.rows {
            Rows::RegionV4(list) => of(list),
            Rows::RegionV6(list) => of(list),
            Rows::SiteV4(_) | Rows::SiteV6(_) => None,
        }
    }

    pub fn insert(&mut self, entry: Entry) {
        on_rows!(&mut self.rows, list => list.insert(Row::pack(entry)));
    }

    pub fn remove(&mut self, endpoint: Endpoint) {
        on_rows!(&mut self.rows, list => drop(list.remove(key(list, endpoint))));
    }

    #[inline(always)]
    pub fn at(&self, slot: usize) -> Option<Entry> {
        on_rows!(&self.rows, list => list.at(slot).map(|row| row.unpack(self.shared)))
    }

    #[inline]
    pub fn candidate(&self, slot: usize) -> Option<Candidate<'_>> {
        on_rows!(&self.rows, list => list.at(slot).map(|row| row.candidate(self, slot)))
    }

    pub fn find_candidate(&self, endpoint: Endpoint) -> Option<Candidate<'_>> {
        let slot =
            self.takes(endpoint.address).then(|| self.slot_after(endpoint))?.checked_sub(1)?;
        self.candidate(slot).filter(|candidate| candidate.endpoint() == endpoint)
    }

    /// `slots` must be one of the short [`Self::dense_pieces`].
    pub fn list_candidates<'a>(&'a self, slots: Range<usize>, into: &mut Vec<Candidate<'a>>) {
        on_rows!(&self.rows, list => {
            into.extend(list.run(slots.clone()).iter().zip(slots).map(|(row, slot)| row.candidate(self, slot)));
        });
    }

    pub fn slots(&self) -> Range<usize> {
        0..on_rows!(&self.rows, list => list.end())
    }

    /// The slots of the peers in `block`; empty for a block of the other family.
    pub fn slots_of(&self, block: Block) -> Range<usize> {
        if !self.takes(block.first) {
            return 0..0;
        }
        on_rows!(&self.rows, list => list.slots_within(keys(list, block)))
    }

    /// The slots of the peers in the wide prefix, the provider and the subnet of `address`.
    pub fn slots_around(&self, address: Address) -> [Range<usize>; 3] {
        if !self.takes(address) {
            return [0..0, 0..0, 0..0];
        }
        let blocks =
            [Level::Wide, Level::Provider, Level::Subnet].map(|level| address.block(level));
        on_rows!(&self.rows, list => list.slots_within_each(blocks.map(|block| keys(list, block))))
    }

    /// The peers after `endpoint`, which must be of this group's family.
    pub fn after(&self, endpoint: Option<Endpoint>) -> impl Iterator<Item = Entry> {
        self.entries(endpoint.map_or(0, |after| self.slot_after(after))..self.slots().end)
    }

    /// Where the peers after `endpoint` begin, which must be of this group's family.
    pub fn slot_after(&self, endpoint: Endpoint) -> usize {
        on_rows!(&self.rows, list => list.partition_point(|other| *other <= key(list, endpoint)))
    }

    pub fn dense_pieces(&self, slots: Range<usize>) -> [Range<usize>; 2] {
        on_rows!(&self.rows, list => list.dense_pieces(slots))
    }

    pub fn entries(&self, slots: Range<usize>) -> impl DoubleEndedIterator<Item = Entry> {
        self.dense_pieces(slots).into_iter().flatten().filter_map(|slot| self.at(slot))
    }
}

/// The key that `endpoint` has in such a list.
fn key<A: Packed, P: Place, W>(_: &SortedList<Row<A, P>, W>, endpoint: Endpoint) -> A::Key {
    A::pack(endpoint.address).key(endpoint.port)
}

fn keys<A: Packed, P: Place, W>(
    _: &SortedList<Row<A, P>, W>,
    block: Block,
) -> RangeInclusive<A::Key> {
    A::pack(block.first).key(0)..=A::pack(block.last).key(u16::MAX)
}
