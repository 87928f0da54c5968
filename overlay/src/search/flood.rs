//! Flooded queries and their hits: plain Gnutella, and SAOIBD's two stages.

use std::{sync::Arc, time::Instant};

use nearpeer_wire::{
    gnutella::{Body, Guid, Hit, Message, Query, QueryResult},
    keywords::routing::Lookup,
};

use super::{Neighbour, RESULTS_PER_HIT, Routes, Search};
use crate::{
    LinkId, Role, SearchHit, Servent,
    common::{context::Context, seen::Origin, ttl::forward_reply},
};

impl Search {
    pub fn handle_query(
        &mut self,
        now: Instant,
        from: LinkId,
        message: &Message,
        query: &Query,
        routes: &impl Routes,
        context: &mut Context,
    ) {
        if !self.seen.insert(now, message.guid, Origin::Link(from)) {
            return;
        }
        let answered = self.answer(from, message, query, context);
        // In SAOIBD a node that has the resource does not pass the query on.
        if context.is_ultrapeer() && !(answered && query.two_stage) {
            let onward = Message {
                ttl: message.ttl.saturating_sub(1),
                hops: message.hops.saturating_add(1),
                ..message.clone()
            };
            self.spread(Some(from), &onward, query, routes, context);
        }
    }

    /// Returns true if the hit answers a query that started here or passed through.
    pub fn handle_hit(
        &mut self,
        message: &Message,
        hit: &Hit,
        routes: &impl Routes,
        context: &mut Context,
    ) -> bool {
        match self.seen.origin(&message.guid) {
            None => return false,
            Some(Origin::Link(back)) => {
                if routes.is_open(back)
                    && let Some(reply) = forward_reply(&context.config, message)
                {
                    context.send(back, reply);
                }
            }
            Some(Origin::Here) => {
                let Some((search, via)) = self.running.by_flood(message.guid) else { return false };
                let hops = message.hops.saturating_add(1);
                for QueryResult { index, name, size, hash, sha1 } in hit.results.iter().cloned() {
                    let servent =
                        Some(Servent { id: hit.servent, index, firewalled: hit.firewalled });
                    let found =
                        SearchHit { name, size, hash, sha1, addr: hit.addr, hops, via, servent };
                    self.running.report(search, found, context);
                }
            }
        }
        true
    }

    /// Returns true if any item matched.
    fn answer(
        &self,
        from: LinkId,
        message: &Message,
        query: &Query,
        context: &mut Context,
    ) -> bool {
        let results = self.library.answer(query, RESULTS_PER_HIT);
        if results.is_empty() {
            return false;
        }
        let hit = Hit {
            addr: context.own_addr,
            servent: context.id,
            firewalled: context.is_firewalled(),
            results,
            relayed: None,
        };
        let ttl = message.hops.saturating_add(2);
        let body = Body::Hit(Arc::new(hit));
        context.send(from, Message { guid: message.guid, ttl, hops: 0, body });
        true
    }

    /// Floods a query of this node's own.
    pub(super) fn start_flood(
        &self,
        guid: Guid,
        query: Query,
        routes: &impl Routes,
        context: &mut Context,
    ) {
        let query = Arc::new(query);
        let message = Message { guid, ttl: u8::MAX, hops: 0, body: Body::Query(query.clone()) };
        self.spread(None, &message, &query, routes, context);
    }

    /// Sends a query on every link that it should take, with its reach cut to this node's own TTL.
    fn spread(
        &self,
        from: Option<LinkId>,
        message: &Message,
        query: &Query,
        routes: &impl Routes,
        context: &mut Context,
    ) {
        let lookup = self.tables.has_leaves().then(|| Lookup::new(query));
        let wanted = |neighbour: Neighbour| {
            Some(neighbour.link) != from
                && lookup.as_ref().is_none_or(|lookup| self.tables.lets_through(lookup, neighbour))
        };
        spread(wanted, message, query.two_stage, routes, context);
    }
}

/// Sends a query to the `wanted` neighbours, as far as its stage and its TTL allow.
fn spread(
    wanted: impl Fn(Neighbour) -> bool,
    query: &Message,
    two_stage: bool,
    routes: &impl Routes,
    context: &mut Context,
) {
    let config = &context.config;
    let remaining = |reach: u8| query.ttl.min(reach.saturating_sub(query.hops));
    let plain_ttl = remaining(config.ttl);
    let own_ttl = if two_stage { remaining(config.domain_ttl) } else { plain_ttl };
    let second_stage = two_stage && query.hops >= config.flood_hops;

    for neighbour in routes.neighbours().filter(|neighbour| wanted(*neighbour)) {
        let ttl = if neighbour.role == Role::Leaf {
            // The last ultrapeer that a query reaches still searches on behalf of its leaves.
            1
        } else if own_ttl == 0 || (second_stage && !routes.second_stage_takes(neighbour.link)) {
            continue;
        } else if neighbour.is_nearpeer {
            own_ttl
        } else {
            // Another program would flood for all of the longer TTL, or drop the link over it.
            plain_ttl.max(1)
        };
        context.send(neighbour.link, Message { ttl, ..query.clone() });
    }
}
