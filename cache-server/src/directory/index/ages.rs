//! Peers of one address family, from the stalest to the freshest.

use super::{
    address::{Endpoint, Packed},
    group::Entry,
    sorted::{Keyed, SortedList},
};
use crate::clock::UnixTime;

type Dated<A> = (UnixTime, (A, u16));

impl<A: Packed> Keyed for Dated<A> {
    type Key = (UnixTime, A::Key);

    fn key(&self) -> Self::Key {
        (self.0, self.1.0.key(self.1.1))
    }
}

pub enum AgeList {
    V4(SortedList<Dated<u32>>),
    V6(SortedList<Dated<(u64, u64)>>),
}

macro_rules! on_list {
    ($ages:expr, $list:ident => $body:expr) => {
        match $ages {
            AgeList::V4($list) => $body,
            AgeList::V6($list) => $body,
        }
    };
}

impl AgeList {
    pub fn new(v4: bool) -> Self {
        if v4 { Self::V4(SortedList::default()) } else { Self::V6(SortedList::default()) }
    }

    pub fn len(&self) -> usize {
        on_list!(self, list => list.len())
    }

    pub fn insert(&mut self, entry: &Entry) {
        on_list!(self, list => list.insert(dated(list, entry)));
    }

    pub fn remove(&mut self, entry: &Entry) {
        on_list!(self, list => drop(list.remove(dated(list, entry).key())));
    }

    pub fn stalest(&self) -> Option<(UnixTime, Endpoint)> {
        on_list!(self, list => list.first().map(|&(seen, (address, port))| {
            (seen, Endpoint { address: address.unpack(), port })
        }))
    }
}

/// The item that stands for `entry` in such a list.
fn dated<A: Packed>(_: &SortedList<Dated<A>>, entry: &Entry) -> Dated<A> {
    (entry.seen, entry.endpoint.pack())
}
