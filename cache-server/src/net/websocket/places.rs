//! How many sockets may be open: in all, from an address and from a subnet.
//!
//! A full server refuses new sockets and keeps the old, since a client that is cut off waits
//! minutes before it calls again.

use std::{
    collections::{HashMap, hash_map::Entry},
    net::IpAddr,
    sync::Arc,
};

use parking_lot::Mutex;

use crate::limits::buckets::Scope;

/// How many addresses' worth a /24 (IPv6 /48) may hold.
const ADDRESSES_PER_SUBNET: usize = 4;
/// One place in this many is kept for subnets that hold few, so that a few subnets cannot take all.
const RESERVED_ONE_IN: usize = 8;
const FEW: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoPlace {
    #[error("too many WebSockets are open from your address or its subnet")]
    Crowded,
    #[error("the server has no room for another WebSocket")]
    Full,
}

#[derive(Default)]
struct Counts {
    all: usize,
    by_address: HashMap<u128, usize>,
    by_subnet: HashMap<u128, usize>,
}

pub struct Places {
    limit: usize,
    per_address: usize,
    counts: Mutex<Counts>,
}

/// Counts as an open socket until it is dropped.
pub struct Place {
    places: Arc<Places>,
    ip: IpAddr,
}

impl Places {
    pub fn new(limit: usize, per_address: usize) -> Arc<Self> {
        Arc::new(Self { limit, per_address, counts: Mutex::default() })
    }

    pub fn take(self: &Arc<Self>, ip: IpAddr) -> Result<Place, NoPlace> {
        let (address, subnet) = (Scope::Host.key(ip), Scope::Subnet.key(ip));
        let mut counts = self.counts.lock();
        let of_address = counts.by_address.get(&address).copied().unwrap_or(0);
        let of_subnet = counts.by_subnet.get(&subnet).copied().unwrap_or(0);
        if of_address >= self.per_address || of_subnet >= self.per_address * ADDRESSES_PER_SUBNET {
            return Err(NoPlace::Crowded);
        }
        let reserved = if of_subnet < FEW { 0 } else { self.limit / RESERVED_ONE_IN };
        if counts.all + reserved >= self.limit {
            return Err(NoPlace::Full);
        }
        counts.all += 1;
        counts.by_address.insert(address, of_address + 1);
        counts.by_subnet.insert(subnet, of_subnet + 1);
        Ok(Place { places: self.clone(), ip })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut counts = self.places.counts.lock();
        counts.all -= 1;
        count_down(&mut counts.by_address, Scope::Host.key(self.ip));
        count_down(&mut counts.by_subnet, Scope::Subnet.key(self.ip));
    }
}

fn count_down(counts: &mut HashMap<u128, usize>, key: u128) {
    if let Entry::Occupied(mut count) = counts.entry(key) {
        *count.get_mut() -= 1;
        if *count.get() == 0 {
            count.remove();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crowds_are_held_to_their_share_and_leave_room_for_others() {
        let places = Places::new(160, 20);
        let mut held = Vec::new();
        let mut fill = |subnet, host| {
            let before = held.len();
            held.extend(std::iter::from_fn(|| places.take([10, 0, subnet, host].into()).ok()));
            held.len() - before
        };
        assert_eq!([1, 2, 3, 4, 5].map(|host| fill(0, host)), [20, 20, 20, 20, 0]);
        assert_eq!([1, 2, 3, 4].map(|host| fill(1, host)), [20, 20, 20, 0]);
        assert_eq!([2, 3, 4].map(|subnet| fill(subnet, 1)), [16, 4, 0]);

        held.clear();
        let counts = places.counts.lock();
        assert_eq!((counts.all, counts.by_address.len(), counts.by_subnet.len()), (0, 0, 0));
    }
}
