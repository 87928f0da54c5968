//! A sorted list with cheap inserts, and ranges that can be sampled in constant time.
//!
//! Items lie in chunks. Item `i` of chunk `c` has the *slot* `c * CHUNK + i`, so slots are ordered
//! like items, with holes at the ends of chunks. A random slot that is not a hole is a uniformly
//! random item, and no chunk but the last is less than a quarter full.

use std::ops::Range;

const CHUNK: usize = 128;
const STRIDE: usize = 12;

pub(super) trait Keyed: Copy {
    type Key: Ord + Copy;
    fn key(&self) -> Self::Key;
}

pub(super) struct SortedList<T: Keyed> {
    /// The first key of each chunk, apart from the chunks so that a search stays in the CPU cache.
    firsts: Vec<T::Key>,
    chunks: Vec<Vec<T>>,
    len: usize,
}

impl<T: Keyed> Default for SortedList<T> {
    fn default() -> Self {
        Self { firsts: Vec::new(), chunks: Vec::new(), len: 0 }
    }
}

impl<T: Keyed> SortedList<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn first(&self) -> Option<&T> {
        self.chunks.first()?.first()
    }

    pub fn at(&self, slot: usize) -> Option<&T> {
        self.chunks.get(slot / CHUNK)?.get(slot % CHUNK)
    }

    /// The slot after the last item.
    pub fn end(&self) -> usize {
        self.chunks.last().map_or(0, |last| (self.chunks.len() - 1) * CHUNK + last.len())
    }

    /// The first slot after every item for whose key `before` holds.
    pub fn partition_point(&self, before: impl Fn(&T::Key) -> bool) -> usize {
        let Some(chunk) = self.firsts.partition_point(&before).checked_sub(1) else { return 0 };
        let items = &self.chunks[chunk];
        if chunk + 1 == self.chunks.len() && items.last().is_some_and(|last| before(&last.key())) {
            return self.end();
        }
        // Counting beats bisecting: the loads do not depend on each other, so their cache misses overlap.
        let count = |items: &[T], step| {
            items.iter().step_by(step).filter(|item| before(&item.key())).count()
        };
        let from = count(items, STRIDE).saturating_sub(1) * STRIDE;
        chunk * CHUNK + from + count(&items[from..items.len().min(from + STRIDE)], 1)
    }

    /// Trims `slots` to pieces that are either free of holes or longer than a chunk and well filled.
    pub fn dense_pieces(&self, slots: Range<usize>) -> [Range<usize>; 2] {
        if slots.is_empty() {
            return [0..0, 0..0];
        }
        let (first, last) = (slots.start / CHUNK, (slots.end - 1) / CHUNK);
        let filled_to = |chunk: usize| slots.end.min(chunk * CHUNK + self.chunks[chunk].len());
        match last - first {
            0 => [slots.start..filled_to(first), 0..0],
            1 => [slots.start..filled_to(first), last * CHUNK..filled_to(last)],
            _ => [slots, 0..0],
        }
    }

    /// The chunk where `key` belongs, and its place there.
    fn find(&self, key: T::Key) -> Option<(usize, Result<usize, usize>)> {
        let after = self.partition_point(|other| *other <= key);
        let Some(last) = after.checked_sub(1) else { return self.first().map(|_| (0, Err(0))) };
        let (chunk, place) = (last / CHUNK, last % CHUNK);
        Some((
            chunk,
            if self.chunks[chunk][place].key() == key { Ok(place) } else { Err(place + 1) },
        ))
    }

    pub fn get(&self, key: T::Key) -> Option<&T> {
        let (chunk, place) = self.find(key)?;
        self.chunks[chunk].get(place.ok()?)
    }

    /// Adds `item`, in place of any with its key.
    pub fn insert(&mut self, item: T) {
        let key = item.key();
        let tail = self.chunks.last().and_then(|chunk| chunk.last());
        if tail.is_none_or(|tail| tail.key() < key) {
            return self.append(item);
        }
        match self.find(key) {
            Some((chunk, Ok(place))) => self.chunks[chunk][place] = item,
            Some((chunk, Err(_))) if self.chunks[chunk].len() == CHUNK => {
                self.split(chunk);
                self.insert(item);
            }
            Some((chunk, Err(place))) => {
                self.chunks[chunk].insert(place, item);
                self.firsts[chunk] = self.chunks[chunk][0].key();
                self.len += 1;
            }
            None => self.append(item),
        }
    }

    // Rows come from the database in order, so a restart fills chunks to the brim.
    fn append(&mut self, item: T) {
        match self.chunks.last_mut() {
            Some(last) if last.len() < CHUNK => last.push(item),
            _ => {
                self.firsts.push(item.key());
                self.chunks.push(vec![item]);
            }
        }
        self.len += 1;
    }

    fn split(&mut self, chunk: usize) {
        let middle = self.chunks[chunk].len() / 2;
        let mut upper = Vec::with_capacity(CHUNK);
        upper.extend(self.chunks[chunk].drain(middle..));
        self.chunks[chunk].shrink_to(CHUNK);
        self.firsts.insert(chunk + 1, upper[0].key());
        self.chunks.insert(chunk + 1, upper);
    }

    pub fn remove(&mut self, key: T::Key) -> Option<T> {
        let (chunk, place) = self.find(key)?;
        let item = self.chunks[chunk].remove(place.ok()?);
        self.len -= 1;
        if self.chunks[chunk].len() < CHUNK / 4 && chunk + 1 < self.chunks.len() {
            self.firsts.remove(chunk + 1);
            let next = self.chunks.remove(chunk + 1);
            self.chunks[chunk].extend(next);
            if self.chunks[chunk].len() > CHUNK {
                self.split(chunk);
            }
        }
        match self.chunks[chunk].first() {
            Some(first) => self.firsts[chunk] = first.key(),
            None => {
                self.firsts.remove(chunk);
                self.chunks.remove(chunk);
            }
        }
        Some(item)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::prelude::*;

    use super::*;

    impl Keyed for u16 {
        type Key = u16;
        fn key(&self) -> u16 {
            *self
        }
    }

    #[test]
    fn it_behaves_like_a_set_and_keeps_its_chunks_filled() {
        let mut rng = SmallRng::seed_from_u64(1);
        let (mut list, mut model) = (SortedList::<u16>::default(), BTreeSet::new());
        for insert_share in [0.9, 0.1, 0.6, 0.0] {
            for step in 0..12_000 {
                let key = rng.random_range(0..2000);
                if rng.random_bool(insert_share) {
                    list.insert(key);
                    model.insert(key);
                } else {
                    assert_eq!(list.remove(key), model.take(&key));
                }
                if step % 50 != 0 {
                    continue;
                }
                let last = key + rng.random_range(0..600);
                let slots =
                    list.partition_point(|k| *k < key)..list.partition_point(|k| *k <= last);
                let found =
                    list.dense_pieces(slots).into_iter().flatten().filter_map(|s| list.at(s));
                assert!(found.eq(model.range(key..=last)));
                assert_eq!(list.len(), model.len());
                assert!(list.chunks.iter().rev().skip(1).all(|chunk| chunk.len() >= CHUNK / 4));
            }
        }
    }
}
