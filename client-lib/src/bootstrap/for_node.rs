//! What a running node needs of a [`Bootstrap`] beyond its public methods.

use std::net::{IpAddr, SocketAddr};

use nearpeer_overlay::caches::Backoff;
use nearpeer_wire::may_dial;

use super::{Bootstrap, Cause};
use crate::{CacheUrl, Peer};

impl Bootstrap {
    /// Unlike [`own_ip`](Self::own_ip), never an address from an earlier run or network.
    pub(crate) fn current_ip(&self) -> Option<IpAddr> {
        self.0.host_cache.current_ip()
    }

    pub(crate) fn set_current_ip(&self, ip: Option<IpAddr>) {
        self.0.host_cache.set_current_ip(ip);
    }

    /// As [`remember`](Self::remember), without the write.
    pub(crate) fn keep_in_mind(&self, peers: &[Peer]) {
        self.0.host_cache.remember(peers.iter());
    }

    /// Ends the back-off of caches that failed, but not the periods that they asked for.
    pub(crate) fn forgive_caches(&self) {
        for cache in self.0.host_cache.caches() {
            self.0.host_cache.edit(&cache.url, |cache| cache.backoff = Backoff::default());
        }
    }

    /// Every cache that may be asked, and whether its last request failed.
    pub(crate) fn cache_health(&self) -> Vec<(CacheUrl, bool)> {
        let caches = self.usable_caches().into_iter();
        caches.map(|cache| (cache.url, cache.backoff != Backoff::default())).collect()
    }

    pub(crate) fn some_cache_addr(&self) -> Option<SocketAddr> {
        let mut caches = self.0.host_cache.caches().into_iter();
        caches.find_map(|cache| Some(SocketAddr::new(cache.ip?, cache.url.port())))
    }

    pub(crate) fn source_towards(&self, to: SocketAddr) -> Option<IpAddr> {
        self.0.transport.source_towards(to)
    }

    /// The addresses of a name that may be dialled: at least one.
    pub(crate) async fn look_up_peer(&self, host: &str, port: u16) -> Result<Vec<Peer>, String> {
        let found = self.0.transport.look_up(host).await;
        let addrs = found.and_then(|ips| self.0.transport.reachable(&ips, port));
        let mut addrs = addrs.map_err(|cause: Cause| cause.to_string())?;
        addrs.retain(|addr| may_dial(*addr, self.0.allow_private));
        if addrs.is_empty() {
            return Err("its address is not public, and private ones are not allowed".into());
        }
        Ok(addrs.into_iter().map(Peer::new).collect())
    }
}
