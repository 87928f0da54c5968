//! This node's own searches, and what each has found.

use std::{
    collections::{BTreeMap, HashSet},
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_wire::gnutella::Guid;

use crate::{Event, SearchHit, SearchId, Via, common::context::Context};

const MAX_SEARCHES: usize = 64;
pub const HITS_PER_SEARCH: usize = 2000;
const SEARCH_LIFE: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct RunningSearches(BTreeMap<SearchId, RunningSearch>);

struct RunningSearch {
    started: Instant,
    text: Arc<str>,
    /// The id and the kind of its flood, once that has started.
    flood: Option<(Guid, Via)>,
    /// When to flood, unless something has been found by then.
    flood_at: Option<Instant>,
    reported: HashSet<(SocketAddr, Arc<str>, u64)>,
}

impl RunningSearches {
    /// Adds a search. At the limit, the oldest ends.
    pub fn insert(&mut self, now: Instant, id: SearchId, text: Arc<str>) {
        self.0.retain(|_, search| now < search.started + SEARCH_LIFE);
        if self.0.len() >= MAX_SEARCHES
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, search)| search.started)
        {
            self.0.remove(&oldest);
        }
        let reported = HashSet::new();
        let search = RunningSearch { started: now, text, flood: None, flood_at: None, reported };
        self.0.insert(id, search);
    }

    pub fn flood_unless_found(&mut self, id: SearchId, at: Instant) {
        if let Some(search) = self.0.get_mut(&id) {
            search.flood_at = Some(at);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.values().filter_map(|search| search.flood_at).min()
    }

    /// The searches whose time to flood has come. Each is returned once.
    pub fn take_due(&mut self, now: Instant) -> Vec<SearchId> {
        let mut due = Vec::new();
        for (id, search) in &mut self.0 {
            if search.flood_at.take_if(|at| now >= *at).is_some() {
                due.push(*id);
            }
        }
        due
    }

    /// Notes that a search floods under `guid`, and returns its text.
    pub fn begin_flood(&mut self, id: SearchId, guid: Guid, via: Via) -> Option<String> {
        let search = self.0.get_mut(&id)?;
        search.flood = Some((guid, via));
        Some(search.text.to_string())
    }

    /// The search that flooded under `guid`, and how.
    pub fn by_flood(&self, guid: Guid) -> Option<(SearchId, Via)> {
        self.0.iter().find_map(|(id, search)| match search.flood {
            Some((flood, via)) if flood == guid => Some((*id, via)),
            _ => None,
        })
    }

    /// Tells the application of a hit, once.
    pub fn report(&mut self, id: SearchId, hit: SearchHit, context: &mut Context) {
        let Some(search) = self.0.get_mut(&id) else { return };
        // Nodes behind one firewall may all name the same address.
        if hit.addr == context.own_addr && !hit.servent.is_some_and(|servent| servent.firewalled) {
            return;
        }
        search.flood_at = None;
        if search.reported.len() < HITS_PER_SEARCH
            && search.reported.insert((hit.addr, hit.name.clone(), hit.size))
        {
            context.emit(Event::Hit(id, hit));
        }
    }
}
