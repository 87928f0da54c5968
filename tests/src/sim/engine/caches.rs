//! Caches, and nodes' rounds over them: the server's directory and the protocol core's round,
//! with the HTTP between them reduced to its delay.

use std::sync::Arc;
use std::time::Duration;

use nearpeer::directory::{self, Directory, Query};
use nearpeer_client::bootstrap::Timers;
use nearpeer_client::routing::{Distance, RoutingMetric};
use nearpeer_client::{Metric, Peer};
use nearpeer_overlay::caches::{self, Answer, Backoff, Round, Standing, Waits};
use nearpeer_rir::Locator;
use nearpeer_wire::api::Rank;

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
    rank: Rank,
}

/// One node's dealings with the caches, which it knows by position.
struct Client {
    standings: Vec<Standing>,
    round: Option<Round<usize>>,
    rounds: u32,
    /// The latest deadline for which a poll is queued.
    next_poll: Option<Duration>,
    /// The peers of the round's best answer so far.
    listed: Vec<Peer>,
    reported: Metric,
    reported_at: Duration,
    holders: Vec<usize>,
}

pub(super) struct Caches {
    directories: Vec<Directory>,
    list: Vec<Cache>,
    closeness: Arc<dyn RoutingMetric>,
    clients: Vec<Option<Client>>,
}

pub(super) struct CacheEvent {
    host: Host,
    life: u32,
    step: Step,
}

enum Step {
    Poll,
    Request { round: u32, cache: usize, metric: Metric },
    Outcome { round: u32, cache: usize, peers: Option<Vec<Peer>> },
    CheckEntry,
}

impl Caches {
    pub fn new(hosts: usize) -> Self {
        Self {
            directories: Vec::new(),
            list: Vec::new(),
            closeness: Arc::new(Distance::default()),
            clients: (0..hosts).map(|_| None).collect(),
        }
    }

    pub fn forget(&mut self, host: Host) {
        self.clients[host] = None;
    }
}

impl<U: Underlay> Sim<U> {
    /// Starts replicas with one directory between them. Nodes that join later know of them.
    pub fn add_caches(&mut self, hosts: &[Host], rank: Rank) {
        let directory = self.caches.directories.len();
        self.caches.directories.push(Directory::new(Locator::embedded(), usize::MAX));
        self.caches.list.extend(hosts.iter().map(|&host| Cache { host, directory, rank }));
    }

    /// What makes a cache the closest, for nodes that join later. Distance by default.
    pub fn choose_caches_by(&mut self, metric: Arc<dyn RoutingMetric>) {
        self.caches.closeness = metric;
    }

    pub(super) fn ask_caches(&mut self, host: Host) {
        let Some(metric) = self.node(host).map(|node| node.metric()) else { return };
        if self.caches.list.is_empty() {
            return;
        }
        let mut client = self.caches.clients[host].take().unwrap_or_else(|| self.new_client(host));
        if client.round.is_none() {
            let turns = caches::order(&client.standings, self.now, &mut self.rng);
            client.round = Some(Round::new(self.now, Waits::PAPER, true, turns));
            client.rounds += 1;
            (client.reported, client.reported_at) = (metric, self.now);
            self.after(Duration::ZERO, host, Step::Poll);
        }
        self.caches.clients[host] = Some(client);
    }

    fn new_client(&mut self, host: Host) -> Client {
        self.after(Timers::default().update, host, Step::CheckEntry);
        let closeness = &*self.caches.closeness;
        let standing = |cache: &Cache| Standing {
            cost: caches::cost(closeness, self.addr(host).ip(), self.addr(cache.host)),
            ..Standing::default()
        };
        Client {
            standings: self.caches.list.iter().map(standing).collect(),
            round: None,
            rounds: 0,
            next_poll: None,
            listed: Vec::new(),
            reported: Metric::ZERO,
            reported_at: self.now,
            holders: Vec::new(),
        }
    }

    pub(super) fn leave_caches(&mut self, host: Host) {
        let addr = self.addr(host);
        for cache in self.caches.clients[host].take().map_or_else(Vec::new, |c| c.holders) {
            let cache = &self.caches.list[cache];
            if self.underlay.carry(host, cache.host, HTTP_BYTES).is_some() {
                self.caches.directories[cache.directory].remove(&self.network, addr);
            }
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
            Step::Request { round, cache, metric } => self.answer(host, round, cache, metric),
            Step::Outcome { round, cache, peers } => self.take_outcome(host, round, cache, peers),
            Step::CheckEntry => self.check_entry(host),
        }
    }

    fn poll_round(&mut self, host: Host) {
        let Some(client) = &mut self.caches.clients[host] else { return };
        if let Some(ended) = client.round.take_if(|round| round.is_over(self.now)) {
            for silent in ended.finish(self.now) {
                client.standings[silent].backoff.fail(self.now, &mut self.rng);
            }
            let peers = std::mem::take(&mut client.listed);
            if !peers.is_empty() {
                self.with_node(host, |node, now| node.add_candidates(now, peers));
            }
            return;
        }
        let Some(round) = &mut client.round else { return };
        let due = round.poll(self.now);
        let next_poll = round.next_deadline().filter(|&at| client.next_poll != Some(at));
        let (round, metric) = (client.rounds, client.reported);
        if let Some(at) = next_poll {
            client.next_poll = Some(at);
            self.after(at - self.now, host, Step::Poll);
        }
        if let Some(cache) = due {
            self.send_request(host, round, cache, metric);
        }
    }

    fn send_request(&mut self, host: Host, round: u32, cache: usize, metric: Metric) {
        let server = self.caches.list[cache].host;
        let connected = self.round_trip(host, server, 0, 0);
        match connected.and_then(|rtt| Some(rtt + self.underlay.carry(host, server, HTTP_BYTES)?)) {
            Some(delay) => self.after(delay, host, Step::Request { round, cache, metric }),
            None => self.time_out(host, round, cache),
        }
    }

    fn time_out(&mut self, host: Host, round: u32, cache: usize) {
        self.after(Timers::default().request, host, Step::Outcome { round, cache, peers: None });
    }

    fn answer(&mut self, host: Host, round: u32, cache: usize, metric: Metric) {
        let (addr, seen) = (self.addr(host), self.now.as_secs() as u32);
        let Cache { host: server, directory, rank } = self.caches.list[cache];
        let directory = &mut self.caches.directories[directory];
        let dropped = &mut Vec::new();
        directory.expire(seen.saturating_sub(ENTRY_TTL.as_secs() as u32), usize::MAX, dropped);
        let query =
            Query { port: Some(addr.port()), rank, ..Query::new(addr.ip()).count(CANDIDATES) };
        let as_peer = |neighbour: &directory::Neighbour| {
            let mut peer = Peer::new(neighbour.addr);
            (peer.metric, peer.remote) = (neighbour.metric, neighbour.remote);
            peer.distance_km = neighbour.distance_km;
            peer
        };
        let listed = directory.select(&self.network, &query, &mut self.rng).neighbours;
        let listed: Vec<Peer> = listed.iter().map(as_peer).collect();
        directory.store(
            &self.network,
            directory::Peer { addr, metric, seen, details: None },
            dropped,
        );
        if let Some(client) = &mut self.caches.clients[host]
            && !client.holders.contains(&cache)
        {
            client.holders.push(cache);
        }

        match self.underlay.carry(server, host, HTTP_BYTES + BYTES_PER_PEER * listed.len()) {
            Some(delay) => {
                self.after(delay, host, Step::Outcome { round, cache, peers: Some(listed) })
            }
            None => self.time_out(host, round, cache),
        }
    }

    fn take_outcome(&mut self, host: Host, round: u32, cache: usize, peers: Option<Vec<Peer>>) {
        let Some(client) = &mut self.caches.clients[host] else { return };
        let Some(round) = client.round.as_mut().filter(|_| client.rounds == round) else {
            return;
        };
        match peers {
            Some(peers) => {
                client.standings[cache].backoff = Backoff::default();
                for (position, standing) in client.standings.iter_mut().enumerate() {
                    standing.holds_entry = position == cache;
                }
                let answer = Answer { has_peers: !peers.is_empty(), stored: true };
                if round.handle_answer(self.now, &cache, answer) {
                    client.listed = peers;
                }
            }
            None => {
                client.standings[cache].backoff.fail(self.now, &mut self.rng);
                round.handle_failure(self.now, &cache);
            }
        }
        self.poll_round(host);
    }

    /// A listed node goes back when its metric has changed or its entry grows old.
    fn check_entry(&mut self, host: Host) {
        self.after(Timers::default().update, host, Step::CheckEntry);
        let (Some(node), Some(client)) = (self.node(host), &self.caches.clients[host]) else {
            return;
        };
        let old = client.reported > Metric::ZERO && self.now >= client.reported_at + REFRESH_AFTER;
        if old || node.metric() != client.reported {
            self.ask_caches(host);
        }
    }
}
