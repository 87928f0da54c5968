//! The tracker's peers, and who is near whom in a swarm. In memory, with no I/O and no clock.
//!
//! ```text
//! Swarms   spreads the info hashes of each kind of peer over locks, each guarding a
//! Shard    a hash table of
//! Swarm    which has, for each address family,
//! Rows     its peers, sorted by
//! Site     a number made of role, place and country, so that near peers lie side by side.
//! ```
//!
//! A swarm thus needs no index beside its rows. `select` draws an answer from the `runs` of rows
//! around the caller's, `quota` limits what one address can store, and `sweep` passes over everyone.

mod announce;
mod quota;
mod rows;
mod runs;
mod select;
mod shard;
mod site;
mod swarm;
mod sweep;
#[cfg(test)]
mod tests;

use std::hash::BuildHasher;

use nearpeer_rir::Locator;
use parking_lot::{Mutex, RwLock};
use rand::Rng;
use rustc_hash::FxSeededState;

pub use self::{
    announce::{
        Announce, Counts, Event, InfoHash, Kind, MAX_LISTED, Member, Role, Storing, Totals, Tracked,
    },
    quota::{Capacity, Full},
};
use self::{
    quota::Quota,
    shard::Shard,
    site::Site,
    swarm::{AnyKey, Stored},
};
use crate::directory::Limits;

/// Enough that threads rarely meet, and that a table which grows holds up few requests, briefly.
const SHARDS: usize = 256;

struct Locators {
    current: Locator,
    /// While peers are being moved to where new address data places them.
    previous: Option<Locator>,
}

impl Locators {
    /// A peer's key, and the one under which it may still be stored.
    fn keys(&self, kind: Kind, member: Member, role: Role) -> (AnyKey, Option<AnyKey>) {
        let key_by = |locator: &Locator| {
            AnyKey::new(kind, member, Site::new(role, locator.locate(member.ip)))
        };
        let key = key_by(&self.current);
        (key, self.previous.as_ref().map(key_by).filter(|old| *old != key))
    }
}

pub struct Swarms {
    /// Held while a peer is stored or removed, so that a relocation misses nobody.
    locators: RwLock<Locators>,
    native: Vec<Mutex<Shard>>,
    browser: Vec<Mutex<Shard>>,
    shard_hasher: FxSeededState,
    quota: Quota,
    limits: Limits,
}

impl Swarms {
    /// Of `limits`, the caps on an answer's prefixes apply.
    pub fn new(locator: Locator, capacity: Capacity, limits: Limits) -> Self {
        let shards = || (0..SHARDS).map(|_| Mutex::default()).collect();
        Self {
            locators: RwLock::new(Locators { current: locator, previous: None }),
            native: shards(),
            browser: shards(),
            shard_hasher: FxSeededState::with_seed(rand::random::<u64>() as usize),
            quota: Quota::new(capacity),
            limits,
        }
    }

    pub fn locator(&self) -> Locator {
        self.locators.read().current.clone()
    }

    fn shards(&self, kind: Kind) -> &[Mutex<Shard>] {
        match kind {
            Kind::Native => &self.native,
            Kind::Browser => &self.browser,
        }
    }

    fn shard(&self, kind: Kind, hash: &InfoHash) -> &Mutex<Shard> {
        &self.shards(kind)[self.shard_hasher.hash_one(hash) as usize % SHARDS]
    }

    pub fn totals(&self, kind: Kind) -> Totals {
        let mut sum = Totals::default();
        for shard in self.shards(kind) {
            let totals = shard.lock().totals();
            sum.swarms += totals.swarms;
            sum.seeds += totals.seeds;
            sum.leechers += totals.leechers;
        }
        sum
    }

    pub fn counts(&self, kind: Kind, hash: &InfoHash) -> Counts {
        self.shard(kind, hash).lock().get(hash).map(|swarm| swarm.counts()).unwrap_or_default()
    }

    /// Applies an announce, and replaces `listed` by the caller's neighbours. A caller that a limit
    /// keeps out gets them too. The counts are those afterwards.
    pub fn announce(
        &self,
        announce: &Announce<'_>,
        storing: Storing,
        rng: &mut impl Rng,
        listed: &mut Vec<Member>,
    ) -> (Counts, Result<(), Full>) {
        let Announce { kind, hash, member, role, event, .. } = *announce;
        listed.clear();
        let locators = self.locators.read();
        let (key, old_key) = locators.keys(kind, member, role);
        let moved_to = announce.handshake.and_then(|handshake| {
            let is_misplaced = handshake.rules_out(locators.current.locate(member.ip));
            is_misplaced.then(|| Site::new(role, handshake.cache))
        });
        self.shard(kind, &hash).lock().change(&hash, |swarm| {
            if let Some(old_key) = old_key {
                swarm.remove(old_key, &self.quota);
            }
            if event == Event::Stopped {
                swarm.remove(key, &self.quota);
                return (swarm.counts(), Ok(()));
            }
            let stored = match storing {
                Storing::At(now) => swarm.store(kind, key, now, &self.quota).map(Some),
                Storing::No => Ok(None),
            };
            // Clients repeat an event whose answer they missed.
            let is_news = matches!(stored, Ok(Some(Stored::New | Stored::RoleChanged)));
            if event == Event::Completed && is_news {
                swarm.completed = swarm.completed.saturating_add(1);
            }
            let announce = Announce { want: announce.want.min(MAX_LISTED), ..*announce };
            swarm.list(&announce, key, moved_to, &self.limits, rng, listed);
            (swarm.counts(), stored.map(drop))
        })
    }

    pub fn remove(&self, kind: Kind, hash: &InfoHash, member: Member) {
        let locators = self.locators.read();
        let (key, old_key) = locators.keys(kind, member, Role::Leecher);
        self.shard(kind, hash).lock().change(hash, |swarm| {
            for key in old_key.into_iter().chain([key]) {
                swarm.remove(key, &self.quota);
            }
        });
    }

    /// Adds saved peers to a swarm. Returns how many the limits left out.
    pub fn restore(
        &self,
        kind: Kind,
        hash: &InfoHash,
        completed: u32,
        members: &[Tracked],
    ) -> usize {
        let locators = self.locators.read();
        self.shard(kind, hash).lock().change(hash, |swarm| {
            swarm.completed = swarm.completed.max(completed);
            let mut left_out = 0;
            for peer in members {
                let (key, _) = locators.keys(kind, peer.member, peer.role);
                if swarm.store(kind, key, peer.seen, &self.quota).is_err() {
                    left_out += 1;
                }
            }
            left_out
        })
    }
}
