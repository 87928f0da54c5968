//! The items that this node shares.

use std::collections::HashMap;

use nearpeer_wire::{
    Item, Sha1Hash,
    gnutella::{Query, QueryResult, qrp::Table},
    keywords::{Folded, Keywords, routing},
};

/// What other Gnutella programs need to know of a file, and its item does not hold.
#[derive(Clone, Debug)]
pub struct FileDetails {
    /// The item that this is about.
    pub item: Item,
    /// The content's SHA-1.
    pub sha1: Sha1Hash,
    /// Any text that spells the item's keywords, such as its folder's path. Other words in it are
    /// not used.
    pub spellings: Box<str>,
}

#[derive(Default)]
pub struct Library {
    items: Vec<Item>,
    /// The words of each item, a line each.
    words: Box<str>,
    details: HashMap<Item, (Sha1Hash, Box<str>)>,
    /// The position of the first item with each SHA-1.
    by_sha1: HashMap<Sha1Hash, usize>,
}

impl Library {
    /// Takes effect with the next [`replace`](Self::replace).
    pub fn describe(&mut self, files: Vec<FileDetails>) {
        self.details =
            files.into_iter().map(|file| (file.item, (file.sha1, file.spellings))).collect();
    }

    pub fn replace(&mut self, items: Vec<Item>) {
        let positions = items.iter().enumerate().rev();
        self.by_sha1 = positions.filter_map(|(at, item)| Some((self.sha1_of(item)?, at))).collect();
        self.words = Folded::lines(&items);
        self.items = items;
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn get(&self, index: u32) -> Option<&Item> {
        self.items.get(index as usize)
    }

    /// The matching items, each with its position in the list.
    pub fn find<'a>(&'a self, keywords: &'a Keywords) -> impl Iterator<Item = (u32, &'a Item)> {
        keywords.positions(&self.words).map(|index| (index as u32, &self.items[index]))
    }

    /// At most `limit` items: those with a SHA-1 that the query names, and then those with its words.
    pub fn answer(&self, query: &Query, limit: usize) -> Vec<QueryResult> {
        let by_hash: Vec<_> =
            query.sha1s().iter().filter_map(|sha1| self.by_sha1.get(sha1).copied()).collect();
        let keywords = Keywords::new(query.words());
        let by_words = keywords.iter().flat_map(|keywords| keywords.positions(&self.words));
        let positions = by_hash.iter().copied().chain(by_words.filter(|at| !by_hash.contains(at)));
        let result = |at: usize| {
            let item = &self.items[at];
            QueryResult {
                index: at as u32,
                name: item.name.clone(),
                size: item.size,
                hash: Some(item.hash),
                sha1: self.sha1_of(item),
            }
        };
        positions.take(limit).map(result).collect()
    }

    /// The query routing table that passes every query with an answer here.
    pub fn table(&self) -> Table {
        let mut table = Table::largest();
        for item in &self.items {
            let spellings = self.details.get(item).map_or("", |(_, spellings)| spellings);
            routing::add_item(&mut table, item, spellings);
        }
        self.by_sha1.keys().for_each(|sha1| routing::add_sha1(&mut table, *sha1));
        table.shrunk()
    }

    fn sha1_of(&self, item: &Item) -> Option<Sha1Hash> {
        self.details.get(item).map(|(sha1, _)| *sha1)
    }
}
