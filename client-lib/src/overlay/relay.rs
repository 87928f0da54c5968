//! Messages in and out: rates, dispatch, and the rules of TTL.

use std::time::Instant;

use rand::RngExt;

use super::{Action, LinkEnd, LinkId, Overlay, Role, rate::Rate};
use crate::wire::{
    gnutella::{Body, Guid, Message},
    zp2p::{ZoneBody, ZoneMessage},
};

// What one link may send. The excess is ignored, since an honest relay passes on others' floods.
const PINGS: Rate = Rate { per_second: 5, burst: 50 };
const PONGS: Rate = Rate { per_second: 50, burst: 500 };
const HITS: Rate = Rate { per_second: 100, burst: 1000 };
const QUERIES: Rate = Rate { per_second: 30, burst: 150 };
const LEAF_QUERIES: Rate = Rate { per_second: 2, burst: 20 };

// Ignoring one of these would leave the two sides' tables at odds, so the excess ends the link.
const ADVERTS: Rate = Rate { per_second: 2000, burst: 30_000 };
const FETCHES: Rate = Rate { per_second: 200, burst: 10_000 };

/// No reply travels farther, whatever TTL it claims.
pub(super) const MAX_REPLY_HOPS: u8 = 32;

impl Overlay {
    pub fn message(&mut self, now: Instant, from: LinkId, message: Message) {
        let Some(connection) = self.connections.get_mut(&from) else { return };
        if !connection.is_up() {
            return self.closed(now, from, LinkEnd::Misbehaved);
        }
        connection.since = now;
        let queries = if connection.link.role == Role::Leaf { LEAF_QUERIES } else { QUERIES };
        match &message.body {
            Body::Ping(_) if connection.pings.spend(now, PINGS) => {
                self.on_ping(now, from, &message)
            }
            Body::Pong(pong) if connection.pongs.spend(now, PONGS) => {
                self.on_pong(now, from, &message, *pong)
            }
            Body::Query(query) if connection.queries.spend(now, queries) => {
                self.on_query(now, from, &message, query);
            }
            Body::Hit(hit) if connection.hits.spend(now, HITS) => self.on_hit(now, &message, hit),
            Body::Zone(zone) if self.zone.carries(from) => {
                let ZoneMessage { node, hops, body, .. } = zone.clone();
                let hops = u8::try_from(hops).unwrap_or(u8::MAX).saturating_add(1);
                match body {
                    ZoneBody::Query(query) if connection.queries.spend(now, queries) => {
                        self.on_border_query(now, from, node, hops, &query);
                    }
                    ZoneBody::Hit(hit) if connection.hits.spend(now, HITS) => {
                        self.on_border_hit(node, hops, hit)
                    }
                    ZoneBody::Query(_) | ZoneBody::Hit(_) => {}
                    ZoneBody::Want if !connection.fetches.spend(now, FETCHES) => {
                        self.closed(now, from, LinkEnd::Misbehaved);
                    }
                    _ if !connection.adverts.spend(now, ADVERTS) => {
                        self.closed(now, from, LinkEnd::Misbehaved)
                    }
                    body => self.zone.handle(now, from, node, body, &mut self.out),
                }
            }
            Body::Domain(_) if !connection.adverts.spend(now, ADVERTS) => {
                self.closed(now, from, LinkEnd::Misbehaved)
            }
            Body::Domain(note) => {
                self.with_domains(now, |domains, _| domains.hear(now, from, *note))
            }
            Body::Bye { .. } => self.closed(now, from, LinkEnd::Bye),
            _ => {}
        }
    }

    pub(super) fn send(&mut self, to: LinkId, message: Message) {
        self.out.push_back(Action::Send(to, message));
    }

    /// A request as the next hop gets it, if it may go on. Its reach is cut to this node's own TTL.
    pub(super) fn onward(&self, message: &Message) -> Option<Message> {
        let hops = message.hops.saturating_add(1);
        let ttl = message.ttl.saturating_sub(1).min(self.config.ttl.saturating_sub(hops));
        (ttl > 0 && self.config.role == Role::Ultrapeer).then(|| Message {
            ttl,
            hops,
            ..message.clone()
        })
    }

    /// Sends a reply one hop along the way that its request came.
    pub(super) fn pass_back(&mut self, to: LinkId, message: &Message) {
        let may_go_on =
            message.ttl > 1 && message.hops < MAX_REPLY_HOPS && self.config.role == Role::Ultrapeer;
        if may_go_on && self.connections.contains_key(&to) {
            self.send(
                to,
                Message { ttl: message.ttl - 1, hops: message.hops + 1, ..message.clone() },
            );
        }
    }

    pub(super) fn new_guid(&mut self) -> Guid {
        let mut guid: Guid = self.rng.random();
        // The marks of a modern servent.
        (guid[8], guid[15]) = (0xff, 0);
        guid
    }
}
