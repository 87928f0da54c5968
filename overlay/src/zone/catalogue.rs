//! One node's advertised items, as lists, as digests, or as some of each.

use std::{collections::HashSet, sync::Arc};

use nearpeer_wire::{
    Item,
    keywords::{Folded, Keywords},
    zp2p::{Batch, Digest, ITEMS_PER_MESSAGE, Listing},
};

/// Small additions pile up as listings of their own until there are this many.
const MAX_LISTINGS: usize = 32;

#[derive(Clone, Default)]
pub(super) struct Catalogue {
    listings: Vec<Listing>,
    len: usize,
}

/// The form in which a neighbour is told of items.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Lists,
    Digests,
}

impl Form {
    /// A digest cannot be made a list again, so a neighbour that takes only lists gets an empty
    /// one. It still has the route, and a bordercast or a flood finds the items.
    pub fn of(self, listing: &Listing) -> Listing {
        match (self, listing) {
            (Self::Digests, Listing::Items(batch)) if !batch.items.is_empty() => {
                let digest = batch.digest.get_or_init(|| Arc::new(Digest::of(&batch.items)));
                Listing::Digest(digest.clone())
            }
            (Self::Lists, Listing::Digest(_)) => Listing::default(),
            _ => listing.clone(),
        }
    }
}

impl Catalogue {
    pub fn new(items: &[Item]) -> Self {
        let batches = items.chunks(ITEMS_PER_MESSAGE).map(Batch::new);
        Self { listings: batches.map(Listing::Items).collect(), len: items.len() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn listings(&self) -> &[Listing] {
        &self.listings
    }

    fn batches(&self) -> impl Iterator<Item = &Batch> {
        self.listings.iter().filter_map(|listing| match listing {
            Listing::Items(batch) => Some(&**batch),
            Listing::Digest(_) => None,
        })
    }

    fn digests(&self) -> impl Iterator<Item = &Digest> {
        self.listings.iter().filter_map(|listing| match listing {
            Listing::Items(_) => None,
            Listing::Digest(digest) => Some(&**digest),
        })
    }

    /// The items that are known by name.
    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.batches().flat_map(|batch| &batch.items)
    }

    /// Digests cannot be merged, so where many have piled up the catalogue is fetched anew.
    pub fn can_add(&self) -> bool {
        self.listings.len() < MAX_LISTINGS || self.can_remove()
    }

    /// Nothing can be taken out of a digest.
    pub fn can_remove(&self) -> bool {
        self.digests().next().is_none()
    }

    /// Adds as much of `listing` as keeps the catalogue within `most` items.
    pub fn add(&mut self, listing: Listing, most: usize) {
        let room = most.saturating_sub(self.len);
        let listing = match listing {
            Listing::Items(batch) if batch.items.len() > room => {
                Listing::Items(Batch::new(&batch.items[..room]))
            }
            whole => whole,
        };
        if (1..=room).contains(&listing.count()) {
            self.len += listing.count();
            self.listings.push(listing);
        }
        if self.listings.len() > MAX_LISTINGS && self.can_remove() {
            *self = Self::new(&self.items().cloned().collect::<Vec<_>>());
        }
    }

    pub fn remove(&mut self, gone: &Batch) {
        let gone: HashSet<_> = gone.items.iter().collect();
        for listing in &mut self.listings {
            if let Listing::Items(batch) = listing
                && batch.items.iter().any(|item| gone.contains(item))
            {
                let kept = batch.items.iter().filter(|item| !gone.contains(item));
                *batch = Batch::new(kept.cloned().collect::<Vec<_>>());
            }
        }
        self.listings.retain(|listing| listing.count() > 0);
        self.len = self.listings.iter().map(Listing::count).sum();
    }

    /// The matches among the items that are known by name.
    pub fn find<'a>(&'a self, keywords: &'a Keywords) -> impl Iterator<Item = &'a Item> {
        self.batches().flat_map(|batch| {
            let words = batch.words.get_or_init(|| Folded::lines(&batch.items));
            keywords.positions(words).map(|index| &batch.items[index])
        })
    }

    /// Whether one of the items that are known only by a digest may match.
    pub fn may_match(&self, keywords: &Keywords) -> bool {
        self.digests().any(|digest| keywords.may_match(digest))
    }
}
