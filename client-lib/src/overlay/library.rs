//! The items that this node shares.

use super::keywords::{Folded, Keywords};
use crate::Item;

#[derive(Default)]
pub(super) struct Library {
    items: Vec<Item>,
    words: Box<str>,
    kilobytes: u32,
}

impl Library {
    pub fn new(items: Vec<Item>) -> Self {
        let bytes = items.iter().fold(0, |sum: u64, item| sum.saturating_add(item.size));
        let kilobytes = u32::try_from(bytes / 1024).unwrap_or(u32::MAX);
        Self { words: Folded::lines(&items), items, kilobytes }
    }

    pub fn files(&self) -> u32 {
        u32::try_from(self.items.len()).unwrap_or(u32::MAX)
    }

    pub fn kilobytes(&self) -> u32 {
        self.kilobytes
    }

    /// The matching items, each with its place in the list.
    pub fn find<'a>(&'a self, keywords: &'a Keywords) -> impl Iterator<Item = (u32, &'a Item)> {
        keywords.positions(&self.words).map(|index| (index as u32, &self.items[index]))
    }
}
