//! How many entries there are in all, and of each address and prefix.

use std::{
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed},
};

use nearpeer_rir::Scope;

use crate::directory::address::{Address, Level};

/// Prefixes share counters by a secret hash, so that counting takes no memory for each of them.
const COUNTERS: usize = 1 << 16;
/// How many addresses' worth a /24 (IPv6 /48) may hold, and a /16 (IPv6 /32).
const ADDRESSES_PER_SUBNET: usize = 4;
const ADDRESSES_PER_PROVIDER: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Capacity {
    /// Entries over all swarms of both kinds.
    pub peers: usize,
    /// Entries of one public address (IPv6 /64) over all swarms.
    pub per_address: usize,
}

impl Capacity {
    pub const DEFAULT: Self = Self { peers: 10_000_000, per_address: 50_000 };
}

/// The limit that keeps a peer from being stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Full {
    #[error("the tracker is full (--tracker-capacity)")]
    Tracker,
    #[error("this address or its prefix has too many entries (--tracker-entries-per-address)")]
    Prefix,
    #[error("this address has too many entries in this swarm")]
    Swarm,
}

pub struct Quota {
    capacity: usize,
    total: AtomicUsize,
    levels: [PrefixCounts; 3],
    hasher: RandomState,
}

struct PrefixCounts {
    level: Level,
    most: usize,
    counters: Vec<AtomicU32>,
}

impl Quota {
    pub fn new(capacity: Capacity) -> Self {
        let counts = |level, addresses: usize| PrefixCounts {
            level,
            most: capacity.per_address.saturating_mul(addresses),
            counters: (0..COUNTERS).map(|_| AtomicU32::new(0)).collect(),
        };
        Self {
            capacity: capacity.peers,
            total: AtomicUsize::new(0),
            levels: [
                counts(Level::Host, 1),
                counts(Level::Subnet, ADDRESSES_PER_SUBNET),
                counts(Level::Provider, ADDRESSES_PER_PROVIDER),
            ],
            hasher: RandomState::new(),
        }
    }

    /// The counters of a public address, each with its limit.
    fn counters(&self, address: Address) -> Option<[(&AtomicU32, usize); 3]> {
        let is_public = !Scope::of(address.ip()).is_local();
        is_public.then(|| {
            self.levels.each_ref().map(|counts| {
                let hash = self.hasher.hash_one(address.block(counts.level).first);
                (&counts.counters[hash as usize % COUNTERS], counts.most)
            })
        })
    }

    /// Counts a new entry, if there is room. Threads that race may each pass a limit by one.
    pub fn take(&self, address: Address) -> Result<(), Full> {
        if self.total.load(Relaxed) >= self.capacity {
            return Err(Full::Tracker);
        }
        if let Some(counters) = self.counters(address) {
            if counters.iter().any(|(count, most)| count.load(Relaxed) as usize >= *most) {
                return Err(Full::Prefix);
            }
            for (count, _) in counters {
                count.fetch_add(1, Relaxed);
            }
        }
        self.total.fetch_add(1, Relaxed);
        Ok(())
    }

    pub fn release(&self, address: Address) {
        for (count, _) in self.counters(address).into_iter().flatten() {
            count.fetch_sub(1, Relaxed);
        }
        self.total.fetch_sub(1, Relaxed);
    }
}
