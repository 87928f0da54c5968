//! One node's advertised items.

use std::{collections::HashSet, sync::Arc};

use nearpeer_wire::{
    Item,
    keywords::{Folded, Keywords},
    zp2p::{Batch, ITEMS_PER_MESSAGE},
};

/// Small additions pile up as batches of their own until there are this many.
const MAX_BATCHES: usize = 32;

#[derive(Clone, Default)]
pub(super) struct Catalogue {
    batches: Vec<Arc<Batch>>,
    len: usize,
}

impl Catalogue {
    pub fn new(items: &[Item]) -> Self {
        Self {
            batches: items.chunks(ITEMS_PER_MESSAGE).map(Batch::new).collect(),
            len: items.len(),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn batches(&self) -> &[Arc<Batch>] {
        &self.batches
    }

    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.batches.iter().flat_map(|batch| &batch.items)
    }

    /// Adds as much of `batch` as keeps the catalogue within `most` items.
    pub fn add(&mut self, batch: Arc<Batch>, most: usize) {
        let taken = batch.items.len().min(most.saturating_sub(self.len));
        if taken > 0 {
            self.len += taken;
            self.batches.push(if taken < batch.items.len() {
                Batch::new(&batch.items[..taken])
            } else {
                batch
            });
        }
        if self.batches.len() > MAX_BATCHES {
            *self = Self::new(&self.items().cloned().collect::<Vec<_>>());
        }
    }

    pub fn remove(&mut self, gone: &Batch) {
        let gone: HashSet<_> = gone.items.iter().collect();
        for batch in &mut self.batches {
            if batch.items.iter().any(|item| gone.contains(item)) {
                let kept = batch.items.iter().filter(|item| !gone.contains(item));
                *batch = Batch::new(kept.cloned().collect::<Vec<_>>());
            }
        }
        self.batches.retain(|batch| !batch.items.is_empty());
        self.len = self.batches.iter().map(|batch| batch.items.len()).sum();
    }

    pub fn find<'a>(&'a self, keywords: &'a Keywords) -> impl Iterator<Item = &'a Item> {
        self.batches.iter().flat_map(|batch| {
            let words = batch.words.get_or_init(|| Folded::lines(&batch.items));
            keywords.positions(words).map(|index| &batch.items[index])
        })
    }
}
