//! A few overlays joined by lossless connections, whose messages overtake each other's at random.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    ContentHash, Item, Peer,
    gnutella::{Handshake, Message},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::*;

enum Delivery {
    Block(Handshake),
    Message(Vec<u8>),
    End,
}

pub struct Mesh {
    pub now: Instant,
    /// `None` once crashed.
    pub nodes: Vec<Option<Overlay>>,
    pub events: Vec<(usize, Event)>,
    /// Every message, with its sender and receiver.
    pub sent: Vec<(usize, usize, Message)>,
    pub cache_asks: Vec<(usize, Instant)>,
    /// Every answer to a push, with the node that gave it.
    pub gives: Vec<(usize, Give)>,
    wires: BTreeMap<(usize, LinkId), (usize, LinkId)>,
    /// Deliveries after each input. With few, the next input meets messages in flight.
    pub pace: usize,
    in_flight: Vec<((usize, LinkId), VecDeque<Delivery>)>,
    rng: StdRng,
}

pub fn item(name: &str) -> Item {
    let mut hash = [0; 16];
    name.bytes().enumerate().for_each(|(index, byte)| hash[index % 16] ^= byte);
    Item::new(name, 1000, ContentHash(hash))
}

pub fn config(ip: &str, role: Role) -> Config {
    let listen = SocketAddr::new(ip.parse().unwrap(), 6346);
    Config { allow_private: true, ..Config::new("test".parse().unwrap(), role, listen) }
}

impl Mesh {
    pub fn new() -> Self {
        Self {
            now: Instant::now(),
            nodes: Vec::new(),
            events: Vec::new(),
            sent: Vec::new(),
            cache_asks: Vec::new(),
            gives: Vec::new(),
            wires: BTreeMap::new(),
            pace: usize::MAX,
            in_flight: Vec::new(),
            rng: StdRng::seed_from_u64(0),
        }
    }

    /// Ultrapeers in a row, each linked to the one before, which joined a while earlier.
    pub fn chain(length: usize, adjust: impl Fn(Config) -> Config) -> Self {
        let mut mesh = Self::new();
        for index in 0..length {
            mesh.attach(index.checked_sub(1).as_slice(), &adjust);
        }
        mesh
    }

    /// Adds an ultrapeer that links to `others` and dials no one else.
    pub fn attach(&mut self, others: &[usize], adjust: impl Fn(Config) -> Config) -> usize {
        let base = config(&format!("10.0.0.{}", self.nodes.len() + 1), Role::Ultrapeer);
        let node = self.add(adjust(Config {
            links: others.len(),
            remote_links: 0,
            revise: false,
            ..base
        }));
        self.introduce(node, others);
        self.run(6);
        node
    }

    /// Searches, and returns each hit's hops and method.
    pub fn search(&mut self, node: usize, words: &str, method: Method) -> Vec<(u8, Via)> {
        self.events.clear();
        self.sent.clear();
        self.tell(node, |node, now| node.search(now, words, method)).unwrap();
        self.run(3);
        let hits = self.events.iter().filter_map(|(_, event)| match event {
            Event::Hit(_, hit) => Some((hit.hops, hit.via)),
            _ => None,
        });
        let mut hits: Vec<_> = hits.collect();
        hits.sort_by_key(|(hops, _)| *hops);
        hits
    }

    pub fn add(&mut self, config: Config) -> usize {
        let mut node = Overlay::new(config, self.nodes.len() as u64, self.now);
        node.set_freeloader(Some(false));
        self.nodes.push(Some(node));
        self.nodes.len() - 1
    }

    pub fn node(&mut self, index: usize) -> &mut Overlay {
        self.nodes[index].as_mut().unwrap()
    }

    pub fn live(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|index| self.nodes[*index].is_some()).collect()
    }

    fn at(&self, addr: SocketAddr) -> Option<usize> {
        self.nodes.iter().position(|node| node.as_ref().is_some_and(|node| node.own_addr() == addr))
    }

    pub fn peer(&mut self, index: usize) -> Peer {
        Peer::new(self.node(index).own_addr())
    }

    pub fn introduce(&mut self, node: usize, others: &[usize]) {
        let peers: Vec<_> = others.iter().map(|other| self.peer(*other)).collect();
        self.tell(node, |node, now| node.add_candidates(now, peers));
    }

    pub fn tell<T>(&mut self, node: usize, input: impl FnOnce(&mut Overlay, Instant) -> T) -> T {
        let now = self.now;
        let output = input(self.node(node), now);
        self.settle();
        output
    }

    /// The live nodes that `node` has a link to.
    pub fn neighbours(&self, node: usize) -> BTreeSet<usize> {
        self.nodes[node]
            .as_ref()
            .unwrap()
            .links()
            .filter_map(|(_, link)| self.at(link.addr))
            .collect()
    }

    /// Hops from `start` to every node that it can reach through those that pass `through`.
    pub fn distances(
        &self,
        start: usize,
        through: impl Fn(usize) -> bool,
    ) -> BTreeMap<usize, usize> {
        let (mut hops, mut queue) = (BTreeMap::from([(start, 0)]), VecDeque::from([start]));
        while let Some(node) = queue.pop_front() {
            for next in self.neighbours(node).into_iter().filter(|next| through(*next)) {
                if !hops.contains_key(&next) {
                    hops.insert(next, hops[&node] + 1);
                    queue.push_back(next);
                }
            }
        }
        hops
    }

    /// Stops a node without a word to anyone.
    pub fn crash(&mut self, node: usize) {
        self.nodes[node] = None;
    }

    pub fn run(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        loop {
            let deadlines = self.nodes.iter().enumerate();
            let next = deadlines
                .filter_map(|(index, node)| Some((node.as_ref()?.next_deadline(), index)))
                .min();
            let Some((deadline, index)) = next.filter(|(deadline, _)| *deadline <= end) else {
                break;
            };
            self.now = self.now.max(deadline);
            self.tell(index, Overlay::handle_timeout);
            let now = self.now;
            assert!(self.node(index).next_deadline() > now, "a tick left its deadline standing");
        }
        self.now = end;
    }

    pub fn settle(&mut self) {
        self.live().into_iter().for_each(|node| self.carry_out(node));
        for _ in 0..self.pace {
            if self.in_flight.is_empty() {
                return;
            }
            let wire = self.rng.random_range(0..self.in_flight.len());
            let ((to, link), delivery) =
                (self.in_flight[wire].0, self.in_flight[wire].1.pop_front().unwrap());
            if self.in_flight[wire].1.is_empty() {
                self.in_flight.swap_remove(wire);
            }
            let Some(node) = &mut self.nodes[to] else { continue };
            match delivery {
                Delivery::Block(block) => node.handle_handshake(self.now, link, block),
                Delivery::Message(bytes) => {
                    node.handle_message(self.now, link, Message::decode(&bytes).unwrap().unwrap().0)
                }
                Delivery::End => node.handle_closed(self.now, link, LinkEnd::Lost),
            }
            self.carry_out(to);
        }
    }

    fn carry_out(&mut self, node: usize) {
        let now = self.now;
        while let Some(action) = self.node(node).poll_action() {
            let (link, delivery) = match action {
                Action::SendHandshake(link, block) => (link, Delivery::Block(*block)),
                Action::Send(link, message) => {
                    let mut bytes = Vec::new();
                    message.encode(&mut bytes);
                    self.sent.push((node, self.wires[&(node, link)].0, message));
                    (link, Delivery::Message(bytes))
                }
                Action::Close(link) => (link, Delivery::End),
                other => {
                    self.handle_locally(node, now, other);
                    continue;
                }
            };
            if let Some(&far_end) = self.wires.get(&(node, link)) {
                match self.in_flight.iter_mut().find(|(end, _)| *end == far_end) {
                    Some((_, queue)) => queue.push_back(delivery),
                    None => self.in_flight.push((far_end, [delivery].into())),
                }
            }
        }
    }

    fn handle_locally(&mut self, node: usize, now: Instant, action: Action) {
        match action {
            Action::Connect(link, addr) => {
                let from = SocketAddr::new(self.node(node).own_addr().ip(), 50_000);
                match self
                    .at(addr)
                    .and_then(|to| Some((to, self.node(to).handle_incoming(now, from)?)))
                {
                    Some(far_end) => {
                        self.wires.extend([((node, link), far_end), (far_end, (node, link))]);
                        self.node(node).handle_connected(now, link);
                    }
                    None => self.node(node).handle_closed(now, link, LinkEnd::Lost),
                }
            }
            Action::Measure(addr) => {
                let rtt = self.at(addr).map(|other| Duration::from_millis(10 * other as u64));
                self.node(node).handle_measurement(now, addr, rtt);
            }
            Action::Give(give) => self.gives.push((node, give)),
            Action::AskCaches => self.cache_asks.push((node, now)),
            Action::Event(event) => self.events.push((node, event)),
            _ => unreachable!(),
        }
    }
}
