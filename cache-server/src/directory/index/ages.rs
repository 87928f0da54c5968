//! Finds the stalest item of a sorted list, at the cost of one entry for each chunk and not each item.

use std::collections::BTreeSet;

use super::sorted::{Keyed, Watcher};
use crate::clock::UnixTime;

pub trait Dated: Keyed {
    fn seen(&self) -> UnixTime;
}

/// The stalest item of each chunk. In a tie it is the one with the lowest key.
pub struct Ages<T: Dated>(BTreeSet<(UnixTime, T::Key)>);

impl<T: Dated> Default for Ages<T> {
    fn default() -> Self {
        Self(BTreeSet::new())
    }
}

impl<T: Dated> Ages<T> {
    pub fn stalest(&self) -> Option<(UnixTime, T::Key)> {
        self.0.first().copied()
    }
}

impl<T: Dated> Watcher<T> for Ages<T> {
    type Summary = Option<(UnixTime, T::Key)>;

    fn summarise(chunk: &[T]) -> Self::Summary {
        chunk.iter().min_by_key(|item| item.seen()).map(|item| (item.seen(), item.key()))
    }

    fn remove(&mut self, summary: Self::Summary) {
        if let Some(stalest) = summary {
            self.0.remove(&stalest);
        }
    }

    fn add(&mut self, summary: Self::Summary) {
        self.0.extend(summary);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::prelude::*;

    use super::{super::sorted::SortedList, *};

    #[derive(Clone, Copy)]
    struct Item(u16, UnixTime);

    impl Keyed for Item {
        type Key = u16;
        fn key(&self) -> u16 {
            self.0
        }
    }

    impl Dated for Item {
        fn seen(&self) -> UnixTime {
            self.1
        }
    }

    #[test]
    fn the_stalest_is_known_through_appends_refreshes_splits_and_merges() {
        let mut rng = SmallRng::seed_from_u64(1);
        let (mut list, mut model) = (SortedList::<Item, Ages<Item>>::default(), BTreeMap::new());
        for key in 0..500 {
            let seen = rng.random_range(0..50);
            list.insert(Item(key, seen));
            model.insert(key, seen);
        }
        for step in 0..6000 {
            let stalest = model.iter().map(|(key, seen)| (*seen, *key)).min();
            assert_eq!(list.watcher().stalest(), stalest);
            let key = match stalest {
                Some((_, key)) if rng.random_bool(0.3) => key,
                _ => rng.random_range(0..1200),
            };
            if rng.random_bool(if step < 3000 { 0.8 } else { 0.0 }) {
                let seen = step / 100 + rng.random_range(0..50);
                list.insert(Item(key, seen));
                model.insert(key, seen);
            } else {
                list.remove(key);
                model.remove(&key);
            }
        }
        assert!(model.is_empty() && list.watcher().0.is_empty());
    }
}
