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
mod library;
mod linking;
mod rate;
mod relay;
mod search;
mod seen;
#[cfg(test)]
mod tests;
mod zone;

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use self::{
    action::Outbox,
    candidates::{Candidates, Measurement, Source},
    connection::Connection,
    domain::Domains,
    handshake::{REST_IN_SWAPS, STAGE_TIMEOUT},
    library::Library,
    linking::FIRST_CACHE_WAIT,
    rate::Budget,
    search::Searches,
    seen::Seen,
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
use crate::{
    Fitness, Item, Metric, NodeId, Peer,
    peer::may_dial,
    wire::gnutella::{Body, Message},
};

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

    /// The peers worth trying at the next start, best first.
    pub fn known_peers(&self) -> Vec<Peer> {
        let mut known: Vec<_> = self.candidates.iter().filter(|c| c.is_proven()).collect();
        known.sort_by_key(|candidate| (!candidate.connected, candidate.order(&self.config, None)));
        known.iter().map(|candidate| candidate.peer.clone()).collect()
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

    /// The address that a cache saw.
    pub fn set_own_ip(&mut self, _now: Instant, ip: IpAddr) {
        if self.own_addr.ip() != ip.to_canonical() {
            self.own_addr.set_ip(ip.to_canonical());
            self.rerank();
        }
    }

    /// Replaces the list of shared items.
    pub fn share(&mut self, now: Instant, items: Vec<Item>) {
        if self.config.zone_radius > 0 {
            self.zone.share(now, &items, &mut self.out);
        }
        self.library = Library::new(items);
    }

    /// Peers from the host cache or from a cache.
    pub fn add_candidates(&mut self, now: Instant, peers: impl IntoIterator<Item = Peer>) {
        for peer in peers {
            self.learn(now, peer, Source::Listed);
        }
        self.review(now);
    }

    /// The outcome of an [`Action::Measure`].
    pub fn measured(&mut self, now: Instant, addr: SocketAddr, rtt: Option<Duration>) {
        let Some(candidate) = self.candidates.get_mut(addr) else { return };
        candidate.measurement = Measurement::Done;
        match rtt {
            Some(_) => candidate.peer.rtt = rtt,
            None => candidate.fail(now),
        }
        candidate.rank(self.own_addr.ip(), &self.config);
        self.review(now);
    }

    /// A dial failed, or a connection ended on the driver's side.
    pub fn closed(&mut self, now: Instant, id: LinkId, why: LinkEnd) {
        self.end(now, id, why);
        self.review(now);
    }

    pub fn next_deadline(&self) -> Instant {
        let handshakes =
            self.connections.values().filter(|c| !c.is_up()).map(|c| c.since + STAGE_TIMEOUT);
        let swap = self.config.revise.then_some(self.next_swap);
        handshakes
            .chain(swap)
            .chain(self.zone.next_deadline())
            .chain(self.domains.as_ref().and_then(Domains::next_deadline))
            .chain(self.searches.next_deadline())
            .chain(self.next_review)
            .fold(self.next_ping.min(self.next_rerank), Instant::min)
    }

    pub fn tick(&mut self, now: Instant) {
        let stalled =
            self.connections.iter().filter(|(_, c)| !c.is_up() && now >= c.since + STAGE_TIMEOUT);
        for id in stalled.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.end(now, id, LinkEnd::Silent);
        }
        for id in self.zone.tick(now, &mut self.out) {
            self.end(now, id, LinkEnd::Slow);
        }
        self.with_domains(now, |_, _| {});
        self.widen_searches(now);
        if is_due(&mut self.next_rerank, now, self.config.rerank_interval) {
            self.rerank();
        }
        if is_due(&mut self.next_ping, now, self.config.ping_interval) {
            self.ping_links(now);
        }
        self.review(now);
        if self.config.revise
            && is_due(&mut self.next_swap, now, self.config.swap_interval)
            && !self.stopped
        {
            self.revise(now);
        }
    }

    /// Says goodbye on every link, and takes no more.
    pub fn shutdown(&mut self, now: Instant) {
        (self.stopped, self.next_review) = (true, None);
        if let Some(mut domains) = self.domains.take() {
            domains.hand_over(&mut self.out);
        }
        // The byes say it all, where each closing link would otherwise set off withdrawals.
        self.zone =
            Zone::new(now, self.id, self.own_addr, self.config.role, self.config.zone_radius);
        while let Some(id) = self.connections.keys().next().copied() {
            self.end(now, id, LinkEnd::Shutdown);
        }
    }

    fn up_links(&self, wanted: impl Fn(&Connection) -> bool) -> Vec<LinkId> {
        self.connections.iter().filter(|(_, c)| c.is_up() && wanted(c)).map(|(id, _)| *id).collect()
    }

    fn ultrapeer_links(&self) -> usize {
        self.links().filter(|(_, link)| link.role == Role::Ultrapeer).count()
    }

    /// Whether the peer is a new candidate.
    fn learn(&mut self, now: Instant, peer: Peer, source: Source) -> bool {
        let addr = peer.addr;
        let is_new = self.candidates.get_mut(addr).is_none();
        let is_self = addr == self.own_addr || addr == self.config.listen;
        if is_self
            || !may_dial(addr, self.config.allow_private)
            || (!is_new && source == Source::Hearsay)
        {
            return false;
        }
        self.candidates
            .note(now, peer, source, self.rng.random())
            .rank(self.own_addr.ip(), &self.config);
        if is_new {
            self.mark_connected(addr);
            self.candidates.trim();
        }
        is_new
    }

    fn mark_connected(&mut self, addr: SocketAddr) {
        if let Some(candidate) = self.candidates.get_mut(addr) {
            candidate.connected =
                self.connections.values().any(|c| c.listens && c.link.addr == addr);
        }
    }

    fn rerank(&mut self) {
        let own = self.own_addr.ip();
        self.candidates.rank_all(own, &self.config);
        for connection in self.connections.values_mut() {
            if let Some(candidate) = self.candidates.get_mut(connection.link.addr) {
                connection.cost = candidate.cost;
            }
        }
    }

    /// Lets the domain and the zone take in a new link, where its other side offered them.
    fn extend_over(&mut self, now: Instant, id: LinkId) {
        let Some(Connection { link, listens, zone_radius, takes_domains, .. }) =
            self.connections.get(&id)
        else {
            return;
        };
        let joins_domain = *takes_domains && link.role == Role::Ultrapeer;
        if let Some(node) = link.id.filter(|_| *zone_radius > 0 && self.config.zone_radius > 0) {
            let addr = SocketAddr::new(link.addr.ip(), if *listens { link.addr.port() } else { 0 });
            self.zone.link_up(id, (node, addr, link.role), *zone_radius, &mut self.out);
        }
        if joins_domain {
            self.with_domains(now, |domains, rng| domains.link_up(now, id, rng));
        }
    }

    fn with_domains(&mut self, now: Instant, input: impl FnOnce(&mut Domains, &mut StdRng)) {
        if let Some(domains) = &mut self.domains {
            input(domains, &mut self.rng);
            domains.settle(now, &mut self.rng, &mut self.out);
        }
    }

    fn open(&mut self, connection: Connection) -> LinkId {
        self.links_opened += 1;
        let id = LinkId(self.links_opened);
        self.connections.insert(id, connection);
        id
    }

    /// Forgets a connection, and has the driver close it.
    fn end(&mut self, now: Instant, id: LinkId, why: LinkEnd) {
        let Some(connection) = self.connections.remove(&id) else { return };
        let farewell = match why {
            LinkEnd::Swapped => Some((200, "Found a closer peer")),
            LinkEnd::Shutdown => Some((200, "Shutting down")),
            LinkEnd::Misbehaved => Some((400, "Protocol error")),
            _ => None,
        };
        if let Some((code, text)) = farewell.filter(|_| connection.is_up() && connection.takes_bye)
        {
            let guid = self.new_guid();
            self.send(
                id,
                Message { guid, ttl: 1, hops: 0, body: Body::Bye { code, text: text.into() } },
            );
        }
        self.out.push_back(Action::Close(id));

        self.mark_connected(connection.link.addr);
        let known = connection.listens && (connection.link.outgoing || connection.is_up());
        if let Some(candidate) = self.candidates.get_mut(connection.link.addr).filter(|_| known) {
            match why {
                LinkEnd::Swapped | LinkEnd::Bye => {
                    candidate.not_before = now + self.config.swap_interval * REST_IN_SWAPS
                }
                LinkEnd::Duplicate | LinkEnd::Shutdown => {}
                _ => candidate.fail(now),
            }
        }
        if connection.is_up() {
            if self.ultrapeer_links() == 0 {
                self.cache_wait = FIRST_CACHE_WAIT;
            }
            self.out.push_back(Action::Event(Event::LinkDown(id, connection.link, why)));
            self.zone.link_down(now, id, &mut self.out);
            self.with_domains(now, |domains, _| domains.link_down(id));
        }
    }
}

/// Whether `deadline` has come. If so, it moves on by `interval`.
fn is_due(deadline: &mut Instant, now: Instant, interval: Duration) -> bool {
    let due = now >= *deadline;
    if due {
        *deadline = now + interval.max(Duration::from_millis(10));
    }
    due
}
