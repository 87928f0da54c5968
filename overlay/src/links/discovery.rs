//! Pings, pongs and ultrapeer advertisements (UADVs): keeping links alive, and hearing of other
//! ultrapeers.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    Metric, Peer,
    gnutella::{Body, Message, Ping, Pong},
};
use rand::seq::{IteratorRandom, SliceRandom};

use super::{Links, candidates::Source, connection::Connection};
use crate::{
    Config, Discovery, LinkId, Role,
    common::{
        context::Context,
        is_due,
        seen::Origin,
        ttl::{forward_reply, forward_request},
    },
    routing::distance_cost,
};

/// Peers in an `X-Try` list, or in the answer to a ping.
const RECOMMENDED: usize = 10;
/// A link is given up after this many ping intervals without a message.
const SILENT_PINGS: u32 = 3;
const LEAST_SILENCE: Duration = Duration::from_secs(10);
/// gtk-gnutella counts 20 seconds of silence as a missed ping, and soon ends such a link.
const KEEP_ALIVE: Duration = Duration::from_secs(14);

impl Links {
    /// Returns true once every ping interval.
    pub fn is_ping_due(&mut self, now: Instant, config: &Config) -> bool {
        is_due(&mut self.next_ping, now, config.ping_interval)
    }

    /// The links whose other side has stopped answering.
    pub fn silent(&self, now: Instant, config: &Config) -> Vec<LinkId> {
        let patience = (config.ping_interval * SILENT_PINGS).max(LEAST_SILENCE);
        self.links_where(|connection| now >= connection.since + patience)
    }

    /// Pings every link that [`keep_alive`](Self::keep_alive) does not ping more often. One of them is asked for more peers as well.
    pub fn ping_all(&mut self, now: Instant, context: &mut Context) {
        let ultrapeers = self.links_where(|connection| connection.link.role == Role::Ultrapeer);
        let asked = ultrapeers.into_iter().choose(&mut context.rng);
        let asks = context.config.discovery == Discovery::Advertise || !context.is_ultrapeer();
        let asked = asked.filter(|_| asks);
        for (&id, connection) in self.connections.iter_mut().filter(|(_, open)| open.is_up()) {
            if Some(id) == asked {
                ping(now, id, connection, context.config.ttl, context);
            } else if !needs_keep_alive(connection) || context.config.ping_interval < KEEP_ALIVE {
                ping(now, id, connection, 1, context);
            }
        }
    }

    pub fn next_keep_alive(&self) -> Option<Instant> {
        let foreign = self.connections.values().filter(|open| needs_keep_alive(open));
        foreign.map(|connection| connection.pinged + KEEP_ALIVE).min()
    }

    /// Pings the links to other programs that have gone without for too long.
    pub fn keep_alive(&mut self, now: Instant, context: &mut Context) {
        for (&id, connection) in &mut self.connections {
            if needs_keep_alive(connection) && now >= connection.pinged + KEEP_ALIVE {
                ping(now, id, connection, 1, context);
            }
        }
    }

    pub fn handle_ping(
        &mut self,
        now: Instant,
        from: LinkId,
        ping: &Message,
        context: &mut Context,
    ) {
        let Some(connection) = self.connections.get(&from) else { return };
        let asker = connection.link.addr;
        let wants_more = ping.ttl > 1 && context.is_ultrapeer();
        if context.config.discovery == Discovery::FloodPings && (wants_more || ping.hops > 0) {
            if !self.seen.insert(now, ping.guid, Origin::Link(from)) {
                return;
            }
            self.relay(from, ping, context);
        }
        let reply = |hops, pong| Message {
            guid: ping.guid,
            ttl: ping.hops.saturating_add(1),
            hops,
            body: Body::Pong(pong),
        };
        context.send(from, reply(0, self.own_pong(context)));
        if wants_more && ping.hops == 0 {
            for peer in self.recommend(now, asker, context) {
                let pong = Pong {
                    addr: peer.addr,
                    files: 0,
                    kilobytes: 0,
                    ultrapeer: true,
                    metric: Some(peer.metric),
                    advertisement: false,
                };
                context.send(from, reply(1, pong));
            }
        }
    }

    /// Returns true if the pong may lead to a link.
    pub fn handle_pong(
        &mut self,
        now: Instant,
        from: LinkId,
        message: &Message,
        pong: Pong,
        context: &mut Context,
    ) -> bool {
        if let Some(connection) = self.connections.get_mut(&from)
            && connection.timed_ping.take_if(|guid| *guid == message.guid).is_some()
        {
            connection.link.rtt = Some(now.saturating_duration_since(connection.pinged));
            self.note_link_rtt(from);
        }
        let Some(connection) = self.connections.get_mut(&from) else { return false };
        let (link_addr, from_leaf) = (connection.link.addr, connection.link.role == Role::Leaf);
        let mut peer = Peer::new(pong.addr);
        peer.metric = pong.metric.unwrap_or(Metric::NEUTRAL);
        let mut source = Source::Hearsay;
        // Some programs replay other hosts' pongs with no hop counted. A nearpeer node never does,
        // and behind a NAT it may not know its address.
        let is_about_link = peer.addr == link_addr || connection.link.id.is_some();
        if message.hops == 0 && is_about_link {
            connection.link.metric = peer.metric;
            if connection.listens {
                peer.addr = connection.link.addr;
                source = Source::Direct;
            }
        }
        if pong.advertisement {
            connection.last_advertised = Some(peer.addr);
            if from_leaf || !self.seen.insert(now, message.guid, Origin::Link(from)) {
                return false;
            }
            self.relay(from, message, context);
            self.note_advertiser(now, &peer);
        } else if let Some(Origin::Link(back)) = self.seen.origin(&message.guid)
            && self.is_open(back)
            && let Some(reply) = forward_reply(&context.config, message)
        {
            context.send(back, reply);
        }
        // A leaf's size may be a power of two by chance, but its handshake has given its role.
        let is_ultrapeer = pong.ultrapeer && !(from_leaf && peer.addr == link_addr);
        let is_new = is_ultrapeer && self.learn(now, peer, source, context);
        let is_short_of_links = self.next_review.is_some();
        is_new || (pong.advertisement && is_short_of_links)
    }

    /// Floods a request for links, unless one went out within the last ping interval.
    pub(super) fn request_links(&mut self, now: Instant, context: &mut Context) {
        let too_soon = self.last_request.is_some_and(|at| now < at + context.config.ping_interval);
        if !context.is_ultrapeer() || too_soon {
            return;
        }
        self.last_request = Some(now);
        let body = match context.config.discovery {
            Discovery::Advertise => {
                Body::Pong(Pong { advertisement: true, ..self.own_pong(context) })
            }
            Discovery::FloodPings => Body::Ping(Ping {}),
        };
        let guid = context.new_guid();
        self.seen.insert(now, guid, Origin::Here);
        let request = Message { guid, ttl: context.config.ttl, hops: 0, body };
        self.flood_to_ultrapeers(None, &request, context);
    }

    /// Of the ultrapeers known at first hand, those nearest to `asker`.
    pub(super) fn recommend(
        &self,
        now: Instant,
        asker: SocketAddr,
        context: &mut Context,
    ) -> Vec<Peer> {
        let mut known: Vec<_> = self
            .candidates
            .iter()
            .filter(|candidate| candidate.can_recommend(now) && candidate.peer.addr != asker)
            .collect();
        known.shuffle(&mut context.rng);
        if context.config.revise {
            let from = (asker.ip(), self.candidates.locator.locate(asker.ip()));
            known.sort_by_cached_key(|candidate| {
                distance_cost(from, (candidate.peer.addr.ip(), candidate.location), None)
            });
        }
        known.iter().take(RECOMMENDED).map(|candidate| candidate.peer.clone()).collect()
    }

    fn own_pong(&self, context: &Context) -> Pong {
        Pong {
            addr: context.own_addr,
            files: self.profile.files,
            kilobytes: self.profile.kilobytes,
            ultrapeer: context.is_ultrapeer(),
            metric: Some(self.own_metric(&context.config)),
            advertisement: false,
        }
    }

    fn relay(&self, from: LinkId, request: &Message, context: &mut Context) {
        if let Some(onward) = forward_request(&context.config, request) {
            self.flood_to_ultrapeers(Some(from), &onward, context);
        }
    }

    /// Other Gnutella programs would take a UADV for a stray pong, so they get none.
    fn flood_to_ultrapeers(
        &self,
        except: Option<LinkId>,
        message: &Message,
        context: &mut Context,
    ) {
        let is_ping = matches!(message.body, Body::Ping(_));
        for (id, link) in self.established() {
            let understands = is_ping || link.id.is_some();
            if link.role == Role::Ultrapeer && understands && Some(id) != except {
                context.send(id, message.clone());
            }
        }
    }
}

fn needs_keep_alive(connection: &Connection) -> bool {
    connection.is_up() && connection.link.id.is_none()
}

fn ping(now: Instant, id: LinkId, connection: &mut Connection, ttl: u8, context: &mut Context) {
    connection.pinged = now;
    let guid = context.new_guid();
    // Other programs answer a ping for more peers whenever they have some.
    connection.timed_ping = (ttl == 1 || connection.link.id.is_some()).then_some(guid);
    context.send(id, Message { guid, ttl, hops: 0, body: Body::Ping(Ping {}) });
}
