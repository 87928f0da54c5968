//! Query routing tables: a leaf sends its own, and an ultrapeer keeps those of its leaves.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    gnutella::{
        Body, Message,
        qrp::{Receiver, Table, TableUpdate},
    },
    keywords::routing::Lookup,
};

use super::{Neighbour, Search, library::Library};
use crate::{
    LinkId,
    common::{
        context::Context,
        rate::{Budget, Rate},
    },
};

/// The least time between two changes that a leaf sends.
const CHANGE_INTERVAL: Duration = Duration::from_secs(2);
/// A short patch can inflate to megabytes, so a leaf that sends more loses its table.
const PATCHES: Rate = Rate { per_second: 1, burst: 20 };

#[derive(Default)]
pub struct Tables {
    leaves: BTreeMap<LinkId, LeafTable>,
    /// The ultrapeers that hold this node's table.
    ultrapeers: BTreeSet<LinkId>,
    /// What they hold. While there are none, a change in the items discards it.
    own: Option<Table>,
    /// No change is sent before this.
    quiet_until: Option<Instant>,
    is_stale: bool,
}

#[derive(Default)]
struct LeafTable {
    receiver: Receiver,
    patches: Budget,
}

impl Tables {
    pub fn has_leaves(&self) -> bool {
        !self.leaves.is_empty()
    }

    /// A neighbour without a whole table gets every query.
    pub fn lets_through(&self, query: &Lookup, to: Neighbour) -> bool {
        match self.leaves.get(&to.link).and_then(|leaf| leaf.receiver.table()) {
            None => true,
            Some(table) if to.is_nearpeer => query.may_match(table),
            Some(table) => query.may_match_foreign(table),
        }
    }

    pub fn handle_update(&mut self, now: Instant, leaf: LinkId, update: &TableUpdate) {
        let leaf = self.leaves.entry(leaf).or_default();
        let begins_patch = matches!(update, TableUpdate::Patch(part) if part.number == 1);
        if begins_patch && !leaf.patches.spend(now, PATCHES) {
            leaf.receiver = Receiver::default();
        }
        // An error leaves no table, which costs the leaf some traffic and no hit.
        let _ = leaf.receiver.update(update);
    }

    pub fn link_down(&mut self, link: LinkId) {
        self.leaves.remove(&link);
        self.ultrapeers.remove(&link);
    }

    pub fn items_changed(&mut self) {
        self.is_stale = !self.ultrapeers.is_empty();
        if !self.is_stale {
            self.own = None;
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.quiet_until.filter(|_| self.is_stale)
    }

    fn send_change(&mut self, now: Instant, library: &Library, context: &mut Context) {
        if !self.is_stale || self.quiet_until.is_some_and(|until| now < until) {
            return;
        }
        let table = library.table();
        let updates = table.updates(self.own.as_ref());
        if !updates.is_empty() {
            self.quiet_until = Some(now + CHANGE_INTERVAL);
        }
        send(updates, self.ultrapeers.iter().copied(), context);
        (self.own, self.is_stale) = (Some(table), false);
    }
}

impl Search {
    /// Sends this leaf's table to a new ultrapeer, and from then on its changes.
    pub fn send_table(&mut self, to: LinkId, context: &mut Context) {
        let table = self.tables.own.get_or_insert_with(|| self.library.table());
        send(table.updates(None), [to].into_iter(), context);
        self.tables.ultrapeers.insert(to);
    }

    /// Tells the ultrapeers of a change in the items, if there is one and the last is not too recent.
    pub fn update_table(&mut self, now: Instant, context: &mut Context) {
        self.tables.send_change(now, &self.library, context);
    }
}

fn send(updates: Vec<TableUpdate>, links: impl Iterator<Item = LinkId>, context: &mut Context) {
    let bodies: Vec<_> = updates.into_iter().map(Arc::new).map(Body::Table).collect();
    for link in links {
        for body in bodies.iter().cloned() {
            let guid = context.new_guid();
            context.send(link, Message { guid, ttl: 1, hops: 0, body });
        }
    }
}
