//! The swarms behind one lock.

use std::hash::{BuildHasher, RandomState};

use hashbrown::HashTable;

use super::{
    announce::{Counts, InfoHash, Totals},
    swarm::Swarm,
};

#[derive(Default)]
pub struct Shard {
    /// Boxed, since up to half of a table is unused. No swarm is empty.
    swarms: HashTable<Box<(InfoHash, Swarm)>>,
    /// Strangers choose the hashes, so this is the standard, keyed hasher.
    hasher: RandomState,
    seeds: usize,
    leechers: usize,
}

impl Shard {
    pub fn totals(&self) -> Totals {
        Totals { swarms: self.swarms.len(), seeds: self.seeds, leechers: self.leechers }
    }

    pub fn get(&self, hash: &InfoHash) -> Option<&Swarm> {
        let found = self.swarms.find(self.hasher.hash_one(hash), |entry| entry.0 == *hash);
        found.map(|entry| &entry.1)
    }

    pub fn hashes(&self) -> Vec<InfoHash> {
        self.swarms.iter().map(|entry| entry.0).collect()
    }

    /// Lends out a swarm, which is empty if the hash is new, and keeps it if it then has a peer.
    pub fn change<T>(&mut self, hash: &InfoHash, change: impl FnOnce(&mut Swarm) -> T) -> T {
        let (before, after, outcome);
        let code = self.hasher.hash_one(hash);
        match self.swarms.find_entry(code, |entry| entry.0 == *hash) {
            Ok(mut entry) => {
                let swarm = &mut entry.get_mut().1;
                before = swarm.counts();
                outcome = change(swarm);
                after = swarm.counts();
                if swarm.len() == 0 {
                    entry.remove();
                }
            }
            Err(_) => {
                let mut swarm = Swarm::default();
                before = Counts::default();
                outcome = change(&mut swarm);
                after = swarm.counts();
                if swarm.len() > 0 {
                    let entry = Box::new((*hash, swarm));
                    self.swarms.insert_unique(code, entry, |entry| self.hasher.hash_one(entry.0));
                }
            }
        }
        self.seeds = self.seeds + after.seeds as usize - before.seeds as usize;
        self.leechers = self.leechers + after.leechers as usize - before.leechers as usize;
        outcome
    }

    /// Gives back the table's memory once most swarms have gone.
    pub fn shrink(&mut self) {
        if self.swarms.len() < self.swarms.capacity() / 4 {
            self.swarms.shrink_to(2 * self.swarms.len(), |entry| self.hasher.hash_one(entry.0));
        }
    }
}
