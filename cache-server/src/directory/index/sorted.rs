//! A sorted list with cheap inserts, and ranges that can be sampled in constant time.
//!
//! Items lie in chunks. Item `i` of chunk `c` has the *slot* `c * CHUNK + i`, so slots are ordered
//! like items, with holes at the ends of chunks. A random slot that is not a hole is a uniformly
//! random item, and no chunk but the last is less than three eighths full.

use std::{
    array,
    hint::select_unpredictable,
    ops::{Range, RangeInclusive},
};

const CHUNK: usize = 128;
const LEAST: usize = CHUNK * 3 / 8;
/// Chunks that share their items when one of them is full or sparse. Splitting a full one in two
/// would double a list's memory soon after a restart, which fills every chunk.
const WINDOW: usize = 4;
/// The most items that sharing puts in a chunk.
const ROOMY: usize = CHUNK - CHUNK / 16;
const STRIDE: usize = 16;
const SHORT_LIST_CHUNKS: usize = 4;

pub trait Keyed: Copy {
    type Key: Ord + Copy;
    fn key(&self) -> Self::Key;
}

/// Holds a summary of each chunk of a list, which the list keeps current.
pub trait Watcher<T>: Default {
    type Summary: PartialEq;

    fn summarise(chunk: &[T]) -> Self::Summary;
    fn remove(&mut self, summary: Self::Summary);
    fn add(&mut self, summary: Self::Summary);
}

impl<T> Watcher<T> for () {
    type Summary = ();

    fn summarise(_: &[T]) {}
    fn remove(&mut self, (): ()) {}
    fn add(&mut self, (): ()) {}
}

pub struct SortedList<T: Keyed, W = ()> {
    /// The first key of each chunk, apart from the chunks so that a search stays in the CPU cache.
    firsts: Vec<T::Key>,
    chunks: Vec<Vec<T>>,
    len: usize,
    watcher: W,
}

impl<T: Keyed, W: Default> Default for SortedList<T, W> {
    fn default() -> Self {
        Self { firsts: Vec::new(), chunks: Vec::new(), len: 0, watcher: W::default() }
    }
}

impl<T: Keyed> SortedList<T> {
    /// The item's key must not be changed.
    pub fn get_mut(&mut self, key: T::Key) -> Option<&mut T> {
        let (chunk, place) = self.find(key)?;
        self.chunks[chunk].get_mut(place.ok()?)
    }
}

impl<T: Keyed, W: Watcher<T>> SortedList<T, W> {
    pub fn watcher(&self) -> &W {
        &self.watcher
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn first(&self) -> Option<&T> {
        self.chunks.first()?.first()
    }

    pub fn at(&self, slot: usize) -> Option<&T> {
        self.chunks.get(slot / CHUNK)?.get(slot % CHUNK)
    }

    /// The items of `slots`, which must lie in one chunk and have no hole.
    pub fn run(&self, slots: Range<usize>) -> &[T] {
        &self.chunks[slots.start / CHUNK][slots.start % CHUNK..][..slots.len()]
    }

    /// The items of the chunk of `slot`: those before it, and those from it on.
    pub fn split_chunk_at(&self, slot: usize) -> Option<(&[T], &[T])> {
        self.chunks.get(slot / CHUNK)?.split_at_checked(slot % CHUNK)
    }

    /// The slot after the last item.
    pub fn end(&self) -> usize {
        self.chunks.last().map_or(0, |last| (self.chunks.len() - 1) * CHUNK + last.len())
    }

    /// The first slot from `slot` on that is no hole, or the end.
    pub fn filled_from(&self, slot: usize) -> usize {
        match self.at(slot) {
            Some(_) => slot,
            None => self.end().min((slot / CHUNK + 1) * CHUNK),
        }
    }

    /// The last slot before `slot` that is no hole.
    pub fn filled_before(&self, slot: usize) -> Option<usize> {
        let last = slot.checked_sub(1)?;
        let filled = self.chunks.get(last / CHUNK)?.len();
        Some(last.min(last / CHUNK * CHUNK + filled - 1))
    }

    /// The first slot after every item for whose key `before` holds.
    pub fn partition_point(&self, before: impl Fn(&T::Key) -> bool) -> usize {
        let [slot] = self.partition_points(|_, key| before(key));
        slot
    }

    /// Several such searches, which `before` tells apart by their number. They take each step
    /// together, so that their cache misses overlap.
    #[inline]
    pub fn partition_points<const N: usize>(
        &self,
        before: impl Fn(usize, &T::Key) -> bool,
    ) -> [usize; N] {
        if self.chunks.is_empty() {
            return [0; N];
        }
        let mut chunks = [0; N];
        let mut left = self.firsts.len();
        while left > 1 {
            let half = left / 2;
            for (n, chunk) in chunks.iter_mut().enumerate() {
                let middle = *chunk + half;
                *chunk = select_unpredictable(before(n, &self.firsts[middle]), middle, *chunk);
            }
            left -= half;
        }
        // Within a chunk counting beats bisecting: the loads do not depend on each other.
        let mut runs = [&[][..]; N];
        let mut slots = [0; N];
        for n in 0..N {
            let items = &self.chunks[chunks[n]];
            let is_passed = |run: &&[T]| before(n, &run[STRIDE - 1].key());
            let passed = STRIDE * items.chunks_exact(STRIDE).filter(is_passed).count();
            runs[n] = &items[passed..items.len().min(passed + STRIDE)];
            slots[n] = chunks[n] * CHUNK + passed;
        }
        for n in 0..N {
            slots[n] += runs[n].iter().filter(|item| before(n, &item.key())).count();
        }
        slots
    }

    /// The slots of the items whose keys lie in `keys`.
    pub fn slots_within(&self, keys: RangeInclusive<T::Key>) -> Range<usize> {
        let [start, end] = self.partition_points(|n, key| is_before_bound(n, key, &keys));
        start..end
    }

    /// The same for three ranges at once, the first of which holds the others.
    #[inline]
    pub fn slots_within_each(&self, ranges: [RangeInclusive<T::Key>; 3]) -> [Range<usize>; 3] {
        // A short list rarely has an item even in the first.
        if self.chunks.len() <= SHORT_LIST_CHUNKS {
            let widest = self.slots_within(ranges[0].clone());
            if widest.is_empty() {
                return [widest.clone(), widest.clone(), widest];
            }
        }
        let bounds: [usize; 6] =
            self.partition_points(|n, key| is_before_bound(n % 2, key, &ranges[n / 2]));
        array::from_fn(|n| bounds[2 * n]..bounds[2 * n + 1])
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
            Some((chunk, Ok(place))) => self.change(chunk, |items| items[place] = item),
            Some((chunk, Err(_))) if self.chunks[chunk].len() == CHUNK => {
                self.share(chunk);
                self.insert(item);
            }
            Some((chunk, Err(place))) => {
                self.change(chunk, |items| items.insert(place, item));
                self.firsts[chunk] = self.chunks[chunk][0].key();
                self.len += 1;
            }
            None => self.append(item),
        }
    }

    fn change<R>(&mut self, chunk: usize, change: impl FnOnce(&mut Vec<T>) -> R) -> R {
        let before = W::summarise(&self.chunks[chunk]);
        let outcome = change(&mut self.chunks[chunk]);
        let after = W::summarise(&self.chunks[chunk]);
        if before != after {
            self.watcher.remove(before);
            self.watcher.add(after);
        }
        outcome
    }

    // Rows come from the database in order, so a restart fills chunks to the brim.
    fn append(&mut self, item: T) {
        match self.chunks.last() {
            Some(last) if last.len() < CHUNK => {
                self.change(self.chunks.len() - 1, |items| items.push(item));
            }
            _ => {
                self.watcher.add(W::summarise(&[item]));
                self.firsts.push(item.key());
                self.chunks.push(vec![item]);
            }
        }
        self.len += 1;
    }

    /// Spreads the items of `chunk` and its neighbours evenly over as few chunks as leave some room.
    fn share(&mut self, chunk: usize) {
        let end = self.chunks.len().min(chunk.saturating_sub(1) + WINDOW);
        let window = end.saturating_sub(WINDOW)..end;
        for items in &self.chunks[window.clone()] {
            self.watcher.remove(W::summarise(items));
        }
        let items = self.chunks[window.clone()].concat();
        let count = items.len().div_ceil(ROOMY);
        let (start, old_end, new_end) = (window.start, window.end, window.start + count);
        let kept_end = old_end.min(new_end);
        self.chunks.splice(kept_end..old_end, (kept_end..new_end).map(|_| Vec::new()));
        let share = |n: usize| &items[items.len() * n / count..items.len() * (n + 1) / count];
        for (n, chunk) in self.chunks[start..new_end].iter_mut().enumerate() {
            chunk.clear();
            chunk.reserve_exact(CHUNK);
            chunk.extend_from_slice(share(n));
            self.watcher.add(W::summarise(chunk));
        }
        self.firsts.splice(window, (0..count).map(|n| share(n)[0].key()));
    }

    pub fn remove(&mut self, key: T::Key) -> Option<T> {
        let (chunk, place) = self.find(key)?;
        let place = place.ok()?;
        let item = self.change(chunk, |items| items.remove(place));
        self.len -= 1;
        let is_last = chunk + 1 == self.chunks.len();
        match self.chunks[chunk].first() {
            Some(first) if is_last || self.chunks[chunk].len() >= LEAST => {
                self.firsts[chunk] = first.key();
            }
            _ => self.share(chunk),
        }
        Some(item)
    }
}

/// Bound 0 is the start of `keys`, and bound 1 lies just after their end.
#[inline]
fn is_before_bound<K: Ord>(bound: usize, key: &K, keys: &RangeInclusive<K>) -> bool {
    if bound == 0 { key < keys.start() } else { key <= keys.end() }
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
    fn a_full_list_grows_little_when_every_chunk_gets_an_item() {
        let mut list = SortedList::<u16>::default();
        for n in 0..100 * CHUNK as u16 {
            list.insert(2 * n);
        }
        for n in 0..100 {
            list.insert(n * 37 % 100 * 2 * CHUNK as u16 + 1);
        }
        assert!(list.chunks.len() <= 130, "{} chunks", list.chunks.len());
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
                let slots = list.slots_within(key..=last);
                let found = list
                    .dense_pieces(slots.clone())
                    .into_iter()
                    .flatten()
                    .filter_map(|s| list.at(s));
                assert!(found.eq(model.range(key..=last)));
                let around = key.saturating_sub(rng.random_range(0..40))..=last + step % 40;
                let [all, widened, inner] =
                    list.slots_within_each([0..=u16::MAX, around.clone(), key..=last]);
                assert_eq!((inner, all), (slots, 0..list.end()));
                assert!(widened.filter_map(|slot| list.at(slot)).eq(model.range(around)));
                assert_eq!(list.len(), model.len());
                assert!(list.chunks.iter().rev().skip(1).all(|chunk| chunk.len() >= LEAST));
            }
        }
    }
}
