//! Queries and their hits.

use std::{
    collections::{BTreeMap, HashSet},
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    Action, Event, LinkId, Overlay, Role, SearchHit, SearchId, candidates::Source,
    keywords::Keywords, seen::Origin,
};
use crate::{
    Peer,
    wire::gnutella::{Body, Hit, Message, Query, QueryResult},
};

const MAX_QUERY_BYTES: usize = 256;
/// With the longest names, this many still fit one message.
const RESULTS_PER_HIT: usize = 100;
const MAX_SEARCHES: usize = 64;
const HITS_PER_SEARCH: usize = 2000;
const SEARCH_LIFE: Duration = Duration::from_secs(120);

/// This node's own searches, and what each has reported.
#[derive(Default)]
pub(super) struct Searches(BTreeMap<SearchId, Search>);

struct Search {
    started: Instant,
    reported: HashSet<(SocketAddr, Arc<str>, u64)>,
}

impl Searches {
    fn start(&mut self, now: Instant, id: SearchId) {
        self.0.retain(|_, search| now < search.started + SEARCH_LIFE);
        let oldest = self.0.iter().min_by_key(|(_, search)| search.started).map(|(id, _)| *id);
        if let Some(oldest) = oldest.filter(|_| self.0.len() >= MAX_SEARCHES) {
            self.0.remove(&oldest);
        }
        self.0.insert(id, Search { started: now, reported: HashSet::new() });
    }

    fn is_news(&mut self, id: SearchId, hit: &SearchHit) -> bool {
        self.0.get_mut(&id).is_some_and(|search| {
            search.reported.len() < HITS_PER_SEARCH
                && search.reported.insert((hit.addr, hit.name.clone(), hit.size))
        })
    }
}

impl Overlay {
    /// `None` where `words` holds nothing to search for.
    pub fn search(&mut self, now: Instant, words: &str) -> Option<SearchId> {
        let text =
            words[..words.floor_char_boundary(MAX_QUERY_BYTES)].replace(char::is_control, " ");
        Keywords::new(&text)?;
        let guid = self.new_guid();
        self.seen.note(now, guid, Origin::Here);
        self.searches.start(now, SearchId(guid));
        let body = Body::Query(Arc::new(Query { text, relayed: None }));
        for id in self.up_links(|_| true) {
            self.send(id, Message { guid, ttl: self.config.ttl, hops: 0, body: body.clone() });
        }
        Some(SearchId(guid))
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
        self.answer_query(from, message, &query.text);
        if self.config.role == Role::Leaf {
            return;
        }
        let onward = self.onward(message);
        // The last ultrapeer that a query reaches still searches on behalf of its leaves.
        let to_leaves = Message { ttl: 1, hops: message.hops.saturating_add(1), ..message.clone() };
        for id in self.up_links(|_| true).into_iter().filter(|id| *id != from) {
            match (self.connections.get(&id).map(|connection| connection.link.role), &onward) {
                (Some(Role::Leaf), _) => self.send(id, to_leaves.clone()),
                (_, Some(onward)) => self.send(id, onward.clone()),
                (_, None) => {}
            }
        }
    }

    fn answer_query(&mut self, from: LinkId, message: &Message, text: &str) {
        let Some(keywords) = Keywords::new(text) else { return };
        let results: Vec<_> = (self.library.find(&keywords).take(RESULTS_PER_HIT))
            .map(|(index, item)| QueryResult {
                index,
                name: item.name.clone(),
                size: item.size,
                hash: Some(item.hash),
            })
            .collect();
        if !results.is_empty() {
            let hit = Hit { addr: self.own_addr, servent: self.id, results, relayed: None };
            let (guid, ttl) = (message.guid, message.hops.saturating_add(2));
            self.send(from, Message { guid, ttl, hops: 0, body: Body::Hit(Arc::new(hit)) });
        }
    }

    pub(super) fn on_hit(&mut self, now: Instant, message: &Message, hit: &Hit) {
        match self.seen.origin(&message.guid) {
            None => return,
            Some(Origin::Link(back)) => self.pass_back(back, message),
            Some(Origin::Here) => {
                let (id, hops) = (SearchId(message.guid), message.hops.saturating_add(1));
                for QueryResult { name, size, hash, .. } in hit.results.iter().cloned() {
                    let found = SearchHit { name, size, hash, addr: hit.addr, hops };
                    if self.searches.is_news(id, &found) {
                        self.out.push_back(Action::Event(Event::Hit(id, found)));
                    }
                }
            }
        }
        if self.learn(now, Peer::new(hit.addr), Source::Hearsay) {
            self.review(now);
        }
    }
}
