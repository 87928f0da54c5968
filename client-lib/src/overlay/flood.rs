//! Flooded queries and their hits: plain Gnutella, and SAOIBD's two stages.

use std::{sync::Arc, time::Instant};

use super::{
    Action, LinkId, Overlay, Role, SearchHit, candidates::Source, keywords::Keywords, seen::Origin,
};
use crate::{
    Peer,
    wire::gnutella::{Body, Guid, Hit, Message, Query, QueryResult},
};

/// With the longest names, this many still fit one message.
const RESULTS_PER_HIT: usize = 100;

impl Overlay {
    pub(super) fn start_flood(&mut self, now: Instant, guid: Guid, query: Query) {
        self.seen.note(now, guid, Origin::Here);
        let two_stage = query.two_stage;
        self.spread(
            None,
            &Message { guid, ttl: u8::MAX, hops: 0, body: Body::Query(Arc::new(query)) },
            two_stage,
        );
    }

    pub(super) fn on_query(
        &mut self,
        now: Instant,
        from: LinkId,
        message: &Message,
        query: &Query,
    ) {
        if !self.seen.note(now, message.guid, Origin::Link(from)) {
            return;
        }
        let answered = self.answer_query(from, message, &query.text);
        if self.config.role == Role::Ultrapeer && !(answered && query.two_stage) {
            let (ttl, hops) = (message.ttl.saturating_sub(1), message.hops.saturating_add(1));
            self.spread(Some(from), &Message { ttl, hops, ..message.clone() }, query.two_stage);
        }
    }

    /// Sends a query on every link that it should take, with its reach cut to this node's own TTL.
    fn spread(&mut self, from: Option<LinkId>, query: &Message, two_stage: bool) {
        let left_of = |reach: u8| query.ttl.min(reach.saturating_sub(query.hops));
        let ttl = left_of(if two_stage { self.config.domain_ttl } else { self.config.ttl });
        let domains =
            self.domains.as_ref().filter(|_| two_stage && query.hops >= self.config.flood_hops);
        for (id, connection) in
            self.connections.iter().filter(|(id, c)| c.is_up() && Some(**id) != from)
        {
            let ttl = match &connection.link {
                // The last ultrapeer that a query reaches still searches on behalf of its leaves.
                link if link.role == Role::Leaf => 1,
                _ if ttl == 0 || domains.is_some_and(|domains| !domains.admits(*id)) => continue,
                // An ordinary servent would flood for all of the longer TTL, or take offence at it.
                link if link.id.is_none() => left_of(self.config.ttl).max(1),
                _ => ttl,
            };
            self.out.push_back(Action::Send(*id, Message { ttl, ..query.clone() }));
        }
    }

    /// Whether anything matched.
    fn answer_query(&mut self, from: LinkId, message: &Message, text: &str) -> bool {
        let Some(keywords) = Keywords::new(text) else { return false };
        let results: Vec<_> = (self.library.find(&keywords).take(RESULTS_PER_HIT))
            .map(|(index, item)| QueryResult {
                index,
                name: item.name.clone(),
                size: item.size,
                hash: Some(item.hash),
            })
            .collect();
        let found = !results.is_empty();
        if found {
            let hit = Hit { addr: self.own_addr, servent: self.id, results, relayed: None };
            let (guid, ttl) = (message.guid, message.hops.saturating_add(2));
            self.send(from, Message { guid, ttl, hops: 0, body: Body::Hit(Arc::new(hit)) });
        }
        found
    }

    pub(super) fn on_hit(&mut self, now: Instant, message: &Message, hit: &Hit) {
        match self.seen.origin(&message.guid) {
            None => return,
            Some(Origin::Link(back)) => self.pass_back(back, message),
            Some(Origin::Here) => {
                let Some((search, via)) = self.searches.flooding(message.guid) else { return };
                let (addr, hops) = (hit.addr, message.hops.saturating_add(1));
                for QueryResult { name, size, hash, .. } in hit.results.iter().cloned() {
                    self.report(search, SearchHit { name, size, hash, addr, hops, via });
                }
            }
        }
        if self.learn(now, Peer::new(hit.addr), Source::Hearsay) {
            self.review(now);
        }
    }
}
