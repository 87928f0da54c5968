//! What the driver reports, handed to the part that it concerns.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    gnutella::{Body, Handshake, Message},
    zp2p::{ZoneBody, ZoneMessage},
};

use super::Overlay;
use crate::{
    LinkEnd, LinkId,
    links::{Admission, SPLICED_BYE},
};

impl Overlay {
    /// Another node has connected. `None` asks the driver to close the connection at once.
    pub fn handle_incoming(&mut self, now: Instant, from: SocketAddr) -> Option<LinkId> {
        self.links.handle_incoming(now, from, &mut self.context)
    }

    /// An [`Action::Connect`] has succeeded.
    pub fn handle_connected(&mut self, now: Instant, link: LinkId) {
        self.links.handle_connected(now, link, &mut self.context);
    }

    /// One block of the handshake has arrived.
    pub fn handle_handshake(&mut self, now: Instant, link: LinkId, block: Handshake) {
        if !self.links.is_open(link) {
            return;
        }
        if self.links.is_established(link) {
            self.close(now, link, LinkEnd::Misbehaved);
        } else if self.links.handle_handshake(now, link, &block, &mut self.context) {
            self.on_link_up(now, link);
        }
        self.links.add_recommended(now, &block.try_peers, &mut self.context);
        self.review_links(now);
    }

    /// A message has arrived.
    pub fn handle_message(&mut self, now: Instant, from: LinkId, message: Message) {
        match self.links.admit(now, from, &message.body, &self.context.config) {
            Admission::Handle => {}
            Admission::Ignore => return,
            Admission::Close => return self.handle_closed(now, from, LinkEnd::Misbehaved),
        }
        match &message.body {
            Body::Ping(_) => self.links.handle_ping(now, from, &message, &mut self.context),
            Body::Pong(pong) => {
                if self.links.handle_pong(now, from, &message, *pong, &mut self.context) {
                    self.review_links(now);
                }
            }
            Body::Query(query) => {
                let (search, routes, context) = self.search_part();
                search.handle_query(now, from, &message, query, &routes, context);
            }
            Body::Hit(hit) => {
                let (search, routes, context) = self.search_part();
                let was_asked_for = search.handle_hit(&message, hit, &routes, context);
                if was_asked_for {
                    search.pushes.note_hit(now, hit.servent, from, message.hops, &routes);
                }
                if was_asked_for
                    && !hit.firewalled
                    && self.links.add_hearsay(now, hit.addr, &mut self.context)
                {
                    self.review_links(now);
                }
            }
            Body::Push(push) => {
                let (search, routes, context) = self.search_part();
                search.handle_push(now, from, &message, push, &routes, context);
            }
            Body::Table(update) => self.search.tables.handle_update(now, from, update),
            Body::Zone(zone_message) => self.on_zone_message(now, from, zone_message.clone()),
            Body::Domain(note) => {
                if let Some(domain) = &mut self.domain {
                    domain.handle_note(now, from, *note, &mut self.context);
                }
            }
            Body::App(body) => {
                let (messaging, around, context) = self.messaging_part();
                if messaging.handle(now, from, &message, body, &around, context).is_err() {
                    self.handle_closed(now, from, LinkEnd::Misbehaved);
                }
            }
            Body::Bye { code: SPLICED_BYE, .. } => {
                let introduced = self.links.introduced_by(from);
                self.close(now, from, LinkEnd::Bye);
                if let Some(addr) = introduced {
                    self.links.take_introduction(now, addr, &mut self.context);
                }
                self.review_links(now);
            }
            Body::Bye { .. } => self.handle_closed(now, from, LinkEnd::Bye),
            Body::Other { .. } => {}
        }
    }

    /// A dial failed, or a connection ended on the driver's side.
    pub fn handle_closed(&mut self, now: Instant, link: LinkId, why: LinkEnd) {
        self.close(now, link, why);
        self.review_links(now);
    }

    /// The outcome of an [`Action::Measure`]: `None` if the peer did not answer.
    pub fn handle_measurement(&mut self, now: Instant, addr: SocketAddr, rtt: Option<Duration>) {
        if self.links.handle_measurement(now, addr, rtt, &self.context) {
            self.review_links(now);
        }
    }

    /// Does whatever has fallen due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.links.close_stalled_handshakes(now, &mut self.context);
        for link in self.zone.handle_timeout(now, &mut self.context.out) {
            self.close(now, link, LinkEnd::Slow);
        }
        if let Some(domain) = &mut self.domain {
            domain.handle_timeout(now, &mut self.context);
        }
        let (search, routes, context) = self.search_part();
        search.handle_timeout(now, &routes, context);
        search.update_table(now, context);
        self.messaging.handle_timeout(now, &mut self.context);

        self.links.rerank_if_due(now, &self.context);
        if self.links.is_ping_due(now, &self.context.config) {
            for link in self.links.silent(now, &self.context.config) {
                self.close(now, link, LinkEnd::Silent);
            }
            self.links.ping_all(now, &mut self.context);
        }
        self.links.keep_alive(now, &mut self.context);
        self.review_links(now);
        let own_domain = self.domain().map(|domain| domain.id);
        if let Some(surplus) = self.links.revise_if_due(now, own_domain, &mut self.context) {
            self.close(now, surplus, LinkEnd::Swapped);
        }
    }

    fn on_zone_message(&mut self, now: Instant, from: LinkId, message: ZoneMessage) {
        let ZoneMessage { node, hops, body, .. } = message;
        let hops = u8::try_from(hops).unwrap_or(u8::MAX).saturating_add(1);
        let (search, routes, context) = self.search_part();
        match body {
            ZoneBody::Query(query) => {
                search.handle_border_query(now, from, (node, hops), &query, routes.zone, context);
            }
            ZoneBody::Hit(hit) => search.handle_border_hit(node, hops, hit, routes.zone, context),
            advertisement => {
                self.zone.handle(now, from, node, advertisement, &mut self.context.out);
            }
        }
    }
}
