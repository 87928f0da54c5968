//! Pings, pongs and UADVs: keeping links alive, and hearing of other ultrapeers.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use rand::seq::{IteratorRandom, SliceRandom};

use super::{Discovery, LinkEnd, LinkId, Overlay, Role, candidates::Source, seen::Origin};
use crate::{
    Metric, Peer,
    routing::distance_cost,
    wire::gnutella::{Body, Message, Ping, Pong},
};

/// Peers in an `X-Try` list, or in the answer to a ping.
const RECOMMENDED: usize = 10;
/// The most peers taken from one `X-Try` list.
pub(super) const MAX_HEARSAY: usize = 32;
const SILENT_PINGS: u32 = 3;
const LEAST_SILENCE: Duration = Duration::from_secs(10);

impl Overlay {
    /// Ultrapeers known at first hand, for a peer at `asker`: those nearest to it.
    pub(super) fn recommend(&mut self, now: Instant, asker: SocketAddr) -> Vec<Peer> {
        let mut known: Vec<_> = self
            .candidates
            .iter()
            .filter(|c| c.can_recommend(now) && c.peer.addr != asker)
            .collect();
        known.shuffle(&mut self.rng);
        if self.config.revise {
            let from = (asker.ip(), self.candidates.locator.locate(asker.ip()));
            known.sort_by_cached_key(|c| distance_cost(from, (c.peer.addr.ip(), c.location), None));
        }
        known.iter().take(RECOMMENDED).map(|candidate| candidate.peer.clone()).collect()
    }

    fn own_pong(&self, advertisement: bool) -> Body {
        Body::Pong(Pong {
            addr: self.own_addr,
            files: self.library.files(),
            kilobytes: self.library.kilobytes(),
            ultrapeer: self.config.role == Role::Ultrapeer,
            metric: Some(self.metric()),
            advertisement,
        })
    }

    /// Drops the silent links and pings the rest. One of them is asked for more peers as well.
    pub(super) fn ping_links(&mut self, now: Instant) {
        let patience = (self.config.ping_interval * SILENT_PINGS).max(LEAST_SILENCE);
        for id in self.up_links(|connection| now >= connection.since + patience) {
            self.end(now, id, LinkEnd::Silent);
        }
        let asked =
            self.up_links(|c| c.link.role == Role::Ultrapeer).into_iter().choose(&mut self.rng);
        let asks = self.config.discovery == Discovery::Advertise || self.config.role == Role::Leaf;
        for id in self.up_links(|_| true) {
            let ttl = if asks && Some(id) == asked { self.config.ttl } else { 1 };
            let guid = self.new_guid();
            self.send(id, Message { guid, ttl, hops: 0, body: Body::Ping(Ping {}) });
        }
    }

    /// Floods a call for links, unless one went out lately.
    pub(super) fn seek_links(&mut self, now: Instant) {
        if self.config.role == Role::Leaf
            || self.sought.is_some_and(|at| now < at + self.config.ping_interval)
        {
            return;
        }
        self.sought = Some(now);
        let body = match self.config.discovery {
            Discovery::Advertise => self.own_pong(true),
            Discovery::FloodPings => Body::Ping(Ping {}),
        };
        let guid = self.new_guid();
        self.seen.note(now, guid, Origin::Here);
        self.flood_to_ultrapeers(None, &Message { guid, ttl: self.config.ttl, hops: 0, body });
    }

    /// An ordinary servent would take a UADV for a stray pong, so it gets none.
    fn flood_to_ultrapeers(&mut self, except: Option<LinkId>, message: &Message) {
        let is_ping = matches!(message.body, Body::Ping(_));
        for id in
            self.up_links(|c| c.link.role == Role::Ultrapeer && (is_ping || c.link.id.is_some()))
        {
            if Some(id) != except {
                self.send(id, message.clone());
            }
        }
    }

    pub(super) fn on_ping(&mut self, now: Instant, from: LinkId, message: &Message) {
        let Some(asker) = self.connections.get(&from).map(|connection| connection.link.addr) else {
            return;
        };
        let wants_more = message.ttl > 1 && self.config.role == Role::Ultrapeer;
        if self.config.discovery == Discovery::FloodPings && (wants_more || message.hops > 0) {
            if !self.seen.note(now, message.guid, Origin::Link(from)) {
                return;
            }
            if let Some(onward) = self.onward(message) {
                self.flood_to_ultrapeers(Some(from), &onward);
            }
        }
        let reply = |hops, body| Message {
            guid: message.guid,
            ttl: message.hops.saturating_add(1),
            hops,
            body,
        };
        self.send(from, reply(0, self.own_pong(false)));
        if wants_more && message.hops == 0 {
            for Peer { addr, metric, .. } in self.recommend(now, asker) {
                let metric = Some(metric);
                let pong = Pong {
                    addr,
                    files: 0,
                    kilobytes: 0,
                    ultrapeer: true,
                    metric,
                    advertisement: false,
                };
                self.send(from, reply(1, Body::Pong(pong)));
            }
        }
    }

    pub(super) fn on_pong(&mut self, now: Instant, from: LinkId, message: &Message, pong: Pong) {
        let Some(connection) = self.connections.get_mut(&from) else { return };
        let from_leaf = connection.link.role == Role::Leaf;
        let mut peer =
            Peer { metric: pong.metric.unwrap_or(Metric::NEUTRAL), ..Peer::new(pong.addr) };
        let mut source = Source::Hearsay;
        if message.hops == 0 {
            connection.link.metric = peer.metric;
            if connection.listens {
                (peer.addr, source) = (connection.link.addr, Source::Direct);
            }
        }
        if pong.advertisement {
            if from_leaf || !self.seen.note(now, message.guid, Origin::Link(from)) {
                return;
            }
            if let Some(onward) = self.onward(message) {
                self.flood_to_ultrapeers(Some(from), &onward);
            }
        } else if let Some(Origin::Link(back)) = self.seen.origin(&message.guid) {
            self.pass_back(back, message);
        }
        if pong.ultrapeer && self.learn(now, peer, source) {
            self.review(now);
        }
    }
}
