//! The swarms behind one lock.

use std::collections::{HashMap, hash_map::Entry};

use super::{
    announce::{Counts, InfoHash, Totals},
    swarm::Swarm,
};

#[derive(Default)]
pub struct Shard {
    /// Strangers choose the keys, so this needs the standard, keyed hasher. No swarm is empty.
    swarms: HashMap<InfoHash, Swarm>,
    seeds: usize,
    leechers: usize,
}

impl Shard {
    pub fn totals(&self) -> Totals {
        Totals { swarms: self.swarms.len(), seeds: self.seeds, leechers: self.leechers }
    }

    pub fn get(&self, hash: &InfoHash) -> Option<&Swarm> {
        self.swarms.get(hash)
    }

    pub fn hashes(&self) -> Vec<InfoHash> {
        self.swarms.keys().copied().collect()
    }

    /// Lends out a swarm, which is empty if the hash is new, and keeps it if it then has a peer.
    pub fn change<T>(&mut self, hash: &InfoHash, change: impl FnOnce(&mut Swarm) -> T) -> T {
        let (before, after, outcome);
        match self.swarms.entry(*hash) {
            Entry::Occupied(mut entry) => {
                before = entry.get().counts();
                outcome = change(entry.get_mut());
                after = entry.get().counts();
                if entry.get().len() == 0 {
                    entry.remove();
                }
            }
            Entry::Vacant(entry) => {
                let mut swarm = Swarm::default();
                before = Counts::default();
                outcome = change(&mut swarm);
                after = swarm.counts();
                if swarm.len() > 0 {
                    entry.insert(swarm);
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
            self.swarms.shrink_to(2 * self.swarms.len());
        }
    }
}
