//! How peers become candidates, and how they are kept in order.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use rand::RngExt;

use super::{
    Overlay,
    candidates::{Measurement, Source},
};
use crate::{Peer, peer::may_dial};

impl Overlay {
    /// The peers worth trying at the next start, best first.
    pub fn known_peers(&self) -> Vec<Peer> {
        let mut known: Vec<_> = self.candidates.iter().filter(|c| c.is_proven()).collect();
        known.sort_by_key(|candidate| (!candidate.connected, candidate.order(&self.config, None)));
        known.iter().map(|candidate| candidate.peer.clone()).collect()
    }

    /// The address that a cache saw.
    pub fn set_own_ip(&mut self, _now: Instant, ip: IpAddr) {
        if self.own_addr.ip() != ip.to_canonical() {
            self.own_addr.set_ip(ip.to_canonical());
            self.rerank();
        }
    }

    /// Peers from the host cache or from a cache.
    pub fn add_candidates(&mut self, now: Instant, peers: impl IntoIterator<Item = Peer>) {
        for peer in peers {
            self.learn(now, peer, Source::Listed);
        }
        self.review(now);
    }

    /// The outcome of an [`Action::Measure`].
    pub fn measured(&mut self, now: Instant, addr: SocketAddr, rtt: Option<Duration>) {
        let Some(candidate) = self.candidates.get_mut(addr) else { return };
        candidate.measurement = Measurement::Done;
        match rtt {
            Some(_) => candidate.peer.rtt = rtt,
            None => candidate.fail(now),
        }
        candidate.rank(self.own_addr.ip(), &self.config);
        self.review(now);
    }

    /// Whether the peer is a new candidate.
    pub(super) fn learn(&mut self, now: Instant, peer: Peer, source: Source) -> bool {
        let addr = peer.addr;
        let is_new = self.candidates.get_mut(addr).is_none();
        let is_self = addr == self.own_addr || addr == self.config.listen;
        if is_self
            || !may_dial(addr, self.config.allow_private)
            || (!is_new && source == Source::Hearsay)
        {
            return false;
        }
        self.candidates
            .note(now, peer, source, self.rng.random())
            .rank(self.own_addr.ip(), &self.config);
        if is_new {
            self.mark_connected(addr);
            self.candidates.trim();
        }
        is_new
    }

    pub(super) fn mark_connected(&mut self, addr: SocketAddr) {
        if let Some(candidate) = self.candidates.get_mut(addr) {
            candidate.connected =
                self.connections.values().any(|c| c.listens && c.link.addr == addr);
        }
    }

    pub(super) fn rerank(&mut self) {
        let own = self.own_addr.ip();
        self.candidates.rank_all(own, &self.config);
        for connection in self.connections.values_mut() {
            if let Some(candidate) = self.candidates.get_mut(connection.link.addr) {
                connection.cost = candidate.cost;
            }
        }
    }
}
