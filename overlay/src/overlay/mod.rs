//! One node. This file has what the application asks of it, `input` hands what the driver reports
//! to the part that it concerns, and `wiring` tells the parts of each other.

mod input;
mod wiring;

use std::{
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use nearpeer_wire::{Item, Metric, NodeId, Peer};

use self::wiring::new_domain_and_zone;
use crate::{
    Action, Config, Domain, FileDetails, Link, LinkEnd, LinkId, Method, Received, Recipient,
    SearchId, SendError, Servent, ZoneMember, caches::timer::CacheTimer, common::context::Context,
    domain::Membership, links::Links, messaging::Messaging, search::Search, zone::Zone,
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
    messaging: Messaging,
}

impl Overlay {
    /// A node with no links. All of its random choices, its id among them, come from `seed`.
    pub fn new(config: Config, seed: u64, now: Instant) -> Self {
        let mut context = Context::new(config, seed);
        let links = Links::new(now, &mut context);
        let (domain, zone) = new_domain_and_zone(now, &context);
        Self {
            caches: CacheTimer::new(now),
            links,
            domain,
            zone,
            search: Search::new(now),
            messaging: Messaging::new(now),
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

    /// What is known of the peer at an address that the driver is asked to dial or measure.
    pub fn peer_at(&self, addr: SocketAddr) -> Peer {
        self.links.peer_at(addr)
    }

    /// The next message for the application. Its sender may then send more, so actions can follow.
    pub fn poll_message(&mut self) -> Option<Received> {
        self.messaging.poll(&mut self.context)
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
            self.messaging.next_deadline(),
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

    /// Sends an application's bytes. After [`SendError::Busy`] comes an `Event::Writable`.
    pub fn send(&mut self, now: Instant, to: Recipient, data: &[u8]) -> Result<(), SendError> {
        if self.links.has_stopped() {
            return Err(SendError::Stopped);
        }
        let (messaging, around, context) = self.messaging_part();
        messaging.send(now, to, data, &around, context)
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
        self.links.add_listed(now, &peers, &mut self.context);
        self.review_links(now);
    }

    /// Offers the list of the cache that [`caches::second`](crate::caches::second) chose.
    pub fn add_second_cache_candidates(&mut self, now: Instant, peers: Vec<Peer>) {
        self.links.add_from_second_cache(now, peers, &mut self.context);
        self.review_links(now);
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
        (self.domain, self.zone) = new_domain_and_zone(now, &self.context);
    }

    /// Says goodbye on every link, and takes no more.
    pub fn shutdown(&mut self, now: Instant) {
        self.leave_domain_and_zone(now);
        for link in self.links.stop() {
            self.close(now, link, LinkEnd::Shutdown);
        }
    }
}
