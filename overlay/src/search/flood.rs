//! Flooded queries and their hits: plain Gnutella, and SAOIBD's two stages.

use std::{sync::Arc, time::Instant};

use nearpeer_wire::{
    gnutella::{Body, Guid, Hit, Message, Query, QueryResult},
    keywords::Keywords,
};

use super::{RESULTS_PER_HIT, Routes, Search};
use crate::{
    LinkId, Role, SearchHit,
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
        let answered = self.answer(from, message, &query.text, context);
        // In SAOIBD a node that has the resource does not pass the query on.
        if context.is_ultrapeer() && !(answered && query.two_stage) {
            let onward = Message {
                ttl: message.ttl.saturating_sub(1),
                hops: message.hops.saturating_add(1),
                ..message.clone()
            };
            spread(Some(from), &onward, query.two_stage, routes, context);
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
                for QueryResult { name, size, hash, .. } in hit.results.iter().cloned() {
                    let found = SearchHit { name, size, hash, addr: hit.addr, hops, via };
                    self.running.report(search, found, context);
                }
            }
        }
        true
    }

    /// Returns true if any item matched.
    fn answer(&self, from: LinkId, query: &Message, text: &str, context: &mut Context) -> bool {
        let Some(keywords) = Keywords::new(text) else { return false };
        let results: Vec<_> = self
            .library
            .find(&keywords)
            .take(RESULTS_PER_HIT)
            .map(|(index, item)| QueryResult {
                index,
                name: item.name.clone(),
                size: item.size,
                hash: Some(item.hash),
            })
            .collect();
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
        let ttl = query.hops.saturating_add(2);
        let body = Body::Hit(Arc::new(hit));
        context.send(from, Message { guid: query.guid, ttl, hops: 0, body });
        true
    }
}

/// Floods a query of this node's own.
pub(super) fn start(guid: Guid, query: Query, routes: &impl Routes, context: &mut Context) {
    let two_stage = query.two_stage;
    let message = Message { guid, ttl: u8::MAX, hops: 0, body: Body::Query(Arc::new(query)) };
    spread(None, &message, two_stage, routes, context);
}

/// Sends a query on every link that it should take, with its reach cut to this node's own TTL.
fn spread(
    from: Option<LinkId>,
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

    for neighbour in routes.neighbours().filter(|neighbour| Some(neighbour.link) != from) {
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
