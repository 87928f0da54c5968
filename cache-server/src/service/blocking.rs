//! Who is blocked: the operator's lists, and the bans in the database.

use std::net::IpAddr;

use ipnet::IpNet;
use nearpeer_wire::CacheUrl;

use super::Service;
use crate::{directory::Dropped, limits::blocklist::Blocklist};

impl Service {
    pub fn is_blocked(&self, ip: IpAddr) -> bool {
        self.blocked.read().has(ip)
    }

    pub fn blocks_any_of(&self, prefix: IpNet) -> bool {
        self.blocked.read().overlaps(prefix)
    }

    pub fn is_blocked_cache(&self, url: &CacheUrl) -> bool {
        let blocked = self.blocked.read();
        !blocked.is_empty() && blocked.has_host(url)
    }

    /// Blocks `files` and the bans, and removes their peers. Only the writer may call it, since it
    /// reads for long, and a waiting writer would hold up every request.
    pub(super) fn block(&self, files: &Blocklist, dropped: &mut Vec<Dropped>) {
        let state = self.state();
        let blocked = files.clone().with(state.bans.iter().copied().collect());
        let mut blocked_peers = Vec::new();
        for network in state.directory.networks().filter(|_| !blocked.is_empty()) {
            let peers = state
                .directory
                .peers_after(network, None)
                .filter(|peer| blocked.has(peer.addr.ip()));
            blocked_peers.extend(peers.map(|peer| Dropped {
                network: network.clone(),
                addr: peer.addr,
                seen: peer.seen,
            }));
        }
        drop(state);
        *self.blocked.write() = blocked;
        for gone in &blocked_peers {
            self.state.write().directory.remove(&gone.network, gone.addr);
        }
        dropped.append(&mut blocked_peers);
        if let Some(tracker) = self.tracker() {
            let blocked = self.blocked.read();
            if !blocked.is_empty() {
                tracker.swarms.remove_addresses(|ip| blocked.has(ip));
            }
        }
    }
}
