//! This node's own searches: the zone table, then a bordercast, then a flood.

use std::{
    collections::{BTreeMap, HashSet},
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    Action, Event, Method, Overlay, SearchHit, SearchId, Via, keywords::Keywords, seen::Origin,
};
use crate::wire::gnutella::{Guid, Query};

const MAX_SEARCHES: usize = 64;
const HITS_PER_SEARCH: usize = 2000;
const SEARCH_LIFE: Duration = Duration::from_secs(120);

#[derive(Default)]
pub(super) struct Searches(BTreeMap<SearchId, Search>);

struct Search {
    started: Instant,
    text: Arc<str>,
    /// A flood needs an id of its own, or the nodes that saw the bordercast would drop it.
    flood: Option<(Guid, Via)>,
    /// When to flood, unless something has been found by then.
    widen_at: Option<Instant>,
    reported: HashSet<(SocketAddr, Arc<str>, u64)>,
}

impl Searches {
    fn start(&mut self, now: Instant, id: SearchId, text: Arc<str>) {
        self.0.retain(|_, search| now < search.started + SEARCH_LIFE);
        let oldest = self.0.iter().min_by_key(|(_, search)| search.started).map(|(id, _)| *id);
        if let Some(oldest) = oldest.filter(|_| self.0.len() >= MAX_SEARCHES) {
            self.0.remove(&oldest);
        }
        self.0.insert(
            id,
            Search { started: now, text, flood: None, widen_at: None, reported: HashSet::new() },
        );
    }

    /// The search that flooded under `guid`, and how.
    pub fn flooding(&self, guid: Guid) -> Option<(Guid, Via)> {
        let mut floods = self.0.iter().filter_map(|(id, search)| Some((id.0, search.flood?)));
        floods.find(|(_, (flood, _))| *flood == guid).map(|(id, (_, via))| (id, via))
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.values().filter_map(|search| search.widen_at).min()
    }
}

impl Overlay {
    /// `None` where `words` holds nothing to search for.
    pub fn search(&mut self, now: Instant, words: &str, method: Method) -> Option<SearchId> {
        let words = &words[..words.floor_char_boundary(Query::MAX_TEXT_BYTES)];
        let text: Arc<str> = words.replace(char::is_control, " ").into();
        let keywords = Keywords::new(&text)?;
        let id = SearchId(self.new_guid());
        self.searches.start(now, id, text.clone());
        if let Method::Domain | Method::Flood = method {
            self.flood_for(now, id, id.0, method == Method::Domain);
            return Some(id);
        }

        let found = self.zone.find(&keywords, self.id, HITS_PER_SEARCH);
        let limit = if method == Method::ZoneTable { 0 } else { self.config.bordercasts };
        self.seen.note(now, id.0, Origin::Here);
        let asked = found.is_empty() && self.ask_borders(now, id.0, text, limit);
        if let Some(search) = self.searches.0.get_mut(&id).filter(|_| method == Method::Auto) {
            search.widen_at = Some(if asked { now + self.config.search_step } else { now });
        }
        found.into_iter().for_each(|holding| self.report(id.0, holding.into_hit(0, Via::Zone)));
        self.widen_searches(now);
        Some(id)
    }

    pub(super) fn widen_searches(&mut self, now: Instant) {
        let due = self
            .searches
            .0
            .iter_mut()
            .filter_map(|(id, s)| s.widen_at.take_if(|at| now >= *at).and(Some(*id)));
        for id in due.collect::<Vec<_>>() {
            let guid = self.new_guid();
            self.flood_for(now, id, guid, self.config.domains.is_some());
        }
    }

    fn flood_for(&mut self, now: Instant, id: SearchId, guid: Guid, two_stage: bool) {
        let Some(search) = self.searches.0.get_mut(&id) else { return };
        search.flood = Some((guid, if two_stage { Via::Domain } else { Via::Flood }));
        let query = Query { text: search.text.to_string(), two_stage, relayed: None };
        self.start_flood(now, guid, query);
    }

    /// Tells the application of a hit, once.
    pub(super) fn report(&mut self, search: Guid, hit: SearchHit) {
        let id = SearchId(search);
        let Some(search) = self.searches.0.get_mut(&id).filter(|_| hit.addr != self.own_addr)
        else {
            return;
        };
        search.widen_at = None;
        if search.reported.len() < HITS_PER_SEARCH
            && search.reported.insert((hit.addr, hit.name.clone(), hit.size))
        {
            self.out.push_back(Action::Event(Event::Hit(id, hit)));
        }
    }
}
