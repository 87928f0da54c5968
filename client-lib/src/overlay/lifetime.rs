//! What follows when a connection opens, becomes a link, and ends.

use std::{net::SocketAddr, time::Instant};

use super::{
    Action, Event, LinkEnd, LinkId, Overlay, Role, connection::Connection,
    handshake::REST_IN_SWAPS, linking::FIRST_CACHE_WAIT, zone::Zone,
};
use crate::wire::gnutella::{Body, Message};

impl Overlay {
    /// A dial failed, or a connection ended on the driver's side.
    pub fn closed(&mut self, now: Instant, id: LinkId, why: LinkEnd) {
        self.end(now, id, why);
        self.review(now);
    }

    /// Says goodbye on every link, and takes no more.
    pub fn shutdown(&mut self, now: Instant) {
        (self.stopped, self.next_review) = (true, None);
        if let Some(mut domains) = self.domains.take() {
            domains.hand_over(&mut self.out);
        }
        // The byes say it all, where each closing link would otherwise set off withdrawals.
        self.zone =
            Zone::new(now, self.id, self.own_addr, self.config.role, self.config.zone_radius);
        while let Some(id) = self.connections.keys().next().copied() {
            self.end(now, id, LinkEnd::Shutdown);
        }
    }

    pub(super) fn open(&mut self, connection: Connection) -> LinkId {
        self.links_opened += 1;
        let id = LinkId(self.links_opened);
        self.connections.insert(id, connection);
        id
    }

    /// Lets the domain and the zone take in a new link, where its other side offered them.
    pub(super) fn extend_over(&mut self, now: Instant, id: LinkId) {
        let Some(Connection { link, listens, zone_radius, takes_domains, .. }) =
            self.connections.get(&id)
        else {
            return;
        };
        let joins_domain = *takes_domains && link.role == Role::Ultrapeer;
        if let Some(node) = link.id.filter(|_| *zone_radius > 0 && self.config.zone_radius > 0) {
            let addr = SocketAddr::new(link.addr.ip(), if *listens { link.addr.port() } else { 0 });
            self.zone.link_up(id, (node, addr, link.role), *zone_radius, &mut self.out);
        }
        if joins_domain {
            self.with_domains(now, |domains, rng| domains.link_up(now, id, rng));
        }
    }

    /// Forgets a connection, and has the driver close it.
    pub(super) fn end(&mut self, now: Instant, id: LinkId, why: LinkEnd) {
        let Some(connection) = self.connections.remove(&id) else { return };
        let farewell = match why {
            LinkEnd::Swapped => Some((200, "Found a closer peer")),
            LinkEnd::Shutdown => Some((200, "Shutting down")),
            LinkEnd::Misbehaved => Some((400, "Protocol error")),
            _ => None,
        };
        if let Some((code, text)) = farewell.filter(|_| connection.is_up() && connection.takes_bye)
        {
            let guid = self.new_guid();
            self.send(
                id,
                Message { guid, ttl: 1, hops: 0, body: Body::Bye { code, text: text.into() } },
            );
        }
        self.out.push_back(Action::Close(id));

        self.mark_connected(connection.link.addr);
        let known = connection.listens && (connection.link.outgoing || connection.is_up());
        if let Some(candidate) = self.candidates.get_mut(connection.link.addr).filter(|_| known) {
            match why {
                LinkEnd::Swapped | LinkEnd::Bye => {
                    candidate.not_before = now + self.config.swap_interval * REST_IN_SWAPS
                }
                LinkEnd::Duplicate | LinkEnd::Shutdown => {}
                _ => candidate.fail(now),
            }
        }
        if connection.is_up() {
            if self.ultrapeer_links() == 0 {
                self.cache_wait = FIRST_CACHE_WAIT;
            }
            self.out.push_back(Action::Event(Event::LinkDown(id, connection.link, why)));
            self.zone.link_down(now, id, &mut self.out);
            self.with_domains(now, |domains, _| domains.link_down(id));
        }
    }
}
