//! The peers of one swarm and address family, in order of site and then of address.

use std::{array, ops::Range};

use super::{
    announce::{Member, Role, Tracked},
    site::Site,
};
use crate::{
    clock::UnixTime,
    directory::{
        address::{Address, Block, Packed},
        picks::Pickable,
        sorted::{Keyed, SortedList},
    },
};

/// Up to this many rows are a plain list. Beyond it, moving them for an insert costs too much.
const FEW: usize = 512;

const STRIDE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key<A> {
    pub site: Site,
    pub address: A,
    pub tag: u32,
}

impl<A: Packed> Key<A> {
    pub fn with_role(self, role: Role) -> Self {
        Self { site: self.site.with_role(role), ..self }
    }

    pub fn member(&self) -> Member {
        Member { ip: self.address.unpack().ip(), tag: self.tag }
    }
}

impl<A: Packed> Pickable for Key<A> {
    fn subnet(&self) -> u64 {
        self.address.subnet_number()
    }

    fn identity(&self) -> (Address, u32) {
        (self.address.unpack(), self.tag)
    }
}

/// 16 bytes for IPv4, and 32 for IPv6.
#[derive(Clone, Copy, Debug)]
pub struct Row<A> {
    pub key: Key<A>,
    pub seen: UnixTime,
}

impl<A: Packed> Row<A> {
    pub fn tracked(&self) -> Tracked {
        Tracked { member: self.key.member(), role: self.key.site.role(), seen: self.seen }
    }
}

impl<A: Packed> Keyed for Row<A> {
    type Key = Key<A>;

    fn key(&self) -> Key<A> {
        self.key
    }
}

/// For a plain list that is not in the CPU's cache yet. Unlike those of a binary search, these loads
/// do not depend on each other, so their cache misses overlap.
fn count_before<A: Packed>(rows: &[Row<A>], before: impl Fn(&Key<A>) -> bool) -> usize {
    let strides = rows.chunks_exact(STRIDE).filter(|run| before(&run[STRIDE - 1].key)).count();
    let rest = rows[strides * STRIDE..].iter().take(STRIDE);
    strides * STRIDE + rest.filter(|row| before(&row.key)).count()
}

/// Rows have *slots*, which are ordered like their keys. In a long list some slots are holes.
pub enum Rows<A: Packed> {
    Few(Vec<Row<A>>),
    Many(Box<SortedList<Row<A>>>),
}

impl<A: Packed> Default for Rows<A> {
    fn default() -> Self {
        Self::Few(Vec::new())
    }
}

impl<A: Packed> Rows<A> {
    pub fn len(&self) -> usize {
        match self {
            Self::Few(rows) => rows.len(),
            Self::Many(rows) => rows.len(),
        }
    }

    /// The slot after the last row.
    pub fn end(&self) -> usize {
        match self {
            Self::Few(rows) => rows.len(),
            Self::Many(rows) => rows.end(),
        }
    }

    #[inline]
    pub fn at(&self, slot: usize) -> Option<&Row<A>> {
        match self {
            Self::Few(rows) => rows.get(slot),
            Self::Many(rows) => rows.at(slot),
        }
    }

    /// The rows that lie side by side with `slot`: those before it, and those from it on.
    #[inline]
    pub fn around(&self, slot: usize) -> (&[Row<A>], &[Row<A>]) {
        let split = match self {
            Self::Few(rows) => rows.split_at_checked(slot),
            Self::Many(rows) => rows.split_chunk_at(slot),
        };
        split.unwrap_or_default()
    }

    /// The last slot before `slot` that is no hole.
    #[inline]
    pub fn filled_before(&self, slot: usize) -> Option<usize> {
        match self {
            Self::Few(_) => slot.checked_sub(1),
            Self::Many(rows) => rows.filled_before(slot),
        }
    }

    /// The first slot that is no hole after every row for whose key `before` holds.
    #[inline]
    pub fn partition_point(&self, before: impl Fn(&Key<A>) -> bool) -> usize {
        match self {
            Self::Few(rows) => rows.partition_point(|row| before(&row.key)),
            Self::Many(rows) => rows.filled_from(rows.partition_point(before)),
        }
    }

    pub fn within(&self, slots: Range<usize>) -> impl Iterator<Item = &Row<A>> {
        slots.filter_map(|slot| self.at(slot))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Row<A>> {
        self.within(0..self.end())
    }

    /// Where each of `sites` begins, or would begin. The searches' cache misses overlap.
    pub fn starts_of<const N: usize>(&self, sites: [Site; N]) -> [usize; N] {
        match self {
            Self::Few(rows) => {
                array::from_fn(|n| rows.partition_point(|row| row.key.site < sites[n]))
            }
            Self::Many(rows) => {
                let slots = rows.partition_points(|n, key| key.site < sites[n]);
                slots.map(|slot| rows.filled_from(slot))
            }
        }
    }

    pub fn has_seed(&self) -> bool {
        let last = self.filled_before(self.end()).and_then(|slot| self.at(slot));
        last.is_some_and(|row| row.key.site.role() == Role::Seed)
    }

    /// The slots of the rows at `site` whose address lies in `block`.
    pub fn slots_of(&self, site: Site, block: Block) -> Range<usize> {
        let (first, last) = ((site, A::pack(block.first)), (site, A::pack(block.last)));
        let start = self.partition_point(|key| (key.site, key.address) < first);
        let is_inside = |key: &Key<A>| (key.site, key.address) <= last;
        match self.at(start) {
            Some(row) if is_inside(&row.key) => start..self.partition_point(is_inside),
            _ => start..start,
        }
    }

    /// Returns true if the row is here, and so was refreshed.
    pub fn refresh(&mut self, row: Row<A>) -> bool {
        let found = match self {
            Self::Few(rows) => {
                let place = count_before(rows, |key| *key < row.key);
                rows.get_mut(place).filter(|found| found.key == row.key)
            }
            Self::Many(rows) => rows.get_mut(row.key),
        };
        found.map(|found| found.seen = row.seen).is_some()
    }

    /// Adds a row that is not here.
    pub fn insert(&mut self, row: Row<A>) {
        match self {
            Self::Few(rows) if rows.len() < FEW => {
                // Doubling would waste a third of the memory, and begin at four rows.
                if rows.len() == rows.capacity() {
                    rows.reserve_exact(1 + rows.len() / 4);
                }
                rows.insert(rows.partition_point(|other| other.key < row.key), row);
            }
            Self::Few(rows) => {
                let mut many = Box::new(SortedList::default());
                for row in rows.iter().chain([&row]) {
                    many.insert(*row);
                }
                *self = Self::Many(many);
            }
            Self::Many(rows) => rows.insert(row),
        }
    }

    /// Returns true if the row was here.
    pub fn remove(&mut self, key: Key<A>) -> bool {
        match self {
            Self::Few(rows) => {
                let Ok(place) = rows.binary_search_by_key(&key, Row::key) else { return false };
                rows.remove(place);
                if rows.len() <= rows.capacity() / 2 {
                    rows.shrink_to_fit();
                }
                true
            }
            Self::Many(rows) => {
                let was_here = rows.remove(key).is_some();
                if rows.len() < FEW / 2 {
                    *self = Self::Few(self.iter().copied().collect());
                }
                was_here
            }
        }
    }
}
