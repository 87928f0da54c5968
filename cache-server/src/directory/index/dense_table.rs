//! A hash table that can have any size, and so stays well filled. A standard one doubles, and then
//! takes twice the memory.
//!
//! Records lie in order of hash, each at its home or as soon after as there is room.

use std::ops::Range;

/// How full a table is when it has grown, and when it grows again.
const FILL_PERCENT: Range<usize> = 60..75;
/// Room for records that are pushed past the last home, so that they rarely move the table.
const OVERFLOW: usize = 16;

pub trait Hashed: Copy {
    /// Its hash must sort after all others.
    const VACANT: Self;

    fn hash(&self) -> u32;

    fn is_vacant(&self) -> bool {
        self.hash() == Self::VACANT.hash()
    }
}

pub struct DenseTable<R> {
    records: Vec<R>,
    homes: usize,
    len: usize,
}

impl<R: Hashed> DenseTable<R> {
    /// `records` must be in order of hash.
    pub fn of(records: impl Iterator<Item = R> + Clone) -> Self {
        let len = records.clone().count();
        let homes = (len + 1) * 100 / FILL_PERCENT.start;
        let mut table = Self { records: Vec::with_capacity(homes + OVERFLOW), homes, len };
        for record in records {
            let position = table.home(record.hash()).max(table.records.len());
            table.records.resize(position, R::VACANT);
            table.push(record);
        }
        table.records.resize(homes.max(table.records.len()), R::VACANT);
        table
    }

    fn iter(&self) -> impl Iterator<Item = R> + Clone {
        self.records.iter().copied().filter(|record| !record.is_vacant())
    }

    fn push(&mut self, record: R) {
        self.records.reserve_exact(1);
        self.records.push(record);
    }

    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.homes as u64) >> u32::BITS) as usize
    }

    /// The record that a search for `hash` reads first.
    #[inline]
    pub fn at_home(&self, hash: u32) -> R {
        self.records[self.home(hash)]
    }

    /// Where the record of `hash` is, or belongs.
    #[inline]
    fn position(&self, hash: u32) -> usize {
        let home = self.home(hash);
        home + self.records[home..].iter().take_while(|record| record.hash() < hash).count()
    }

    #[inline]
    pub fn get(&self, hash: u32) -> Option<R> {
        self.records.get(self.position(hash)).copied().filter(|record| record.hash() == hash)
    }

    /// Adds `record`, in place of any with its hash.
    pub fn insert(&mut self, record: R) {
        let is_new = self.get(record.hash()).is_none();
        if is_new && self.len * 100 >= self.homes * FILL_PERCENT.end {
            *self = Self::of(self.iter());
        }
        let position = self.position(record.hash());
        if is_new {
            let run = self.records[position..].iter().take_while(|record| !record.is_vacant());
            let vacancy = position + run.count();
            if vacancy == self.records.len() {
                self.push(R::VACANT);
            }
            self.records[position..=vacancy].rotate_right(1);
            self.len += 1;
        }
        self.records[position] = record;
    }
}
