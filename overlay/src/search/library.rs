//! The items that this node shares.

use nearpeer_wire::{
    Item,
    keywords::{Folded, Keywords},
};

#[derive(Default)]
pub struct Library {
    items: Vec<Item>,
    /// The words of each item, a line each.
    words: Box<str>,
}

impl Library {
    pub fn new(items: Vec<Item>) -> Self {
        Self { words: Folded::lines(&items), items }
    }

    /// The matching items, each with its position in the list.
    pub fn find<'a>(&'a self, keywords: &'a Keywords) -> impl Iterator<Item = (u32, &'a Item)> {
        keywords.positions(&self.words).map(|index| (index as u32, &self.items[index]))
    }
}
