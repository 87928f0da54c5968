//! Search: ZP2P's bordercast (Kellerer and Schollmeier) and SAOIBD's flood in two stages (Li, Guo,
//! Li and Huang).
//!
//! A search reads the zone table first, and asks for the members whose digest matches. Then it
//! asks the nodes at the zone's border, and last it floods: to everyone for the first hops, and
//! after that only along each domain's tree and through a few gates between domains. Replies go
//! back the way that the query came. The search ends when those to its last step have had their time.

mod bordercast;
mod flood;
mod library;
mod push;
mod running;
mod tables;
#[cfg(test)]
mod tests;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    Item,
    gnutella::{Guid, Query},
    keywords::Keywords,
};

pub use self::{bordercast::MAX_BORDERCASTS, library::FileDetails};
use self::{
    bordercast::hit_from,
    library::Library,
    push::Pushes,
    running::{HITS_PER_SEARCH, RunningSearches, SEARCH_LIFE, Step},
    tables::Tables,
};
use crate::{
    Config, LinkId, Method, Role, SearchId, Via,
    common::{
        context::Context,
        rate::Budget,
        seen::{Origin, Seen},
    },
    zone::Zone,
};

/// With the longest names, this many results still fit one message.
const RESULTS_PER_HIT: usize = 100;
/// Other links may be slower than this node's, and a lost packet costs further round trips.
const ROUND_TRIP_MARGIN: u32 = 3;

/// Where a query can go: what this part reads of the others.
pub trait Routes {
    /// The established links.
    fn neighbours(&self) -> impl Iterator<Item = Neighbour>;

    /// Whether a reply can still be sent on `link`.
    fn is_open(&self, link: LinkId) -> bool;

    /// Whether the second stage of a SAOIBD flood goes over `link`.
    fn second_stage_takes(&self, link: LinkId) -> bool;

    fn zone(&self) -> &Zone;
}

#[derive(Clone, Copy)]
pub struct Neighbour {
    pub link: LinkId,
    pub role: Role,
    /// False for any other Gnutella program.
    pub is_nearpeer: bool,
    pub rtt: Duration,
}

pub struct Search {
    pub library: Library,
    pub tables: Tables,
    pub pushes: Pushes,
    running: RunningSearches,
    /// Queries of any kind, with the way back.
    seen: Seen,
    /// Each pair of a bordercast and a border node that it has been passed on to.
    seen_borders: Seen,
    /// Searches of the zone table on behalf of others.
    look_ups: Budget,
}

impl Search {
    pub fn new(now: Instant) -> Self {
        Self {
            library: Library::default(),
            tables: Tables::default(),
            pushes: Pushes::new(now),
            running: RunningSearches::default(),
            seen: Seen::new(now),
            seen_borders: Seen::new(now),
            look_ups: Budget::default(),
        }
    }

    /// Replaces the items that this node answers with.
    pub fn share(&mut self, items: Vec<Item>) {
        self.library.replace(items);
        self.tables.items_changed();
    }

    /// `None` where `words` holds nothing to search for.
    pub fn start(
        &mut self,
        now: Instant,
        words: &str,
        method: Method,
        routes: &impl Routes,
        context: &mut Context,
    ) -> Option<SearchId> {
        let words = &words[..words.floor_char_boundary(Query::MAX_TEXT_BYTES)];
        let text: Arc<str> = words.replace(char::is_control, " ").into();
        let keywords = Keywords::new(&text)?;
        let id = SearchId(context.new_guid());
        self.running.insert(now, id, text.clone(), context);
        if let Method::Domain | Method::Flood = method {
            self.flood(now, id, id.0, method == Method::Domain, routes, context);
            return Some(id);
        }

        let zone = routes.zone();
        let found = zone.find(&keywords, context.id, HITS_PER_SEARCH);
        self.seen.insert(now, id.0, Origin::Here);
        let looks_up = self.look_up_own((id.0, text), &keywords, zone, context);
        if looks_up {
            self.running.await_answers(id, now + zone_wait(0, routes, &context.config));
        }
        // A leaf has no table, so for it this step is the query to its ultrapeers.
        let limit = if method == Method::ZoneTable { 0 } else { context.config.bordercasts };
        let wait = if looks_up { context.config.search_step } else { Duration::ZERO };
        let step = Step::Bordercast { limit, then_flood: method == Method::Auto };
        self.running.go_on_unless_found(id, now + wait, step);
        for holding in found {
            self.running.report(id, hit_from(holding, 0, Via::Zone), context);
        }
        self.handle_timeout(now, routes, context);
        Some(id)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.running.next_deadline()
    }

    /// Takes the next step of the searches that have found nothing in time, and ends those that are over.
    pub fn handle_timeout(&mut self, now: Instant, routes: &impl Routes, context: &mut Context) {
        while let Some((id, text, step)) = self.running.take_due(now) {
            match step {
                Step::Bordercast { limit, then_flood } => {
                    let asked = self.ask_borders(now, id.0, text, limit, routes.zone(), context);
                    if asked {
                        let wait = zone_wait(limit, routes, &context.config);
                        self.running.await_answers(id, now + wait);
                    }
                    if then_flood {
                        let wait = if asked { context.config.search_step } else { Duration::ZERO };
                        self.running.go_on_unless_found(id, now + wait, Step::Flood);
                    }
                }
                Step::Flood => {
                    // With the search's own id, the nodes that saw the bordercast would drop it.
                    let guid = context.new_guid();
                    self.flood(now, id, guid, context.config.domains.is_some(), routes, context);
                }
            }
        }
        self.running.end_finished(now, context);
    }

    fn flood(
        &mut self,
        now: Instant,
        id: SearchId,
        guid: Guid,
        two_stage: bool,
        routes: &impl Routes,
        context: &mut Context,
    ) {
        let via = if two_stage { Via::Domain } else { Via::Flood };
        let Some(text) = self.running.begin_flood(id, guid, via) else { return };
        self.running.await_answers(id, now + flood_wait(two_stage, routes, &context.config));
        self.seen.insert(now, guid, Origin::Here);
        self.start_flood(guid, Query { text, two_stage, relayed: None }, routes, context);
    }
}

/// How long answers may take from `hops` links away, were each link as slow as this node's slowest.
fn answer_wait(hops: u32, routes: &impl Routes, config: &Config) -> Duration {
    let slowest = routes.neighbours().map(|neighbour| neighbour.rtt).max().unwrap_or_default();
    config.search_step + slowest * hops * ROUND_TRIP_MARGIN
}

/// A query crosses a zone for each bordercast, and one more for a look-up. A leaf's has one link more.
fn zone_wait(bordercasts: u8, routes: &impl Routes, config: &Config) -> Duration {
    let zones = u32::from(bordercasts) + 1;
    answer_wait(zones * u32::from(config.zone_radius) + 1, routes, config)
}

fn flood_wait(two_stage: bool, routes: &impl Routes, config: &Config) -> Duration {
    // Other programs pass a query on to one neighbour after another, with pauses (dynamic querying).
    let is_paced = |neighbour: Neighbour| !neighbour.is_nearpeer && neighbour.role != Role::Leaf;
    if routes.neighbours().any(is_paced) {
        return SEARCH_LIFE;
    }
    // The paths through domains are longer, but seldom come near their own TTL.
    let ttl =
        if two_stage { config.domain_ttl.min(config.ttl.saturating_mul(3)) } else { config.ttl };
    answer_wait(ttl.into(), routes, config)
}
