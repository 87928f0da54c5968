//! Counts peers by prefix. They come in address order, so each prefix is one run and none is kept.

use std::net::IpAddr;

use ipnet::IpNet;

/// The levels of Adjacency Measurement: a name, and the prefix length in each family.
pub const LEVELS: [(&str, u8, u8); 3] = [("/8", 8, 16), ("/16", 16, 32), ("/24", 24, 48)];
pub const LARGEST_KEPT: usize = 5;

pub fn prefixes_of(ip: IpAddr) -> [IpNet; LEVELS.len()] {
    LEVELS.map(|(_, v4, v6)| IpNet::new_assert(ip, if ip.is_ipv4() { v4 } else { v6 }).trunc())
}

/// The sizes of some groups.
#[derive(Clone, Debug)]
pub struct Spread<K> {
    pub groups: u64,
    pub sum_of_squares: f64,
    /// Largest first.
    pub largest: Vec<(K, u64)>,
}

impl<K> Default for Spread<K> {
    fn default() -> Self {
        Self { groups: 0, sum_of_squares: 0.0, largest: Vec::new() }
    }
}

impl<K> Spread<K> {
    fn add(&mut self, group: K, peers: u64) {
        self.groups += 1;
        self.sum_of_squares += (peers as f64).powi(2);
        let rank = self.largest.partition_point(|(_, other)| *other >= peers);
        if rank < LARGEST_KEPT {
            self.largest.insert(rank, (group, peers));
            self.largest.truncate(LARGEST_KEPT);
        }
    }
}

impl<K> FromIterator<(K, u64)> for Spread<K> {
    fn from_iter<I: IntoIterator<Item = (K, u64)>>(groups: I) -> Self {
        let mut spread = Self::default();
        for (group, peers) in groups {
            spread.add(group, peers);
        }
        spread
    }
}

#[derive(Default)]
pub struct Runs {
    ended: Spread<IpNet>,
    current: Option<(IpNet, u64)>,
}

impl Runs {
    pub fn add(&mut self, prefix: IpNet) {
        match &mut self.current {
            Some((current, peers)) if *current == prefix => *peers += 1,
            current => {
                if let Some((ended, peers)) = current.replace((prefix, 1)) {
                    self.ended.add(ended, peers);
                }
            }
        }
    }

    pub fn spread(&self) -> Spread<IpNet> {
        let mut spread = self.ended.clone();
        if let Some((prefix, peers)) = self.current {
            spread.add(prefix, peers);
        }
        spread
    }
}
