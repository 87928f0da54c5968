//! A sorted list with cheap inserts, and ranges that can be sampled in constant time.
//!
//! Items lie in chunks. Item `i` of chunk `c` has the *slot* `c * CHUNK + i`, so slots are ordered
//! like items, with holes at the ends of chunks. A random slot that is not a hole is a uniformly
//! random item, and no chunk but the last is less than three eighths full.

use std::ops::{Range, RangeInclusive};

const CHUNK: usize = 128;
const LEAST: usize = CHUNK * 3 / 8;
/// Chunks that share their items when one of them is full or sparse. Splitting a full one in two
/// would double a list's memory soon after a restart, which fills every chunk.
const WINDOW: usize = 4;
/// The most items that sharing puts in a chunk.
const ROOMY: usize = CHUNK - CHUNK / 16;
const STRIDE: usize = 16;

pub trait Keyed: Copy {
    type Key: Ord + Copy;
    fn key(&self) -> Self::Key;
}

pub struct SortedList<T: Keyed> {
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

    /// The items of `slots`, which must lie in one chunk and have no hole.
    pub fn run(&self, slots: Range<usize>) -> &[T] {
        &self.chunks[slots.start / CHUNK][slots.start % CHUNK..][..slots.len()]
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
        let Some(chunk) = self.firsts.partition_point(&before).checked_sub(1) else { return 0 };
        let items = &self.chunks[chunk];
        if chunk + 1 == self.chunks.len() && items.last().is_some_and(|last| before(&last.key())) {
            return self.end();
        }
        // Counting beats bisecting: the loads do not depend on each other, so their cache misses overlap.
        let passed =
            items.chunks_exact(STRIDE).filter(|run| before(&run[STRIDE - 1].key())).count();
        let from = passed * STRIDE;
        let run = &items[from..items.len().min(from + STRIDE)];
        chunk * CHUNK + from + run.iter().filter(|item| before(&item.key())).count()
    }

    /// The slots of the items whose keys lie in `keys`.
    pub fn slots_within(&self, keys: RangeInclusive<T::Key>) -> Range<usize> {
        let [slots] = self.slots_within_each([keys]);
        slots
    }

    /// The same for several ranges, each of which holds the one before it.
    #[inline]
    pub fn slots_within_each<const N: usize>(
        &self,
        group: [RangeInclusive<T::Key>; N],
    ) -> [Range<usize>; N] {
        let middle = self.partition_point(|key| key < group[0].start());
        let below = middle.checked_sub(1).and_then(|slot| self.at(slot)).map(T::key);
        let above =
            self.at(middle).map(T::key).or_else(|| self.firsts.get(middle / CHUNK + 1).copied());
        let mut slots = middle..middle;
        group.map(|keys| {
            if below.is_some_and(|key| key >= *keys.start()) {
                slots.start = self.start_from(slots.start, *keys.start());
            }
            if above.is_some_and(|key| key <= *keys.end()) {
                slots.end = self.end_from(slots.end, *keys.end());
            }
            slots.clone()
        })
    }

    /// The items of its chunk before `slot`, and the rest.
    fn sides(&self, slot: usize) -> (&[T], &[T]) {
        let chunk = self.chunks.get(slot / CHUNK).map_or(&[][..], Vec::as_slice);
        chunk.split_at(chunk.len().min(slot % CHUNK))
    }

    // A range mostly ends within a few items, which are in the CPU's cache by now.
    fn start_from(&self, slot: usize, first: T::Key) -> usize {
        let before = self.sides(slot).0;
        match &before[before.len().saturating_sub(STRIDE)..] {
            near @ [farthest, ..] if farthest.key() < first => {
                slot - near.iter().rev().take_while(|item| item.key() >= first).count()
            }
            _ => self.partition_point(|key| *key < first),
        }
    }

    fn end_from(&self, slot: usize, last: T::Key) -> usize {
        let after = self.sides(slot).1;
        match &after[..after.len().min(STRIDE)] {
            near @ [.., farthest] if farthest.key() > last => {
                slot + near.iter().take_while(|item| item.key() <= last).count()
            }
            _ => self.partition_point(|key| *key <= last),
        }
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

    /// The item's key must not be changed.
    pub fn get_mut(&mut self, key: T::Key) -> Option<&mut T> {
        let (chunk, place) = self.find(key)?;
        self.chunks[chunk].get_mut(place.ok()?)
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
                self.share(chunk);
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

    /// Spreads the items of `chunk` and its neighbours evenly over as few chunks as leave some room.
    fn share(&mut self, chunk: usize) {
        let end = self.chunks.len().min(chunk.saturating_sub(1) + WINDOW);
        let window = end.saturating_sub(WINDOW)..end;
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
        }
        self.firsts.splice(window, (0..count).map(|n| share(n)[0].key()));
    }

    pub fn remove(&mut self, key: T::Key) -> Option<T> {
        let (chunk, place) = self.find(key)?;
        let item = self.chunks[chunk].remove(place.ok()?);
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
                let [inner, widened] = list.slots_within_each([key..=last, around.clone()]);
                assert_eq!(inner, slots);
                assert!(widened.filter_map(|slot| list.at(slot)).eq(model.range(around)));
                assert_eq!(list.len(), model.len());
                assert!(list.chunks.iter().rev().skip(1).all(|chunk| chunk.len() >= LEAST));
            }
        }
    }
}
