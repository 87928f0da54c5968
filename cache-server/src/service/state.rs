//! The database's contents, in memory.

use std::collections::BTreeSet;

use ipnet::IpNet;
use nearpeer_rir::Locator;

use super::{Policy, admission::admit_address, caches::CacheBook};
use crate::{
    clock::{self, UnixTime},
    directory::{Directory, Dropped},
    store::{Change, Store, StoreError, Version},
};

pub struct State {
    pub directory: Directory,
    pub caches: CacheBook,
    pub bans: BTreeSet<IpNet>,
}

impl State {
    pub fn new(locator: Locator, policy: &Policy) -> Self {
        Self {
            directory: Directory::with_limits(locator, policy.limits),
            caches: CacheBook::default(),
            bans: BTreeSet::new(),
        }
    }

    /// Reads the whole database. Rows that no longer belong there go to `dropped`.
    pub async fn load(
        store: &mut Store,
        locator: Locator,
        policy: &Policy,
        dropped: &mut Vec<Dropped>,
    ) -> Result<(Self, Version), StoreError> {
        let mut state = Self::new(locator, policy);
        let cutoff = policy.cutoff(clock::now());
        let version = store.load(|change| state.apply(change, policy, cutoff, dropped)).await?;
        Ok((state, version))
    }

    pub fn apply(
        &mut self,
        change: Change,
        policy: &Policy,
        cutoff: UnixTime,
        dropped: &mut Vec<Dropped>,
    ) {
        match change {
            Change::Peer(network, peer) if peer.seen < cutoff => {
                dropped.push(Dropped { network, addr: peer.addr, seen: peer.seen });
            }
            // Rows that other settings admitted stay in the database until they expire.
            Change::Peer(network, peer) => {
                let admitted = admit_address(peer.addr.ip(), policy.allow_private).is_ok()
                    && !policy.own.has_address(peer.addr);
                if admitted && policy.networks.serves(&network) {
                    self.directory.store(&network, peer, dropped);
                }
            }
            Change::PeerLeft(network, addr) => _ = self.directory.remove(&network, addr),
            Change::Ban(prefix) => _ = self.bans.insert(prefix),
            Change::Unban(prefix) => _ = self.bans.remove(&prefix),
            Change::Cache(mut record) => {
                record.listed &= !policy.own.has_url(&record.url);
                self.caches.put(record);
            }
            Change::CacheGone(network, url) => self.caches.remove(&network, &url),
        }
    }
}
