//! One node: it hands each input to the part that it concerns, and tells the parts of each other.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use nearpeer_wire::{
    Item, Metric, NodeId, Peer,
    gnutella::{Body, Handshake, Message},
    zp2p::{ZoneBody, ZoneMessage},
};

use crate::{
    Action, Config, Domain, FileDetails, Link, LinkEnd, LinkId, Method, Role, SearchId, Servent,
    ZoneMember,
    caches::timer::CacheTimer,
    common::context::Context,
    domain::Membership,
    links::{Admission, Links, SPLICED_BYE},
    search::{Neighbour, Routes, Search},
    zone::{Introduction, Zone},
};

/// One node's protocol logic.
///
/// A driver reports what happened through the `handle_*` methods, with the time. After each call
/// that takes the time, it carries out every [`Action`] from [`poll_action`](Self::poll_action),
/// and it calls [`handle_timeout`](Self::handle_timeout) by [`next_deadline`](Self::next_deadline).
/// With one seed and the same reports, the actions are the same.
pub struct Overlay {
    context: Context,
    caches: CacheTimer,
    links: Links,
    /// `None` for a leaf, and where domains are switched off.
    domain: Option<Membership>,
    zone: Zone,
    search: Search,
}

impl Overlay {
    /// A node with no links. All of its random choices, its id among them, come from `seed`.
    pub fn new(config: Config, seed: u64, now: Instant) -> Self {
        let mut context = Context::new(config, seed);
        let links = Links::new(now, &mut context);
        let Context { config, id, own_addr, .. } = &context;
        let rules = config.domains.filter(|_| context.is_ultrapeer());
        Self {
            caches: CacheTimer::new(now),
            links,
            domain: rules.map(|rules| Membership::new(now, *id, rules, config.domain_wait)),
            zone: Zone::new(now, *id, *own_addr, config),
            search: Search::new(now),
            context,
        }
    }

    /// The id that other nodes know this one by.
    pub fn id(&self) -> NodeId {
        self.context.id
    }

    /// Where others can dial this node, as far as it knows.
    pub fn own_addr(&self) -> SocketAddr {
        self.context.own_addr
    }

    /// The P2P metric to report: 0 for a leaf or a freeloader.
    pub fn metric(&self) -> Metric {
        self.links.own_metric(&self.context.config)
    }

    /// The established links.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.established()
    }

    /// `None` for a leaf, before joining, and during an election.
    pub fn domain(&self) -> Option<Domain> {
        self.domain.as_ref()?.domain()
    }

    /// The other nodes of this node's zone.
    pub fn zone(&self) -> impl Iterator<Item = ZoneMember> {
        self.zone.members()
    }

    /// The zone's present radius, which is what a cache should list. 0 where zones are off.
    pub fn zone_radius(&self) -> u8 {
        self.zone.radius()
    }

    /// The items of a member of the zone that are known by name, and not only by a digest.
    pub fn zone_items(&self, member: NodeId) -> impl Iterator<Item = &Item> {
        self.zone.items_of(member)
    }

    /// The peers worth trying at the next start, best first.
    pub fn known_peers(&self) -> Vec<Peer> {
        self.links.known_peers(&self.context.config)
    }

    /// The next thing that the driver must do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.context.out.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). Any input may move it.
    pub fn next_deadline(&self) -> Instant {
        let others = [
            self.zone.next_deadline(),
            self.domain.as_ref().and_then(Membership::next_deadline),
            self.search.next_deadline(),
            self.search.tables.next_deadline(),
            self.links.next_keep_alive(),
        ];
        let links = self.links.next_deadline(&self.context.config);
        others.into_iter().flatten().fold(links, Instant::min)
    }

    /// Sets the remaining energy, from 0 to 1, which is part of the P2P metric.
    pub fn set_energy(&mut self, energy: f64) {
        self.links.set_energy(energy);
    }

    /// With `None`, a node is a freeloader while it shares nothing.
    pub fn set_freeloader(&mut self, freeloader: Option<bool>) {
        self.links.set_freeloader(freeloader);
    }

    /// Says whether calls get through to this node. If not, its hits ask for a push.
    pub fn set_reachable(&mut self, reachable: bool) {
        self.context.reachable = reachable;
    }

    /// Sets the address that a cache saw.
    pub fn set_own_ip(&mut self, _now: Instant, ip: IpAddr) {
        self.links.set_own_ip(ip, &mut self.context);
    }

    /// Replaces the list of shared items.
    pub fn share(&mut self, now: Instant, items: Vec<Item>) {
        if self.context.config.zone_radius > 0 {
            self.zone.share(now, &items, &mut self.context.out);
        }
        self.links.set_shared(&items);
        self.search.share(items);
        self.search.update_table(now, &mut self.context);
    }

    /// As [`share`](Self::share), with the details of those items that are files.
    pub fn share_files(&mut self, now: Instant, items: Vec<Item>, files: Vec<FileDetails>) {
        self.search.library.describe(files);
        self.share(now, items);
    }

    /// Asks the sender of a hit to call this node. Returns false if this node takes no calls, or
    /// the way that the hit came is gone.
    pub fn request_push(&mut self, now: Instant, servent: Servent) -> bool {
        let (search, routes, context) = self.search_part();
        search.request_push(now, servent, &routes, context)
    }

    /// Starts a search, whose hits and end come as events. `None` where `words` holds no word.
    pub fn search(&mut self, now: Instant, words: &str, method: Method) -> Option<SearchId> {
        let (search, routes, context) = self.search_part();
        search.start(now, words, method, &routes, context)
    }

    /// Offers peers from the host cache or from a bootstrap cache, the nearest first.
    pub fn add_candidates(&mut self, now: Instant, peers: impl IntoIterator<Item = Peer>) {
        let peers: Vec<_> = peers.into_iter().collect();
        if self.context.config.follow_list {
            let near = peers.iter().filter(|peer| !peer.remote).take(self.context.config.links);
            self.zone.start_like(near.clone().filter_map(|peer| peer.zone_radius).collect());
            if let Some(domain) = &mut self.domain {
                domain.expect(near.filter_map(|peer| Some(peer.domain?.group)).collect());
            }
        }
        for peer in peers {
            self.links.add_listed(now, peer, &mut self.context);
        }
        self.review_links(now);
    }

    /// Offers the list of the cache that [`caches::second`](crate::caches::second) chose.
    pub fn add_second_cache_candidates(&mut self, now: Instant, peers: Vec<Peer>) {
        self.links.add_from_second_cache(now, peers, &mut self.context);
        self.review_links(now);
    }

    /// Another node has connected. `None` asks the driver to close the connection at once.
    pub fn handle_incoming(&mut self, now: Instant, from: SocketAddr) -> Option<LinkId> {
        self.links.handle_incoming(now, from, &mut self.context)
    }

    /// An [`Action::Connect`] has succeeded.
    pub fn handle_connected(&mut self, now: Instant, link: LinkId) {
        self.links.handle_connected(now, link, &mut self.context);
    }

    /// One block of the handshake has arrived.
    pub fn handle_handshake(&mut self, now: Instant, link: LinkId, block: Handshake) {
        if !self.links.is_open(link) {
            return;
        }
        if self.links.is_established(link) {
            self.close(now, link, LinkEnd::Misbehaved);
        } else if self.links.handle_handshake(now, link, &block, &mut self.context) {
            self.on_link_up(now, link);
        }
        self.links.add_recommended(now, &block.try_peers, &mut self.context);
        self.review_links(now);
    }

    /// A message has arrived.
    pub fn handle_message(&mut self, now: Instant, from: LinkId, message: Message) {
        match self.links.admit(now, from, &message.body, &self.context.config) {
            Admission::Handle => {}
            Admission::Ignore => return,
            Admission::Close => return self.handle_closed(now, from, LinkEnd::Misbehaved),
        }
        match &message.body {
            Body::Ping(_) => self.links.handle_ping(now, from, &message, &mut self.context),
            Body::Pong(pong) => {
                if self.links.handle_pong(now, from, &message, *pong, &mut self.context) {
                    self.review_links(now);
                }
            }
            Body::Query(query) => {
                let (search, routes, context) = self.search_part();
                search.handle_query(now, from, &message, query, &routes, context);
            }
            Body::Hit(hit) => {
                let (search, routes, context) = self.search_part();
                let was_asked_for = search.handle_hit(&message, hit, &routes, context);
                if was_asked_for {
                    search.pushes.note_hit(now, hit.servent, from, message.hops, &routes);
                }
                if was_asked_for
                    && !hit.firewalled
                    && self.links.add_hearsay(now, hit.addr, &mut self.context)
                {
                    self.review_links(now);
                }
            }
            Body::Push(push) => {
                let (search, routes, context) = self.search_part();
                search.handle_push(now, from, &message, push, &routes, context);
            }
            Body::Table(update) => self.search.tables.handle_update(now, from, update),
            Body::Zone(zone_message) => self.on_zone_message(now, from, zone_message.clone()),
            Body::Domain(note) => {
                if let Some(domain) = &mut self.domain {
                    domain.handle_note(now, from, *note, &mut self.context);
                }
            }
            Body::Bye { code: SPLICED_BYE, .. } => {
                let introduced = self.links.introduced_by(from);
                self.close(now, from, LinkEnd::Bye);
                if let Some(addr) = introduced {
                    self.links.take_introduction(now, addr, &mut self.context);
                }
                self.review_links(now);
            }
            Body::Bye { .. } => self.handle_closed(now, from, LinkEnd::Bye),
            Body::Other { .. } => {}
        }
    }

    /// A dial failed, or a connection ended on the driver's side.
    pub fn handle_closed(&mut self, now: Instant, link: LinkId, why: LinkEnd) {
        self.close(now, link, why);
        self.review_links(now);
    }

    /// The outcome of an [`Action::Measure`]: `None` if the peer did not answer.
    pub fn handle_measurement(&mut self, now: Instant, addr: SocketAddr, rtt: Option<Duration>) {
        if self.links.handle_measurement(now, addr, rtt, &self.context) {
            self.review_links(now);
        }
    }

    /// Does whatever has fallen due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.links.close_stalled_handshakes(now, &mut self.context);
        for link in self.zone.handle_timeout(now, &mut self.context.out) {
            self.close(now, link, LinkEnd::Slow);
        }
        if let Some(domain) = &mut self.domain {
            domain.handle_timeout(now, &mut self.context);
        }
        let (search, routes, context) = self.search_part();
        search.handle_timeout(now, &routes, context);
        search.update_table(now, context);

        self.links.rerank_if_due(now, &self.context);
        if self.links.is_ping_due(now, &self.context.config) {
            for link in self.links.silent(now, &self.context.config) {
                self.close(now, link, LinkEnd::Silent);
            }
            self.links.ping_all(now, &mut self.context);
        }
        self.links.keep_alive(now, &mut self.context);
        self.review_links(now);
        let own_domain = self.domain().map(|domain| domain.id);
        if let Some(surplus) = self.links.revise_if_due(now, own_domain, &mut self.context) {
            self.close(now, surplus, LinkEnd::Swapped);
        }
    }

    /// Pings one link now, to see whether it is alive.
    pub fn ping(&mut self, link: LinkId) {
        self.links.ping(link, &mut self.context);
    }

    /// For a node that is alone: gives the candidates that failed another try, once all have had one.
    pub fn retry_candidates(&mut self, now: Instant) {
        if !self.links.is_dialling() {
            self.links.forgive_failures(now);
            self.review_links(now);
        }
    }

    /// The host has slept or changed its network, so earlier failures say nothing.
    pub fn rejoin(&mut self, now: Instant) {
        self.caches = CacheTimer::new(now);
        self.links.forgive_failures(now);
        self.review_links(now);
    }

    /// Goes on with the settings of another role. A handshake fixes the roles on a link, so every link
    /// ends. Call [`share`](Self::share) again afterwards.
    pub fn change_role(&mut self, now: Instant, config: Config) {
        self.leave_domain_and_zone(now);
        for link in self.links.connection_ids() {
            self.close(now, link, LinkEnd::Shutdown);
        }
        self.context.config = config;
        let Context { config, id, own_addr, .. } = &self.context;
        let rules = config.domains.filter(|_| self.context.is_ultrapeer());
        self.domain = rules.map(|rules| Membership::new(now, *id, rules, config.domain_wait));
        self.zone = Zone::new(now, *id, *own_addr, config);
    }

    /// Says goodbye on every link, and takes no more.
    pub fn shutdown(&mut self, now: Instant) {
        self.leave_domain_and_zone(now);
        for link in self.links.stop() {
            self.close(now, link, LinkEnd::Shutdown);
        }
    }

    /// For a node that is about to close all of its links.
    fn leave_domain_and_zone(&mut self, now: Instant) {
        if let Some(domain) = self.domain.take() {
            domain.hand_over(&mut self.context.out);
        }
        self.zone.clear(now, &self.context.config);
    }

    fn on_zone_message(&mut self, now: Instant, from: LinkId, message: ZoneMessage) {
        let ZoneMessage { node, hops, body, .. } = message;
        let hops = u8::try_from(hops).unwrap_or(u8::MAX).saturating_add(1);
        let (search, routes, context) = self.search_part();
        match body {
            ZoneBody::Query(query) => {
                search.handle_border_query(now, from, (node, hops), &query, routes.zone, context);
            }
            ZoneBody::Hit(hit) => search.handle_border_hit(node, hops, hit, routes.zone, context),
            advertisement => {
                self.zone.handle(now, from, node, advertisement, &mut self.context.out);
            }
        }
    }

    /// Lets the zone and the domain take in a new link, where its other side offered them.
    fn on_link_up(&mut self, now: Instant, link: LinkId) {
        let Some(connection) = self.links.connection(link) else { return };
        let outgoing = connection.link.outgoing;
        if let Some(id) = connection.link.id
            && connection.carries_zones(&self.context.config)
        {
            let other = Introduction {
                id,
                addr: connection.listen_addr(),
                role: connection.link.role,
                radius: connection.zone_radius,
                offers_digests: connection.offers_digests,
            };
            self.zone.set_own_addr(self.context.own_addr);
            self.zone.link_up(link, &other, &mut self.context.out);
        }
        if let Some(domain) = &mut self.domain
            && let Some(id) = connection.link.id
            && connection.takes_domains
            && connection.link.role == Role::Ultrapeer
        {
            domain.link_up(now, link, id, &mut self.context);
        }
        if connection.routes_queries && !self.context.is_ultrapeer() {
            self.search.send_table(link, &mut self.context);
        }
        if let Some(given_up) = self.links.complete_splice(link, &mut self.context) {
            self.close(now, given_up, LinkEnd::Swapped);
        }
        // CTAG connects before it drops.
        if outgoing && let Some(surplus) = self.links.surplus(&self.context.config) {
            self.close(now, surplus, LinkEnd::Swapped);
        }
    }

    /// The only way that an established link ends, so that every part hears of it.
    fn close(&mut self, now: Instant, link: LinkId, why: LinkEnd) {
        let was_established = self.links.is_established(link);
        self.links.close(now, link, why, &mut self.context);
        if !was_established {
            return;
        }
        if self.links.is_alone() {
            self.caches.reset();
        }
        self.search.tables.link_down(link);
        self.zone.link_down(now, link, &mut self.context.out);
        if let Some(domain) = &mut self.domain {
            domain.link_down(now, link, &mut self.context);
        }
    }

    /// Dials for missing links, and goes back to the caches if that is not enough.
    fn review_links(&mut self, now: Instant) {
        let own_domain = self.domain().map(|domain| domain.id);
        let Some(need) = self.links.review(now, own_domain, &mut self.context) else { return };
        if self.caches.should_ask(now, need) {
            self.context.out.push_back(Action::AskCaches);
        }
    }

    fn search_part(&mut self) -> (&mut Search, OwnRoutes<'_>, &mut Context) {
        let routes =
            OwnRoutes { links: &self.links, domain: self.domain.as_ref(), zone: &self.zone };
        (&mut self.search, routes, &mut self.context)
    }
}

/// What the search part may read of the others.
struct OwnRoutes<'a> {
    links: &'a Links,
    domain: Option<&'a Membership>,
    zone: &'a Zone,
}

impl Routes for OwnRoutes<'_> {
    fn neighbours(&self) -> impl Iterator<Item = Neighbour> {
        self.links.established().map(|(id, link)| Neighbour {
            link: id,
            role: link.role,
            is_nearpeer: link.id.is_some(),
            rtt: link.rtt.unwrap_or_default(),
        })
    }

    fn is_open(&self, link: LinkId) -> bool {
        self.links.is_open(link)
    }

    fn second_stage_takes(&self, link: LinkId) -> bool {
        self.domain.is_none_or(|domain| domain.second_stage_takes(link))
    }

    fn zone(&self) -> &Zone {
        self.zone
    }
}
