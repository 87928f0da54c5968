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
/// No search lasts longer.
pub const SEARCH_LIFE: Duration = Duration::from_secs(30);
/// How long after its start a search is remembered, for hits that lost packets have held up.
const SEARCH_MEMORY: Duration = Duration::from_secs(120);

/// What a search does next.
#[derive(Clone, Copy)]
pub enum Step {
    Bordercast { limit: u8, then_flood: bool },
    Flood,
}

#[derive(Default)]
pub struct RunningSearches(BTreeMap<SearchId, RunningSearch>);

struct RunningSearch {
    started: Instant,
    text: Arc<str>,
    /// The id and the kind of its flood, once that has started.
    flood: Option<(Guid, Via)>,
    /// What to do when, unless something has been found by then.
    next: Option<(Instant, Step)>,
    /// When the answers to the steps so far have had their time. `None` once it has ended.
    ends: Option<Instant>,
    reported: HashSet<(SocketAddr, Arc<str>, u64)>,
}

impl RunningSearch {
    fn last_until(&mut self, until: Instant) {
        self.ends = self.ends.map(|ends| until.clamp(ends, self.started + SEARCH_LIFE));
    }

    fn deadline(&self) -> Option<Instant> {
        self.next.map(|(at, _)| at).or(self.ends)
    }
}

impl RunningSearches {
    /// Adds a search. At the limit, the oldest ends.
    pub fn insert(&mut self, now: Instant, id: SearchId, text: Arc<str>, context: &mut Context) {
        self.0.retain(|_, search| search.ends.is_some() || now < search.started + SEARCH_MEMORY);
        if self.0.len() >= MAX_SEARCHES
            && let Some((&oldest, _)) =
                self.0.iter().min_by_key(|(_, search)| (search.ends.is_some(), search.started))
            && self.0.remove(&oldest).is_some_and(|search| search.ends.is_some())
        {
            context.emit(Event::SearchEnded(oldest));
        }
        let reported = HashSet::new();
        let search = RunningSearch {
            started: now,
            text,
            flood: None,
            next: None,
            ends: Some(now),
            reported,
        };
        self.0.insert(id, search);
    }

    pub fn go_on_unless_found(&mut self, id: SearchId, at: Instant, step: Step) {
        if let Some(search) = self.0.get_mut(&id) {
            search.next = Some((at, step));
        }
    }

    /// Keeps a search open until `until`, or for as much of that as its life allows.
    pub fn await_answers(&mut self, id: SearchId, until: Instant) {
        if let Some(search) = self.0.get_mut(&id) {
            search.last_until(until);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.values().filter_map(RunningSearch::deadline).min()
    }

    /// Ends the searches that have no step left, and no answer to wait for.
    pub fn end_finished(&mut self, now: Instant, context: &mut Context) {
        for (id, search) in &mut self.0 {
            if search.next.is_none() && search.ends.take_if(|ends| now >= *ends).is_some() {
                context.emit(Event::SearchEnded(*id));
            }
        }
    }

    /// A search whose next step is due, with its text. Each step is returned once.
    pub fn take_due(&mut self, now: Instant) -> Option<(SearchId, Arc<str>, Step)> {
        self.0.iter_mut().find_map(|(id, search)| {
            let (_, step) = search.next.take_if(|(at, _)| now >= *at)?;
            Some((*id, search.text.clone(), step))
        })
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
        search.next = None;
        // A flood may have reached other programs, which can take their time to add to this hit.
        if search.flood.is_some() {
            search.last_until(search.started + SEARCH_LIFE);
        }
        if search.reported.len() < HITS_PER_SEARCH
            && search.reported.insert((hit.addr, hit.name.clone(), hit.size))
        {
            context.emit(Event::Hit(id, hit));
        }
    }
}
