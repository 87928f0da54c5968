//! Passes over all peers. Each holds a lock for one page at a time, so announces go on meanwhile.

use std::net::IpAddr;

use nearpeer_rir::Locator;
use parking_lot::{Mutex, MutexGuard};

use super::{
    Swarms,
    announce::{InfoHash, Kind, Tracked},
    shard::Shard,
    site::Site,
    swarm::AnyKey,
};
use crate::clock::UnixTime;

const PEERS_PER_PAGE: usize = 1024;

enum Verdict {
    Keep,
    Remove,
    MoveTo(Site),
}

impl Verdict {
    fn remove_if(is_unwanted: bool) -> Self {
        if is_unwanted { Self::Remove } else { Self::Keep }
    }
}

impl Swarms {
    /// Calls `visit` for every peer, under the lock of its shard.
    pub fn visit(&self, kind: Kind, mut visit: impl FnMut(&InfoHash, Tracked)) {
        self.sweep(kind, |hash, _, peer| {
            visit(hash, peer);
            Verdict::Keep
        });
    }

    pub fn members(&self, kind: Kind, hash: &InfoHash) -> Vec<Tracked> {
        let mut members = Vec::new();
        self.sweep_swarms(kind, self.shard(kind, hash), &[*hash], &mut |_, _, peer| {
            members.push(peer);
            Verdict::Keep
        });
        members
    }

    /// Calls `write` for every swarm, with its completed downloads and its peers.
    pub fn export<E>(
        &self,
        kind: Kind,
        mut write: impl FnMut(&InfoHash, u32, &[Tracked]) -> Result<(), E>,
    ) -> Result<(), E> {
        for shard in self.shards(kind) {
            let hashes = shard.lock().hashes();
            for hash in &hashes {
                let members = self.members(kind, hash);
                if !members.is_empty() {
                    write(hash, self.counts(kind, hash).completed, &members)?;
                }
            }
        }
        Ok(())
    }

    /// Removes the BitTorrent peers last seen before `cutoff`. Browsers stay while their socket does.
    pub fn expire(&self, cutoff: UnixTime) {
        self.sweep(Kind::Native, |_, _, peer| Verdict::remove_if(peer.seen < cutoff));
        for shard in Kind::ALL.into_iter().flat_map(|kind| self.shards(kind)) {
            shard.lock().shrink();
        }
    }

    pub fn remove_addresses(&self, is_unwanted: impl Fn(IpAddr) -> bool) {
        for kind in Kind::ALL {
            self.sweep(kind, |_, _, peer| Verdict::remove_if(is_unwanted(peer.member.ip)));
        }
    }

    pub fn remove_swarms(&self, is_unwanted: impl Fn(&InfoHash) -> bool) {
        for kind in Kind::ALL {
            for shard in self.shards(kind) {
                let mut hashes = shard.lock().hashes();
                hashes.retain(&is_unwanted);
                self.sweep_swarms(kind, shard, &hashes, &mut |_, _, _| Verdict::Remove);
            }
        }
    }

    /// Puts new address data in force, and moves the peers that it places elsewhere.
    pub fn relocate(&self, locator: Locator) {
        let mut locators = self.locators.write();
        locators.previous = Some(std::mem::replace(&mut locators.current, locator.clone()));
        drop(locators);
        for kind in Kind::ALL {
            self.sweep(kind, |_, site, peer| {
                match Site::new(peer.role, locator.locate(peer.member.ip)) {
                    new if new == site => Verdict::Keep,
                    new => Verdict::MoveTo(new),
                }
            });
        }
        // Freed after the lock is released.
        let _previous = self.locators.write().previous.take();
    }

    fn sweep(&self, kind: Kind, mut judge: impl FnMut(&InfoHash, Site, Tracked) -> Verdict) {
        for shard in self.shards(kind) {
            let hashes = shard.lock().hashes();
            self.sweep_swarms(kind, shard, &hashes, &mut judge);
        }
    }

    fn sweep_swarms(
        &self,
        kind: Kind,
        shard: &Mutex<Shard>,
        hashes: &[InfoHash],
        judge: &mut impl FnMut(&InfoHash, Site, Tracked) -> Verdict,
    ) {
        let (mut shard, mut room) = (shard.lock(), PEERS_PER_PAGE);
        let mut changes = Vec::new();
        for hash in hashes {
            let mut last = None;
            while let Some(swarm) = shard.get(hash) {
                for (key, peer) in swarm.peers_after(last).take(room) {
                    match judge(hash, key.site(), peer) {
                        Verdict::Keep => {}
                        verdict => changes.push((key, peer, verdict)),
                    }
                    (last, room) = (Some(key), room - 1);
                }
                for (key, peer, verdict) in changes.drain(..) {
                    shard.change(hash, |swarm| {
                        swarm.remove(key, &self.quota);
                        if let Verdict::MoveTo(site) = verdict {
                            let key = AnyKey::new(kind, peer.member, site);
                            let _ = swarm.store(kind, key, peer.seen, &self.quota);
                        }
                    });
                }
                if room > 0 {
                    break;
                }
                MutexGuard::bump(&mut shard);
                room = PEERS_PER_PAGE;
            }
        }
    }
}
