//! A node's protocol logic, with no I/O and no clock. The node and the simulator both drive it.
//!
//! A driver reports what happened to an [`Overlay`], with the time. After each report it carries
//! out every [`Action`] from [`Overlay::poll_action`], and it calls [`Overlay::tick`] by
//! [`Overlay::next_deadline`]. With one seed and the same reports, the actions are the same.

mod action;
mod bordercast;
mod candidates;
mod config;
mod connection;
mod discovery;
mod domain;
mod flood;
mod handshake;
mod keywords;
mod learning;
mod library;
mod lifetime;
mod linking;
mod rate;
mod relay;
mod search;
mod seen;
#[cfg(test)]
mod tests;
mod timers;
mod zone;

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    time::{Duration, Instant},
};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use self::{
    action::Outbox, candidates::Candidates, connection::Connection, domain::Domains,
    library::Library, linking::FIRST_CACHE_WAIT, rate::Budget, search::Searches, seen::Seen,
    zone::Zone,
};
pub use self::{
    action::{
        Action, Domain, Event, Link, LinkEnd, LinkId, SearchHit, SearchId, Via, ZoneMember,
        ZoneSummary,
    },
    bordercast::MAX_BORDERCASTS,
    config::{Config, Discovery, DomainRules, Method, Role},
    zone::MAX_ZONE_ITEMS,
};
use crate::{Fitness, Item, Metric, NodeId};

/// One node.
pub struct Overlay {
    config: Config,
    id: NodeId,
    own_addr: SocketAddr,
    energy: f64,
    freeloader: Option<bool>,
    library: Library,

    connections: BTreeMap<LinkId, Connection>,
    links_opened: u64,
    candidates: Candidates,
    seen: Seen,
    searches: Searches,
    zone: Zone,
    /// The border nodes that each bordercast has been passed on to.
    legs: Seen,
    look_ups: Budget,
    /// `None` for a leaf too.
    domains: Option<Domains>,

    started: Instant,
    asked_caches: Option<Instant>,
    cache_wait: Duration,
    /// When this node last flooded a call for links.
    sought: Option<Instant>,
    next_review: Option<Instant>,
    next_ping: Instant,
    next_swap: Instant,
    next_rerank: Instant,
    stopped: bool,

    rng: StdRng,
    out: Outbox,
}

impl Overlay {
    pub fn new(config: Config, seed: u64, now: Instant) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let id = NodeId(rng.random());
        let own_addr = SocketAddr::new(config.listen.ip().to_canonical(), config.listen.port());
        let rules = config.domains.filter(|_| config.role == Role::Ultrapeer);
        // Out of step, so that nodes that started together do not act together.
        let mut within = |interval: Duration| now + interval.mul_f64(rng.random_range(0.5..1.0));
        Self {
            next_ping: within(config.ping_interval),
            next_swap: within(config.swap_interval),
            next_rerank: within(config.rerank_interval),
            next_review: Some(now),
            id,
            own_addr,
            energy: 1.0,
            freeloader: None,
            library: Library::default(),
            connections: BTreeMap::new(),
            links_opened: 0,
            candidates: Candidates::new(),
            seen: Seen::new(now),
            searches: Searches::default(),
            zone: Zone::new(now, id, own_addr, config.role, config.zone_radius),
            legs: Seen::new(now),
            look_ups: Budget::default(),
            domains: rules.map(|rules| Domains::new(now, id, rules, config.domain_wait)),
            started: now,
            asked_caches: None,
            cache_wait: FIRST_CACHE_WAIT,
            sought: None,
            stopped: false,
            rng,
            out: Outbox::new(),
            config,
        }
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    pub fn own_addr(&self) -> SocketAddr {
        self.own_addr
    }

    /// The P2P metric to report: 0 for a leaf or a freeloader.
    pub fn metric(&self) -> Metric {
        let freeloader =
            self.config.role == Role::Leaf || self.freeloader.unwrap_or(self.library.files() == 0);
        Fitness {
            energy: self.energy,
            freeloader,
            links: self.ultrapeer_links(),
            ..Fitness::default()
        }
        .metric()
    }

    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.connections
            .iter()
            .filter(|(_, c)| c.is_up())
            .map(|(id, connection)| (*id, &connection.link))
    }

    /// `None` for a leaf, before joining, and during an election.
    pub fn domain(&self) -> Option<Domain> {
        self.domains.as_ref()?.domain()
    }

    pub fn zone(&self) -> impl Iterator<Item = ZoneMember> {
        self.zone.members()
    }

    pub fn zone_items(&self, member: NodeId) -> impl Iterator<Item = &Item> {
        self.zone.items_of(member)
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.out.pop_front()
    }

    pub fn set_energy(&mut self, energy: f64) {
        self.energy = energy;
    }

    /// With `None`, a node is a freeloader while it shares nothing.
    pub fn set_freeloader(&mut self, freeloader: Option<bool>) {
        self.freeloader = freeloader;
    }

    /// Replaces the list of shared items.
    pub fn share(&mut self, now: Instant, items: Vec<Item>) {
        if self.config.zone_radius > 0 {
            self.zone.share(now, &items, &mut self.out);
        }
        self.library = Library::new(items);
    }

    fn up_links(&self, wanted: impl Fn(&Connection) -> bool) -> Vec<LinkId> {
        self.connections.iter().filter(|(_, c)| c.is_up() && wanted(c)).map(|(id, _)| *id).collect()
    }

    fn ultrapeer_links(&self) -> usize {
        self.links().filter(|(_, link)| link.role == Role::Ultrapeer).count()
    }

    fn with_domains(&mut self, now: Instant, input: impl FnOnce(&mut Domains, &mut StdRng)) {
        if let Some(domains) = &mut self.domains {
            input(domains, &mut self.rng);
            domains.settle(now, &mut self.rng, &mut self.out);
        }
    }
}
