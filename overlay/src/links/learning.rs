//! How peers become candidates, and how they are kept in order.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use nearpeer_wire::{Metric, Peer, may_dial};
use rand::{RngExt, seq::SliceRandom};

use super::{
    Links,
    candidates::{Measurement, Source},
};
use crate::{
    Config, LinkId,
    common::{context::Context, is_due},
};

/// The most peers taken from one `X-Try` list.
const MAX_RECOMMENDED: usize = 32;
/// The peers kept from a second cache's list: one to link to, and some to replace it.
const FROM_SECOND_CACHE: usize = 5;

impl Links {
    /// The peers worth trying at the next start, best first.
    pub fn known_peers(&self, config: &Config) -> Vec<Peer> {
        let mut known: Vec<_> = self.candidates.iter().filter(|known| known.is_proven()).collect();
        known.sort_by_key(|candidate| (!candidate.connected, candidate.order(config, None)));
        let mut peers: Vec<_> = known.iter().map(|candidate| candidate.peer.clone()).collect();
        // Offered again, they must not pass for a cache's latest list.
        for peer in &mut peers {
            peer.ranked_km = None;
        }
        peers
    }

    pub fn peer_at(&self, addr: SocketAddr) -> Peer {
        self.candidates.get(addr).map_or_else(|| Peer::new(addr), |known| known.peer.clone())
    }

    pub fn set_own_ip(&mut self, ip: IpAddr, context: &mut Context) {
        if context.own_addr.ip() != ip.to_canonical() {
            context.own_addr.set_ip(ip.to_canonical());
            self.candidates.forget_rtts();
            self.rerank(context);
        }
    }

    /// Peers from the host cache or from a bootstrap cache.
    pub fn add_listed(&mut self, now: Instant, peers: &[Peer], context: &mut Context) {
        for peer in peers {
            self.learn(now, peer.clone(), Source::Listed, context);
        }
        if self.candidates.follow_ranking(peers) {
            self.rerank(context);
        }
    }

    /// The list of a cache other than this node's own, in place of any earlier one.
    pub fn add_from_second_cache(
        &mut self,
        now: Instant,
        mut peers: Vec<Peer>,
        context: &mut Context,
    ) {
        for candidate in self.candidates.iter_mut() {
            candidate.from_second_cache = false;
        }
        // Its near peers are the same for a whole region, so those drawn at random come first.
        peers.shuffle(&mut context.rng);
        peers.sort_by_key(|peer| !peer.remote);
        for mut peer in peers.into_iter().take(FROM_SECOND_CACHE) {
            let addr = peer.addr;
            (peer.remote, peer.ranked_km) = (true, None);
            self.learn(now, peer, Source::Listed, context);
            if let Some(candidate) = self.candidates.get_mut(addr) {
                candidate.from_second_cache = true;
            }
        }
    }

    /// A known peer has advertised that it wants links, so it is no longer full and may be dialled
    /// at once. Anyone can relay a false UADV, which therefore cannot rule a peer out, revive one
    /// that failed, or outweigh what a linked peer says itself.
    pub(super) fn note_advertiser(&mut self, now: Instant, peer: &Peer) {
        let Some(known) = self.candidates.get_mut(peer.addr) else { return };
        if !known.connected && !known.has_failed() && peer.metric > Metric::ZERO {
            known.peer.metric = peer.metric;
            known.not_before = known.not_before.min(now);
        }
    }

    /// The `X-Try` list of a handshake.
    pub fn add_recommended(&mut self, now: Instant, addrs: &[SocketAddr], context: &mut Context) {
        for addr in addrs.iter().take(MAX_RECOMMENDED) {
            self.add_hearsay(now, *addr, context);
        }
    }

    /// An address that another peer named. Returns true if it is a new candidate.
    pub fn add_hearsay(&mut self, now: Instant, addr: SocketAddr, context: &mut Context) -> bool {
        self.learn(now, Peer::new(addr), Source::Hearsay, context)
    }

    /// Returns true if `addr` is still a candidate.
    pub fn handle_measurement(
        &mut self,
        now: Instant,
        addr: SocketAddr,
        rtt: Option<Duration>,
        context: &Context,
    ) -> bool {
        let scale = self.candidates.scale;
        let Some(candidate) = self.candidates.get_mut(addr) else { return false };
        candidate.measurement = Measurement::Done;
        match rtt {
            Some(_) => candidate.peer.rtt = rtt,
            None => candidate.fail(now),
        }
        candidate.rank(context.own_addr.ip(), &context.config, scale);
        true
    }

    /// Has a link's latest round trip count for its peer from the next ranking on.
    pub(super) fn note_link_rtt(&mut self, id: LinkId) {
        if let Some(connection) = self.connections.get(&id).filter(|open| open.listens)
            && let Some(rtt) = connection.link.rtt
            && let Some(candidate) = self.candidates.get_mut(connection.link.addr)
        {
            candidate.note_rtt(rtt);
        }
    }

    /// Costs are worked out again from time to time, since a routing table changes.
    pub fn rerank_if_due(&mut self, now: Instant, context: &Context) {
        if is_due(&mut self.next_rerank, now, context.config.rerank_interval) {
            self.rerank(context);
        }
    }

    /// Returns true if the peer is a new candidate.
    pub(super) fn learn(
        &mut self,
        now: Instant,
        peer: Peer,
        source: Source,
        context: &mut Context,
    ) -> bool {
        let addr = peer.addr;
        let is_self = addr == context.own_addr || addr == context.config.listen;
        if is_self || !may_dial(addr, context.config.allow_private) {
            return false;
        }
        let is_new = self.candidates.get_mut(addr).is_none();
        let lacks_data = context.config.require_data && peer.data.is_none();
        if (is_new && lacks_data) || (!is_new && source == Source::Hearsay) {
            return false;
        }
        let scale = self.candidates.scale;
        let candidate = self.candidates.note(now, peer, source, context.rng.random());
        candidate.rank(context.own_addr.ip(), &context.config, scale);
        if is_new {
            self.mark_connected(addr);
            self.candidates.trim();
        }
        is_new
    }

    pub(super) fn mark_connected(&mut self, addr: SocketAddr) {
        if let Some(candidate) = self.candidates.get_mut(addr) {
            candidate.connected = self
                .connections
                .values()
                .any(|connection| connection.listens && connection.link.addr == addr);
        }
    }

    pub(super) fn rerank(&mut self, context: &Context) {
        self.candidates.rank_all(context.own_addr.ip(), &context.config);
        for connection in self.connections.values_mut() {
            connection.link.distance_km =
                self.candidates.distance_km(context.own_addr.ip(), connection.link.addr);
            if let Some(candidate) = self.candidates.get_mut(connection.link.addr) {
                connection.cost = candidate.cost;
            }
        }
    }
}
