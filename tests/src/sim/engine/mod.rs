//! The event loop.

mod caches;
mod queue;
mod spread;
mod traffic;
mod transport;

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use nearpeer_client::{Item, NetworkName, Peer};
use nearpeer_overlay::{
    Event, LinkEnd, Method, Role, SearchId, Via,
    internal::{Action, Config, Overlay},
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use self::caches::{CacheEvent, Caches};
use self::queue::Queue;
pub use self::spread::{Hop, Spread};
pub use self::traffic::{Count, Kind, Traffic};
use self::transport::{End, Packet, Segment, Socket};
use super::{Edge, Graph, Host, Underlay};

const PORT: u16 = 6346;

/// A search, and what has come of it so far.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Search {
    /// When it was sent.
    pub started: Duration,
    /// How long the first hit took.
    pub response: Option<Duration>,
    /// How the first hit was found.
    pub via: Option<Via>,
    /// Different hits.
    pub hits: usize,
}

enum Due {
    Tick(Host),
    Arrival(Packet),
    Resend(End),
    Broken(End),
    Measured { host: Host, life: u32, addr: SocketAddr, rtt: Option<Duration> },
    Cache(CacheEvent),
}

struct Node {
    overlay: Overlay,
    started: Duration,
    /// How long it took to get into a domain.
    time_to_domain: Option<Duration>,
    /// The one queued tick that counts.
    wake: Duration,
}

/// Nodes and caches on an underlay. A scenario alternates [`Sim::run_until`] with its own changes
/// and readings; the same seed and calls give the same run.
pub struct Sim<U> {
    underlay: U,
    network: NetworkName,
    epoch: Instant,
    now: Duration,
    rng: StdRng,
    queue: Queue<Due>,
    hosts: FxHashMap<IpAddr, Host>,
    nodes: Vec<Option<Box<Node>>>,
    lives: Vec<u32>,
    crashed: Vec<bool>,
    /// By host.
    sockets: Vec<FxHashMap<End, Socket>>,
    pinned: Option<HashSet<(Host, Host)>>,
    caches: Caches,
    traffic: Traffic,
    scratch: Vec<u8>,
    searches: Vec<Search>,
    search_ids: HashMap<SearchId, usize>,
    spread: Option<Spread>,
    swaps: u64,
}

impl<U: Underlay> Sim<U> {
    /// An underlay with no node and no cache yet, at time zero.
    pub fn new(underlay: U, seed: u64) -> Self {
        let size = underlay.addresses().len();
        Self {
            network: "gnutella".parse().expect("a valid name"),
            epoch: Instant::now(),
            now: Duration::ZERO,
            rng: StdRng::seed_from_u64(seed),
            queue: Queue::new(),
            hosts: underlay.addresses().iter().copied().zip(0..).collect(),
            nodes: (0..size).map(|_| None).collect(),
            lives: vec![0; size],
            crashed: vec![false; size],
            sockets: (0..size).map(|_| FxHashMap::default()).collect(),
            pinned: None,
            caches: Caches::new(size),
            traffic: Traffic::default(),
            scratch: Vec::new(),
            searches: Vec::new(),
            search_ids: HashMap::new(),
            spread: None,
            swaps: 0,
            underlay,
        }
    }

    /// The settings that a node ships with. It has yet to learn its own address.
    pub fn config(&self, role: Role) -> Config {
        let listen = SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), PORT);
        Config { allow_private: true, ..Config::new(self.network.clone(), role, listen) }
    }

    /// The same with zones and domains off, for the papers that have neither.
    pub fn plain_config(&self, role: Role) -> Config {
        Config { zone_radius: 0, domains: None, ..self.config(role) }
    }

    /// Starts a new node, which asks the caches for neighbours. Panics if `host` runs one.
    pub fn join(&mut self, host: Host, config: Config, items: Vec<Item>) {
        assert!(self.nodes[host].is_none(), "host {host} already runs a node");
        self.crashed[host] = false;
        let overlay = Overlay::new(config, self.rng.random(), self.epoch + self.now);
        self.nodes[host] = Some(Box::new(Node {
            overlay,
            started: self.now,
            time_to_domain: None,
            wake: Duration::MAX,
        }));
        self.with_node(host, |node, now| node.share(now, items));
    }

    /// Stops a node in good order: it says goodbye and leaves its caches.
    pub fn leave(&mut self, host: Host) {
        self.with_node(host, Overlay::shutdown);
        self.leave_caches(host);
        self.remove(host);
    }

    /// Cuts a host's power. Nobody is told, and nothing answers until it joins again.
    pub fn crash(&mut self, host: Host) {
        self.sockets[host].clear();
        self.crashed[host] = true;
        self.remove(host);
    }

    fn remove(&mut self, host: Host) {
        self.nodes[host] = None;
        self.lives[host] += 1;
        self.caches.forget(host);
    }

    /// Builds a given graph: the first node of each edge learns of the second, and from now on
    /// every other dial fails. Join the nodes first, with `links` set to their degrees.
    pub fn pin_graph(&mut self, edges: &[(Host, Host)]) {
        self.pinned = Some(edges.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).collect());
        for &(from, to) in edges {
            let peer = Peer::new(self.addr(to));
            self.with_node(from, |node, now| node.add_candidates(now, [peer]));
        }
    }

    /// Floods a search, and gives its position in [`Sim::searches`].
    pub fn search(&mut self, host: Host, words: &str) -> Option<usize> {
        self.search_by(host, words, Method::Flood)
    }

    /// The same by any method.
    pub fn search_by(&mut self, host: Host, words: &str, method: Method) -> Option<usize> {
        let id = self.nodes[host].as_mut()?.overlay.search(self.epoch + self.now, words, method)?;
        self.search_ids.insert(id, self.searches.len());
        self.searches.push(Search { started: self.now, response: None, via: None, hits: 0 });
        self.carry_out(host);
        Some(self.searches.len() - 1)
    }

    /// Calls the node on `host`, if there is one, and carries out what it then asks for.
    pub fn with_node<T>(
        &mut self,
        host: Host,
        call: impl FnOnce(&mut Overlay, Instant) -> T,
    ) -> Option<T> {
        let overlay = &mut self.nodes[host].as_mut()?.overlay;
        if let Some(energy) = self.underlay.energy(host) {
            overlay.set_energy(energy);
        }
        let result = call(overlay, self.epoch + self.now);
        self.carry_out(host);
        Some(result)
    }

    fn input<T>(
        &mut self,
        host: Host,
        life: u32,
        call: impl FnOnce(&mut Overlay, Instant) -> T,
    ) -> Option<T> {
        if self.lives[host] == life { self.with_node(host, call) } else { None }
    }

    /// Runs everything that is due up to and at `end`.
    pub fn run_until(&mut self, end: Duration) {
        while let Some((at, due)) = self.queue.pop(end) {
            self.now = at;
            self.underlay.advance(at);
            match due {
                Due::Tick(host) => self.tick(host),
                Due::Arrival(packet) => self.arrive(packet),
                Due::Resend(end) => self.flush(end),
                Due::Broken(end) => self.break_off(end),
                Due::Measured { host, life, addr, rtt } => {
                    self.caches.record(host, addr, rtt.filter(|_| self.lives[host] == life));
                    self.input(host, life, |node, now| node.handle_measurement(now, addr, rtt));
                }
                Due::Cache(event) => self.on_cache_event(event),
            }
        }
        self.now = self.now.max(end);
        self.underlay.advance(self.now);
    }

    fn tick(&mut self, host: Host) {
        let Some(node) = self.nodes[host].as_mut().filter(|node| node.wake == self.now) else {
            return;
        };
        node.wake = Duration::MAX;
        self.with_node(host, |node, now| {
            node.handle_timeout(now);
            assert!(node.next_deadline() > now, "a real driver would spin on host {host}");
        });
    }

    fn carry_out(&mut self, host: Host) {
        let life = self.lives[host];
        let end = |link| End { host, life, link };
        while let Some(node) = &mut self.nodes[host] {
            let Some(action) = node.overlay.poll_action() else {
                let wake = node.overlay.next_deadline().duration_since(self.epoch).max(self.now);
                if wake < node.wake {
                    node.wake = wake;
                    self.queue.push(wake, Due::Tick(host));
                }
                return;
            };
            match action {
                Action::Connect(link, addr) => self.dial(end(link), addr),
                Action::SendHandshake(link, block) => {
                    self.send(end(link), Segment::Handshake(block));
                }
                Action::Send(link, message) => self.send(end(link), Segment::Message(message)),
                Action::Close(link) => self.send(end(link), Segment::Close),
                Action::Measure(addr) => self.probe(host, addr),
                // Simulated nodes download nothing.
                Action::Give(_) => {}
                Action::AskCaches => self.ask_caches(host),
                Action::Event(event) => self.record(host, &event),
            }
        }
    }

    fn record(&mut self, host: Host, event: &Event) {
        match event {
            Event::Hit(id, hit) => {
                if let Some(&index) = self.search_ids.get(id) {
                    let search = &mut self.searches[index];
                    search.response.get_or_insert(self.now - search.started);
                    search.via.get_or_insert(hit.via);
                    search.hits += 1;
                }
            }
            Event::Domain(_) => {
                if let Some(node) = &mut self.nodes[host] {
                    node.time_to_domain.get_or_insert(self.now - node.started);
                }
            }
            Event::LinkUp(_, link) => self.caches.record(host, link.addr, link.rtt),
            Event::LinkDown(_, _, LinkEnd::Swapped) => self.swaps += 1,
            _ => {}
        }
    }

    /// Time since the start.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// The physical network.
    pub fn underlay(&self) -> &U {
        &self.underlay
    }

    /// Where a node on `host` listens.
    pub fn addr(&self, host: Host) -> SocketAddr {
        SocketAddr::new(self.underlay.addresses()[host], PORT)
    }

    /// The host that has this address.
    pub fn host_at(&self, addr: SocketAddr) -> Option<Host> {
        self.hosts.get(&addr.ip()).copied()
    }

    /// The node that runs on `host`.
    pub fn node(&self, host: Host) -> Option<&Overlay> {
        self.nodes[host].as_ref().map(|node| &node.overlay)
    }

    /// How long the node on `host` has been running.
    pub fn age(&self, host: Host) -> Option<Duration> {
        self.nodes[host].as_ref().map(|node| self.now - node.started)
    }

    /// How long the node on `host` took from its start to its first domain.
    pub fn time_to_domain(&self, host: Host) -> Option<Duration> {
        self.nodes[host].as_ref()?.time_to_domain
    }

    /// Every search so far, oldest first.
    pub fn searches(&self) -> &[Search] {
        &self.searches
    }

    /// What was sent since the last call.
    pub fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.traffic)
    }

    /// How many links were dropped for closer ones.
    pub fn swaps(&self) -> u64 {
        self.swaps
    }

    /// The running nodes, and the links that both of their ends hold.
    pub fn graph(&self) -> Graph {
        let nodes: Vec<_> = (0..self.nodes.len()).filter(|&h| self.node(h).is_some()).collect();
        let links = |host| self.node(host).into_iter().flat_map(Overlay::links);
        let mut edges = Vec::new();
        for &from in &nodes {
            for (_, link) in links(from).filter(|(_, link)| link.outgoing) {
                let Some(to) = self.host_at(link.addr) else { continue };
                if links(to).any(|(_, back)| self.host_at(back.addr) == Some(from)) {
                    edges.push(Edge { from, to, remote: link.remote });
                }
            }
        }
        edges.sort_unstable();
        Graph { nodes, edges }
    }
}
