//! How much slower than its distance suggests each peer has been found, by its latest witnesses.
//!
//! A peer's witnesses take 14 bytes. An answer looks up some 25 peers, so the slow ones are also in
//! tables of 4 bytes each, which mostly stay in the CPU's cache. A peer is known by a hash alone:
//! among a million, one in 4,000 shares another's penalty, which does no harm.

use std::{
    hash::BuildHasher,
    net::{IpAddr, SocketAddr},
};

use foldhash::quality::FixedState;

use super::{
    address::{Address, Endpoint, provider_of},
    dense_table::{DenseTable, Hashed},
    sorted::{Keyed, SortedList},
};
use crate::clock::UnixTime;

/// Witnesses kept of a peer, each from another /16 (IPv6 /32).
const WITNESSES: usize = 5;
/// Time is kept in steps of this many seconds.
pub const TICK_S: u32 = 15 * 60;
/// A peer is forgotten after six hours without a witness, so a slow one gets another chance.
const TICKS_KEPT: u8 = 24;
/// A smaller penalty is within the noise. Acting on it would crowd callers onto a few peers.
const NOISE_MS: u8 = 3;
/// Parts that grow one at a time, so that none holds up answers for long.
const PARTS: usize = 256;
/// A hash leaves the lowest byte free.
const HASH_BITS: u32 = !0xff;

#[derive(Clone, Copy)]
struct Record {
    /// The three bytes that a hash uses.
    hash: [u8; 3],
    /// For each witness, oldest first: a hash of its prefix, or 0 where there is none.
    prefixes: [u8; WITNESSES],
    excess_ms: [u8; WITNESSES],
    tick: u8,
}

impl Keyed for Record {
    type Key = u32;

    fn key(&self) -> u32 {
        let [high, middle, low] = self.hash;
        u32::from_be_bytes([high, middle, low, 0])
    }
}

impl Record {
    fn new(hash: u32) -> Self {
        let [hash @ .., _] = hash.to_be_bytes();
        Self { hash, prefixes: [0; WITNESSES], excess_ms: [0; WITNESSES], tick: 0 }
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
    }

    /// The median with one more vote for 0, so that no single witness can give a penalty.
    fn penalty_ms(&self) -> u8 {
        let witnesses = self.prefixes.iter().filter(|prefix| **prefix != 0).count();
        let mut votes = [0; WITNESSES + 1];
        votes[1..].copy_from_slice(&self.excess_ms);
        let votes = &mut votes[WITNESSES - witnesses..];
        votes.sort_unstable();
        votes[witnesses / 2]
    }
}

/// A peer's hash, with its penalty in the lowest byte.
#[derive(Clone, Copy)]
struct Slow(u32);

impl Slow {
    fn of(record: Record) -> Self {
        let penalty_ms = record.penalty_ms();
        Self(record.key() | u32::from(if penalty_ms < NOISE_MS { 0 } else { penalty_ms }))
    }

    fn penalty_ms(self) -> u8 {
        self.0 as u8
    }
}

impl Hashed for Slow {
    const VACANT: Self = Self(HASH_BITS);

    fn hash(&self) -> u32 {
        self.0 & HASH_BITS
    }
}

struct Part {
    /// In chunks of one size, which the allocator can use again as the list grows.
    records: SortedList<Record>,
    slow: DenseTable<Slow>,
}

impl Part {
    fn of(records: impl Iterator<Item = Record> + Clone) -> Self {
        let slow = records.clone().map(Slow::of).filter(|slow| slow.penalty_ms() > 0);
        let mut part = Self { slow: DenseTable::of(slow), records: SortedList::default() };
        for record in records {
            part.records.insert(record);
        }
        part
    }
}

/// Where a peer's record is looked for.
#[derive(Clone, Copy)]
pub struct Lookup {
    part: u8,
    hash: u32,
}

pub struct Penalties {
    parts: Vec<Part>,
    hasher: FixedState,
    len: usize,
    capacity: usize,
}

impl Penalties {
    /// Beyond `capacity` peers, witnesses of further ones are ignored.
    pub fn new(capacity: usize, seed: u64) -> Self {
        let parts = (0..PARTS).map(|_| Part::of(std::iter::empty())).collect();
        Self { parts, hasher: FixedState::with_seed(seed), len: 0, capacity }
    }

    /// The peers that have a witness.
    pub fn witnessed(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn lookup(&self, peer: Endpoint) -> Lookup {
        let hash = self.hasher.hash_one((peer.address, peer.port));
        let high = ((hash >> u32::BITS) as u32).min(HASH_BITS - 1);
        Lookup { part: hash as u8, hash: high & HASH_BITS }
    }

    /// Reads the memory of several look-ups at once, so that their cache misses overlap.
    #[inline]
    pub(crate) fn preload(&self, lookups: &[Lookup]) {
        let read =
            |Lookup { part, hash }: &Lookup| self.parts[usize::from(*part)].slow.at_home(*hash).0;
        std::hint::black_box(lookups.iter().map(read).fold(0, u32::wrapping_add));
    }

    /// The penalty that answers go by, which is 0 within the noise.
    #[inline]
    pub(crate) fn slowness_ms(&self, Lookup { part, hash }: Lookup) -> u8 {
        self.parts[usize::from(part)].slow.get(hash).map_or(0, Slow::penalty_ms)
    }

    pub fn penalty_ms(&self, peer: SocketAddr) -> u8 {
        let Lookup { part, hash } = self.lookup(peer.into());
        self.parts[usize::from(part)].records.get(hash).map_or(0, Record::penalty_ms)
    }

    /// Notes that `witness` found `peer` slower by `excess_ms` than was predicted.
    pub fn add_witness(&mut self, peer: SocketAddr, witness: IpAddr, excess_ms: u8, now: UnixTime) {
        let Lookup { part, hash } = self.lookup(peer.into());
        let Part { records, slow } = &mut self.parts[usize::from(part)];
        let mut record = match records.get(hash) {
            Some(record) => *record,
            None if self.len >= self.capacity => return,
            None => {
                self.len += 1;
                Record::new(hash)
            }
        };
        let earlier_ms = Slow::of(record).penalty_ms();
        let provider = provider_of(Address::from(witness).subnet_number());
        let prefix = (self.hasher.hash_one((provider, hash)) as u8).max(1);
        record.add_witness(prefix, excess_ms);
        record.tick = tick(now);
        records.insert(record);
        let verdict = Slow::of(record);
        if verdict.penalty_ms() != earlier_ms {
            slow.insert(verdict);
        }
    }

    /// Forgets the stale peers of one part, and returns the next part, if there is one.
    /// All parts must be visited at least once a day, or else the ticks wrap around.
    pub fn forget_stale(&mut self, part: usize, now: UnixTime) -> Option<usize> {
        let records = &self.parts[part].records;
        let is_fresh = |record: &Record| tick(now).wrapping_sub(record.tick) <= TICKS_KEPT;
        // This also drops the peers that are no longer slow from that table.
        let all = (0..records.end()).filter_map(|slot| records.at(slot)).copied();
        let fresh = Part::of(all.filter(is_fresh));
        self.len -= records.len() - fresh.records.len();
        self.parts[part] = fresh;
        (part + 1 < PARTS).then_some(part + 1)
    }
}

fn tick(now: UnixTime) -> u8 {
    (now / TICK_S) as u8
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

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
                let slowness_ms = penalties.slowness_ms(penalties.lookup(peer(number).into()));
                assert_eq!(slowness_ms, if expected < NOISE_MS { 0 } else { expected });
            }
        }
    }
}
