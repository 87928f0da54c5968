//! How much slower than its distance suggests each peer has been found, by its latest witnesses.
//!
//! An answer looks up 32 peers here, so a look-up reads one cache line. A peer takes 16 bytes and is
//! known by a hash alone: one in a few thousand shares another's penalty, which does no harm.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::address::{Address, Endpoint, provider_of};
use crate::clock::UnixTime;

/// Witnesses kept of a peer, each from another /16 (IPv6 /32).
const WITNESSES: usize = 5;
/// Time is kept in steps of this many seconds.
pub const TICK_S: u32 = 15 * 60;
/// A peer is forgotten after six hours without a witness, so a slow one gets another chance.
const TICKS_KEPT: u8 = 24;
/// Tables that grow one at a time, so that none holds up answers for long.
const TABLES: usize = 256;

#[derive(Clone, Copy)]
struct Record {
    hash: u32,
    /// For each witness, oldest first: a hash of its prefix, or 0 where there is none.
    prefixes: [u8; WITNESSES],
    excess_ms: [u8; WITNESSES],
    penalty_ms: u8,
    tick: u8,
}

impl Record {
    /// Its hash sorts after all others.
    const VACANT: Self = Self {
        hash: u32::MAX,
        prefixes: [0; WITNESSES],
        excess_ms: [0; WITNESSES],
        penalty_ms: 0,
        tick: 0,
    };

    fn is_vacant(&self) -> bool {
        self.hash == Self::VACANT.hash
    }

    /// A prefix that speaks again keeps its position, so repeating itself does not keep it here.
    fn add_witness(&mut self, prefix: u8, excess_ms: u8) {
        let position =
            self.prefixes.iter().position(|known| *known == prefix).unwrap_or_else(|| {
                self.prefixes.rotate_left(1);
                self.excess_ms.rotate_left(1);
                WITNESSES - 1
            });
        (self.prefixes[position], self.excess_ms[position]) = (prefix, excess_ms);

        // The median with one more vote for 0, so that no single witness can give a penalty.
        let witnesses = self.prefixes.iter().filter(|prefix| **prefix != 0).count();
        let mut votes = [0; WITNESSES + 1];
        votes[1..].copy_from_slice(&self.excess_ms);
        let votes = &mut votes[WITNESSES - witnesses..];
        votes.sort_unstable();
        self.penalty_ms = votes[witnesses / 2];
    }
}

/// Records in order of hash, each at its home or as soon after as there is room. Unlike a standard
/// hash table it can have any size, and so stays between 70% and 85% full.
#[derive(Default)]
struct Table {
    records: Vec<Record>,
    homes: usize,
    len: usize,
}

impl Table {
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.homes as u64) >> u32::BITS) as usize
    }

    /// Where the record of `hash` is, or belongs.
    #[inline]
    fn position(&self, hash: u32) -> usize {
        let home = self.home(hash);
        home + self.records[home..].iter().take_while(|record| record.hash < hash).count()
    }

    #[inline]
    fn get(&self, hash: u32) -> Option<&Record> {
        self.records.get(self.position(hash)).filter(|record| record.hash == hash)
    }

    fn get_or_insert(&mut self, hash: u32) -> &mut Record {
        if self.get(hash).is_none() {
            if self.len * 100 >= self.homes * 85 {
                self.retain(|_| true);
            }
            let position = self.position(hash);
            let run = self.records[position..].iter().take_while(|record| !record.is_vacant());
            let vacancy = position + run.count();
            if vacancy == self.records.len() {
                self.records.reserve_exact(1);
                self.records.push(Record::VACANT);
            }
            self.records[position..=vacancy].rotate_right(1);
            self.records[position].hash = hash;
            self.len += 1;
        }
        let position = self.position(hash);
        &mut self.records[position]
    }

    /// Lays out the wanted records anew, with room for a fifth more.
    fn retain(&mut self, is_wanted: impl Fn(&Record) -> bool) {
        let mut kept = std::mem::take(&mut self.records);
        kept.retain(|record| !record.is_vacant() && is_wanted(record));
        (self.len, self.homes) = (kept.len(), (kept.len() + 1) * 100 / 70);
        self.records.reserve_exact(self.homes);
        for record in kept {
            let position = self.home(record.hash).max(self.records.len());
            self.records.resize(position, Record::VACANT);
            self.records.push(record);
        }
        self.records.resize(self.homes.max(self.records.len()), Record::VACANT);
        self.records.shrink_to_fit();
    }
}

/// Where a peer's record is looked for.
#[derive(Clone, Copy)]
pub struct Lookup {
    table: u8,
    hash: u32,
}

pub struct Penalties {
    tables: Vec<Table>,
    hasher: FixedState,
    len: usize,
    capacity: usize,
}

impl Penalties {
    /// Beyond `capacity` peers, witnesses of further ones are ignored.
    pub fn new(capacity: usize, seed: u64) -> Self {
        let tables = (0..TABLES).map(|_| Table::default()).collect();
        Self { tables, hasher: FixedState::with_seed(seed), len: 0, capacity }
    }

    /// The peers that have a witness.
    pub fn witnessed(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn lookup(&self, peer: Endpoint) -> Lookup {
        let hash = self.hasher.hash_one((peer.address, peer.port));
        Lookup { table: hash as u8, hash: ((hash >> u32::BITS) as u32).min(u32::MAX - 1) }
    }

    /// Reads the memory of several look-ups at once, so that their cache misses overlap.
    #[inline]
    pub(crate) fn preload(&self, lookups: &[Lookup]) {
        let first_hash = |lookup: &Lookup| {
            let table = &self.tables[usize::from(lookup.table)];
            table.records.get(table.home(lookup.hash)).map_or(0, |record| record.hash)
        };
        std::hint::black_box(lookups.iter().map(first_hash).fold(0, u32::wrapping_add));
    }

    #[inline]
    pub(crate) fn penalty_ms_at(&self, Lookup { table, hash }: Lookup) -> u8 {
        self.tables[usize::from(table)].get(hash).map_or(0, |record| record.penalty_ms)
    }

    pub fn penalty_ms(&self, peer: std::net::SocketAddr) -> u8 {
        self.penalty_ms_at(self.lookup(peer.into()))
    }

    /// Notes that `witness` found `peer` slower by `excess_ms` than was predicted.
    pub fn add_witness(
        &mut self,
        peer: std::net::SocketAddr,
        witness: std::net::IpAddr,
        excess_ms: u8,
        now: UnixTime,
    ) {
        let Lookup { table, hash } = self.lookup(peer.into());
        let table = &mut self.tables[usize::from(table)];
        let is_new = table.get(hash).is_none();
        if is_new && self.len >= self.capacity {
            return;
        }
        self.len += usize::from(is_new);
        let provider = provider_of(Address::from(witness).subnet_number());
        let prefix = (self.hasher.hash_one((provider, hash)) as u8).max(1);
        let record = table.get_or_insert(hash);
        record.add_witness(prefix, excess_ms);
        record.tick = tick(now);
    }

    /// Forgets the stale peers of one part, and returns the next part, if there is one.
    /// All parts must be visited at least once a day, or else the ticks wrap around.
    pub fn forget_stale(&mut self, part: usize, now: UnixTime) -> Option<usize> {
        let table = &mut self.tables[part];
        let is_fresh = |record: &Record| tick(now).wrapping_sub(record.tick) <= TICKS_KEPT;
        if table.records.iter().any(|record| !record.is_vacant() && !is_fresh(record)) {
            self.len -= table.len;
            table.retain(is_fresh);
            self.len += table.len;
        }
        (part + 1 < TABLES).then_some(part + 1)
    }
}

fn tick(now: UnixTime) -> u8 {
    (now / TICK_S) as u8
}

#[cfg(test)]
mod tests {
    use std::{collections::HashMap, net::SocketAddr};

    use rand::prelude::*;

    use super::*;

    fn peer(number: u32) -> SocketAddr {
        (number.to_be_bytes(), 6346).into()
    }

    #[test]
    fn a_penalty_takes_a_majority_of_the_latest_five_prefixes() {
        let mut penalties = Penalties::new(10, 1);
        let mut after = |provider: u8, host: u8, excess_ms| {
            penalties.add_witness(peer(1), [11, provider, host, 1].into(), excess_ms, 0);
            penalties.penalty_ms(peer(1))
        };
        assert_eq!([after(1, 1, 200), after(1, 2, 250), after(1, 3, 90)], [0, 0, 0]);
        assert_eq!([after(2, 1, 30), after(3, 1, 40), after(4, 1, 50)], [30, 30, 40]);
        assert_eq!([after(5, 1, 0), after(6, 1, 0), after(7, 1, 0)], [30, 0, 0]);
    }

    #[test]
    fn it_agrees_with_a_map_while_it_grows_fills_up_and_forgets() {
        let (mut penalties, mut model) = (Penalties::new(9000, 2), HashMap::new());
        let mut rng = SmallRng::seed_from_u64(1);
        for hour in 0..12 {
            let now = hour * 3600;
            for _ in 0..if hour < 7 { 2500 } else { 50 } {
                let (number, excess_ms) = (rng.random_range(0..20_000), rng.random());
                for provider in 0..WITNESSES as u8 {
                    penalties.add_witness(
                        peer(number),
                        [11, provider, 1, 1].into(),
                        excess_ms,
                        now,
                    );
                }
                if model.len() < 9000 || model.contains_key(&number) {
                    model.insert(number, (excess_ms, hour));
                }
            }
            let mut part = Some(0);
            while let Some(next) = part {
                part = penalties.forget_stale(next, now);
            }
            model.retain(|_, (_, seen)| hour - *seen <= 6);
            assert_eq!(penalties.witnessed(), model.len());
            for number in 0..20_000 {
                let expected = model.get(&number).map_or(0, |(excess_ms, _)| *excess_ms);
                assert_eq!(penalties.penalty_ms(peer(number)), expected);
            }
        }
    }
}
