//! Caches, and nodes' rounds over them: the server's directory and learner, and the protocol core's
//! round and reports, with the HTTP between them reduced to its delay.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use nearpeer::directory::latency::Handshake;
use nearpeer::directory::{self, Details, Directory, Query};
use nearpeer::learning::{Holder, Learner, Outlook, Report};
use nearpeer_client::bootstrap::Timers;
use nearpeer_client::routing::{Distance, RoutingMetric};
use nearpeer_client::{Metric, Peer};
use nearpeer_overlay::caches::{
    self, Answer, Backoff, Reports, Round, SECOND_CACHE_INTERVAL, Standing, Waits,
};
use nearpeer_overlay::internal::Overlay;
use nearpeer_overlay::routing::keep_order;
use nearpeer_rir::Locator;
use nearpeer_wire::{DomainId, api::Rank};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{Due, Sim};
use crate::sim::{Host, Underlay};

// The defaults of the client and the server.
const CANDIDATES: usize = 40;
const ENTRY_TTL: Duration = Duration::from_secs(2 * 3600);
const REFRESH_AFTER: Duration = Duration::from_secs(3600);

/// Rough sizes, which only a radio cares about.
const HTTP_BYTES: usize = 250;
const BYTES_PER_PEER: usize = 150;

struct Cache {
    host: Host,
    directory: usize,
    /// Only one that ranks by latency gives tickets.
    rank: Rank,
    /// Each replica has its own.
    learner: Learner,
}

struct Reply {
    peers: Vec<Peer>,
    ticket: Option<String>,
}

/// What a node tells a cache of itself.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Entry {
    metric: Metric,
    domain: Option<DomainId>,
    zone_radius: Option<u8>,
}

impl Entry {
    /// `None` for a node that is not to be listed.
    fn of(node: &Overlay) -> Option<Self> {
        let entry = Self {
            metric: node.metric(),
            domain: node.domain().map(|domain| domain.id),
            zone_radius: Some(node.zone_radius()).filter(|radius| *radius > 0),
        };
        Some(entry).filter(|entry| entry.metric > Metric::ZERO)
    }
}

/// One node's dealings with the caches, which it knows by position.
struct Client {
    /// Their costs are unknown until a cache has told the node its address.
    standings: Vec<Standing>,
    knows_address: bool,
    round: Option<Round<usize>>,
    rounds: u32,
    /// The latest deadline for which a poll is queued.
    next_poll: Option<Duration>,
    /// The round's best answer so far.
    best: Option<(usize, Vec<Peer>)>,
    next_second: Duration,
    reported: Option<Entry>,
    reported_at: Duration,
    holders: Vec<usize>,
    reports: Reports<usize>,
}

pub(super) struct Caches {
    directories: Vec<Directory>,
    list: Vec<Cache>,
    closeness: Arc<dyn RoutingMetric>,
    asks_second: bool,
    takes_reports: bool,
    clients: Vec<Option<Client>>,
}

pub(super) struct CacheEvent {
    host: Host,
    life: u32,
    step: Step,
}

#[derive(Clone, Copy)]
enum Purpose {
    Round(u32),
    SecondCache,
}

#[derive(Clone, Copy)]
struct Request {
    purpose: Purpose,
    cache: usize,
    entry: Option<Entry>,
}

enum Step {
    Poll,
    /// With the round trip of its TCP handshake.
    Arrive(Request, Duration),
    Outcome(Request, Option<Reply>),
    CheckEntry,
}

impl Caches {
    pub fn new(hosts: usize) -> Self {
        Self {
            directories: Vec::new(),
            list: Vec::new(),
            closeness: Arc::new(Distance::default()),
            asks_second: true,
            takes_reports: true,
            clients: (0..hosts).map(|_| None).collect(),
        }
    }

    pub fn forget(&mut self, host: Host) {
        self.clients[host] = None;
    }

    /// Notes a round trip that the node on `host` has measured.
    pub fn record(&mut self, host: Host, peer: SocketAddr, rtt: Option<Duration>) {
        if let Some((client, rtt)) = self.clients[host].as_mut().zip(rtt) {
            client.reports.record(peer, rtt);
        }
    }
}

impl<U: Underlay> Sim<U> {
    /// Starts replicas with one directory between them. Nodes that join later know of them.
    pub fn add_caches(&mut self, hosts: &[Host], rank: Rank) {
        let directory = self.caches.directories.len();
        self.caches.directories.push(Directory::new(Locator::embedded(), usize::MAX));
        for &host in hosts {
            // The limit on a witness's rate goes by the real clock, so it is left out.
            let (secret, mut rng) = (directory.to_be_bytes(), StdRng::seed_from_u64(host as u64));
            let learner = Learner::new(&secret, usize::MAX, None, &mut rng);
            self.caches.list.push(Cache { host, directory, rank, learner });
        }
    }

    /// What makes a cache the closest, for nodes that join later. Distance by default.
    pub fn choose_caches_by(&mut self, metric: Arc<dyn RoutingMetric>) {
        self.caches.closeness = metric;
    }

    /// Whether nodes ask a second cache for a remote link, as they do by default.
    pub fn ask_second_cache(&mut self, asks: bool) {
        self.caches.asks_second = asks;
    }

    /// Whether nodes report their round trips to a cache that gives tickets, as they do by default.
    pub fn report_round_trips(&mut self, reports: bool) {
        self.caches.takes_reports = reports;
    }

    pub(super) fn ask_caches(&mut self, host: Host) {
        let Some(entry) = self.node(host).map(Entry::of) else { return };
        if self.caches.list.is_empty() {
            return;
        }
        let mut client = self.caches.clients[host].take().unwrap_or_else(|| self.new_client(host));
        if client.round.is_none() {
            let turns = caches::order(&client.standings, self.now, &mut self.rng);
            client.round = Some(Round::new(self.now, Waits::PAPER, entry.is_some(), turns));
            client.rounds += 1;
            (client.reported, client.reported_at) = (entry, self.now);
            self.after(Duration::ZERO, host, Step::Poll);
        }
        self.caches.clients[host] = Some(client);
    }

    fn new_client(&mut self, host: Host) -> Client {
        self.after(Timers::default().update, host, Step::CheckEntry);
        Client {
            standings: vec![Standing::default(); self.caches.list.len()],
            knows_address: false,
            round: None,
            rounds: 0,
            next_poll: None,
            best: None,
            next_second: self.now,
            reported: None,
            reported_at: self.now,
            holders: Vec::new(),
            reports: Reports::default(),
        }
    }

    pub(super) fn leave_caches(&mut self, host: Host) {
        for cache in self.caches.clients[host].take().map_or_else(Vec::new, |c| c.holders) {
            self.leave_cache(host, cache);
        }
    }

    fn leave_cache(&mut self, host: Host, cache: usize) {
        let (addr, cache) = (self.addr(host), &self.caches.list[cache]);
        if self.underlay.carry(host, cache.host, HTTP_BYTES).is_some() {
            self.caches.directories[cache.directory].remove(&self.network, addr);
        }
    }

    fn after(&mut self, wait: Duration, host: Host, step: Step) {
        let event = CacheEvent { host, life: self.lives[host], step };
        self.queue.push(self.now + wait, Due::Cache(event));
    }

    pub(super) fn on_cache_event(&mut self, CacheEvent { host, life, step }: CacheEvent) {
        if self.lives[host] != life {
            return;
        }
        match step {
            Step::Poll => self.poll_round(host),
            Step::Arrive(request, handshake) => self.answer(host, request, handshake),
            Step::Outcome(Request { purpose: Purpose::Round(round), cache, .. }, reply) => {
                self.take_outcome(host, round, cache, reply);
            }
            Step::Outcome(_, Some(Reply { peers, .. })) => {
                self.with_node(host, |node, now| node.add_second_cache_candidates(now, peers));
            }
            Step::Outcome(_, None) => {}
            Step::CheckEntry => self.check_entry(host),
        }
    }

    fn poll_round(&mut self, host: Host) {
        let Some(client) = &mut self.caches.clients[host] else { return };
        if let Some(ended) = client.round.take_if(|round| round.is_over(self.now)) {
            for silent in ended.finish(self.now) {
                client.standings[silent].backoff.fail(self.now, &mut self.rng);
            }
            if let Some((cache, peers)) = client.best.take() {
                self.use_answer(host, cache, peers);
            }
            return;
        }
        let Some(round) = &mut client.round else { return };
        let due = round.poll(self.now);
        let next_poll = round.next_deadline().filter(|&at| client.next_poll != Some(at));
        let (purpose, entry) = (Purpose::Round(client.rounds), client.reported);
        if let Some(at) = next_poll {
            client.next_poll = Some(at);
            self.after(at - self.now, host, Step::Poll);
        }
        if let Some(cache) = due {
            self.send_request(host, Request { purpose, cache, entry });
        }
    }

    fn use_answer(&mut self, host: Host, cache: usize, peers: Vec<Peer>) {
        let ip = self.addr(host).ip();
        self.with_node(host, |node, now| {
            node.set_own_ip(now, ip);
            node.add_candidates(now, peers);
        });
        let Some(client) = &mut self.caches.clients[host] else { return };
        if !self.caches.asks_second || client.reported.is_none() || self.now < client.next_second {
            return;
        }
        client.next_second = self.now + SECOND_CACHE_INTERVAL;
        if let Some(cache) = caches::second(&client.standings, cache, self.now, &mut self.rng) {
            self.send_request(host, Request { purpose: Purpose::SecondCache, cache, entry: None });
        }
    }

    fn send_request(&mut self, host: Host, request: Request) {
        let server = self.caches.list[request.cache].host;
        let connected = self.round_trip(host, server, 0, 0);
        match connected.and_then(|rtt| Some((rtt, self.underlay.carry(host, server, HTTP_BYTES)?)))
        {
            Some((rtt, delay)) => self.after(rtt + delay, host, Step::Arrive(request, rtt)),
            None => self.after(Timers::default().request, host, Step::Outcome(request, None)),
        }
    }

    fn answer(&mut self, host: Host, request: Request, handshake: Duration) {
        let (addr, seen) = (self.addr(host), self.now.as_secs() as u32);
        let Cache { host: server, directory, .. } = self.caches.list[request.cache];
        let (oldest, dropped) = (seen.saturating_sub(ENTRY_TTL.as_secs() as u32), &mut Vec::new());
        self.caches.directories[directory].expire(oldest, usize::MAX, dropped);
        let reply = self.select(host, request, handshake);
        if let Some(Entry { metric, domain, zone_radius }) = request.entry {
            let details = Details { domain, zone_radius, ..Details::default() }.shared();
            self.caches.directories[directory].store(
                &self.network,
                directory::Peer { addr, metric, seen, details },
                dropped,
            );
            if let Some(client) = &mut self.caches.clients[host]
                && !client.holders.contains(&request.cache)
            {
                client.holders.push(request.cache);
            }
        }
        match self.underlay.carry(server, host, HTTP_BYTES + BYTES_PER_PEER * reply.peers.len()) {
            Some(delay) => self.after(delay, host, Step::Outcome(request, Some(reply))),
            None => self.after(Timers::default().request, host, Step::Outcome(request, None)),
        }
    }

    /// Hears the report of a join, and draws the caller's neighbours.
    fn select(&mut self, host: Host, request: Request, handshake: Duration) -> Reply {
        let (addr, now) = (self.addr(host), self.now.as_secs() as u32);
        let Cache { host: server, directory, rank, ref learner } = self.caches.list[request.cache];
        let directory = &self.caches.directories[directory];
        let cache = directory.locator().locate(self.addr(server).ip());
        let handshake = Some(Handshake { cache, rtt_ms: handshake.as_secs_f32() * 1000.0 });
        let (holder, rng) = (Holder { network: &self.network, addr }, &mut self.rng);

        let joiner = self.caches.clients[host].as_ref().filter(|_| request.entry.is_some());
        let sent = joiner.and_then(|client| client.reports.report(&request.cache));
        let outlook = sent.map_or_else(Outlook::default, |sent| {
            let (ticket, measured) = (&sent.ticket, &sent.measured);
            learner.hear(directory, Report { holder, ticket, measured, handshake }, now, rng)
        });
        let usual = Query::new(addr.ip()).count(CANDIDATES);
        let query = Query { port: Some(addr.port()), rank, handshake, ..usual };
        let listed = learner.select(directory, &self.network, &query, &outlook, rng).neighbours;
        let mut peers: Vec<Peer> = listed.iter().map(as_peer).collect();
        if rank != Rank::Latency {
            return Reply { peers, ticket: None };
        }
        let given = peers.iter().map(|peer| peer.addr);
        let ticket = joiner.map(|_| learner.ticket(holder, outlook, given, now, rng));
        keep_order(addr.ip(), &mut peers, ticket.is_some());
        Reply { peers, ticket }
    }

    fn take_outcome(&mut self, host: Host, round: u32, cache: usize, reply: Option<Reply>) {
        let own_ip = self.addr(host).ip();
        let addrs: Vec<_> = self.caches.list.iter().map(|cache| self.addr(cache.host)).collect();
        let Some(client) = &mut self.caches.clients[host] else { return };
        let Some(round) = client.round.as_mut().filter(|_| client.rounds == round) else {
            return;
        };
        let Some(Reply { peers, ticket }) = reply else {
            client.standings[cache].backoff.fail(self.now, &mut self.rng);
            round.handle_failure(self.now, &cache);
            return self.poll_round(host);
        };
        if self.caches.takes_reports && client.reported.is_some() {
            let listed = peers.iter().map(|peer| peer.addr);
            client.reports.handle_answer(cache, own_ip, ticket.as_deref(), listed);
        }
        client.standings[cache].backoff = Backoff::default();
        for (position, standing) in client.standings.iter_mut().enumerate() {
            standing.holds_entry = position == cache;
            standing.cost = caches::cost(&*self.caches.closeness, own_ip, addrs[position]);
        }
        let answer = Answer { has_peers: !peers.is_empty(), stored: client.reported.is_some() };
        if round.handle_answer(self.now, &cache, answer) {
            client.best = Some((cache, peers));
        }
        if !std::mem::replace(&mut client.knows_address, true)
            && let Some(closer) = caches::closer(&client.standings, cache, self.now)
            && round.handle_closer(self.now, cache, closer)
        {
            // First, since two caches may be replicas that share the entry.
            self.leave_cache(host, cache);
        }
        self.poll_round(host);
    }

    /// A listed node goes back when its entry has changed or grows old.
    fn check_entry(&mut self, host: Host) {
        self.after(Timers::default().update, host, Step::CheckEntry);
        for (_, link) in self.nodes[host].iter().flat_map(|node| node.overlay.links()) {
            self.caches.record(host, link.addr, link.rtt);
        }
        let (Some(node), Some(client)) = (self.node(host), &self.caches.clients[host]) else {
            return;
        };
        let old = client.reported.is_some() && self.now >= client.reported_at + REFRESH_AFTER;
        if old || Entry::of(node) != client.reported {
            self.ask_caches(host);
        }
    }
}

fn as_peer(neighbour: &directory::Neighbour) -> Peer {
    let mut peer = Peer::new(neighbour.addr);
    peer.metric = neighbour.metric;
    peer.remote = neighbour.remote;
    peer.distance_km = neighbour.distance_km;
    peer.domain = neighbour.details.and_then(|details| details.domain);
    peer.zone_radius = neighbour.details.and_then(|details| details.zone_radius);
    peer
}
