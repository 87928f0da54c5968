//! Kellerer and Schollmeier's scenario: zones against flooding, while nodes come and go.

mod tables;

use std::collections::BTreeMap;
use std::time::Duration;

use nearpeer_client::{Item, Peer};
use nearpeer_overlay::{Method, Role, Via};
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

pub use self::tables::report;
use super::shape::{Shape, blind_config, exponential_graph, joining_gap};
use super::workload::{
    CATALOGUE, ITEMS, SEARCHES_A_SESSION, SESSION_S, draw_items, draw_wish, item_with_keywords,
};
use super::{mean, percent, script_rng, success_percent};
use crate::sim::internet::Internet;
use crate::sim::{Graph, Host, Kind, Sim};

const SETTLING: Duration = Duration::from_secs(40);
/// A successor links up before the node that it replaces leaves, so the graph keeps its degrees.
const OVERLAP: Duration = Duration::from_secs(2);
const SEARCH_WAIT: Duration = Duration::from_secs(8);
/// Floods times nodes in one run. Beyond it, a sample of the floods stands for them all.
const FLOOD_BUDGET: usize = 4_000_000;
const SAMPLED_CENTRES: usize = 1000;
/// The radii of [`Outcome::within`].
pub const RADII: [u8; 3] = [2, 3, 4];

/// How nodes search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    /// By floods.
    Gnutella,
    /// As the paper has it: full lists in a zone of this radius, and then one bordercast.
    FullLists(u8),
    /// With nearpeer's digests and budget, and a flood where the bordercast finds nothing.
    Digests,
}

/// One network on the paper's graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setup {
    /// How nodes search.
    pub system: System,
    /// How many nodes run at a time.
    pub nodes: usize,
    /// The measured window is as long as this many sessions take to end.
    pub sessions: usize,
}

/// What lies within some hops of a node, by a breadth-first search of the true graph.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Within {
    /// Other nodes.
    pub nodes: f64,
    /// The share of all items that they have, in percent.
    pub available: f64,
}

/// The figures of one run. Rates are bytes sent by a node in a second.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// Mean links at a node.
    pub degree: f64,
    /// Means at the end, for each of [`RADII`].
    pub within: [Within; 3],
    /// The share of all items that a node has any path to, in percent.
    pub reachable: f64,
    /// Mean members in a node's own zone table, at the end.
    pub zone: f64,
    /// Searches that the zone table answered, in percent.
    pub in_zone: f64,
    /// Searches that found the item in any way, in percent.
    pub success: f64,
    /// For queries and hits.
    pub search_rate: f64,
    /// For everything.
    pub total_rate: f64,
}

enum Step {
    Replace,
    Leave(Host),
    Search,
    Download { host: Host, search: usize, number: usize },
}

/// A fixed number of places, each held by one node after another.
struct Network {
    setup: Setup,
    sim: Sim<Internet>,
    rng: StdRng,
    catalogue: Vec<Item>,
    /// By place.
    neighbours: Vec<Vec<usize>>,
    holders: Vec<Host>,
    /// Positions in the catalogue, by host. No host is used twice.
    shared: Vec<Vec<usize>>,
}

impl Network {
    fn grow(setup: Setup, seed: u64) -> Self {
        let mut rng = script_rng(seed);
        let internet = Internet::generated(setup.nodes + setup.sessions, seed);
        let mut network = Self {
            setup,
            sim: Shape::Exponential.network(internet, seed),
            neighbours: exponential_graph(setup.nodes, &mut rng),
            rng,
            catalogue: (0..CATALOGUE).map(item_with_keywords).collect(),
            holders: Vec::new(),
            shared: Vec::new(),
        };
        for place in 0..setup.nodes {
            let host = network.join(place);
            network.holders.push(host);
            network.sim.run_until(network.sim.now() + joining_gap(place));
        }
        network.sim.run_until(network.sim.now() + SETTLING);
        network
    }

    fn join(&mut self, place: usize) -> Host {
        let host = self.shared.len();
        self.shared.push(draw_items(&mut self.rng));
        let mut config = blind_config(&self.sim);
        match self.setup.system {
            System::Gnutella => {}
            System::FullLists(radius) => {
                config.zone_radius = radius;
                config.zone_budget = usize::MAX;
                config.zone_digests = false;
            }
            System::Digests => config.zone_radius = self.sim.config(Role::Ultrapeer).zone_radius,
        }
        let present = self.neighbours[place].iter().filter_map(|&at| self.holders.get(at));
        let given: Vec<_> = present.map(|&other| Peer::new(self.sim.addr(other))).collect();
        (config.links, config.max_links) = (given.len(), self.setup.nodes);
        self.sim.join(host, config, self.items_of(host));
        self.sim.with_node(host, |node, now| node.add_candidates(now, given));
        host
    }

    fn items_of(&self, host: Host) -> Vec<Item> {
        self.shared[host].iter().map(|&number| self.catalogue[number].clone()).collect()
    }

    /// Spreads the departures and searches at random over `window`, and lets the last ones end.
    fn churn(&mut self, window: Duration, searches: usize) {
        let start = self.sim.now();
        let steps = (0..self.setup.sessions).map(|_| Step::Replace);
        let mut script = BTreeMap::new();
        for (serial, step) in steps.chain((0..searches).map(|_| Step::Search)).enumerate() {
            script.insert((start + self.rng.random_range(Duration::ZERO..window), serial), step);
        }
        while let Some(((at, serial), step)) = script.pop_first() {
            self.sim.run_until(at);
            if let Some((wait, next)) = self.take(step) {
                script.insert((at + wait, serial), next);
            }
        }
        self.sim.run_until(self.sim.now().max(start + window) + OVERLAP);
    }

    /// Takes one step, and gives the one that follows from it.
    fn take(&mut self, step: Step) -> Option<(Duration, Step)> {
        let place = self.rng.random_range(0..self.setup.nodes);
        let host = self.holders[place];
        match step {
            Step::Replace => {
                self.holders[place] = self.join(place);
                return Some((OVERLAP, Step::Leave(host)));
            }
            Step::Search => {
                let number = draw_wish(&self.shared[host], &mut self.rng);
                let method = match self.setup.system {
                    System::Gnutella => Method::Flood,
                    System::FullLists(_) => Method::Zone,
                    System::Digests => Method::Auto,
                };
                let search = self.sim.search_by(host, &self.catalogue[number].name, method)?;
                return Some((SEARCH_WAIT, Step::Download { host, search, number }));
            }
            Step::Leave(host) => self.sim.leave(host),
            Step::Download { host, search, number } => {
                self.sim.searches()[search].response?;
                self.shared[host].push(number);
                let items = self.items_of(host);
                self.sim.with_node(host, |node, now| node.share(now, items));
            }
        }
        None
    }

    fn within(&self, neighbours: &[Vec<Host>], centres: &[Host], radius: u8) -> Within {
        let (mut nodes, mut available) = (0, 0);
        for &centre in centres {
            let mut held = vec![false; CATALOGUE];
            for host in Graph::around(neighbours, centre, radius) {
                nodes += 1;
                self.shared[host].iter().for_each(|&number| held[number] = true);
            }
            available += held.iter().filter(|held| **held).count();
        }
        let count = centres.len() as f64;
        let available = 100.0 * available as f64 / CATALOGUE as f64 / count;
        Within { nodes: f64::from(nodes) / count, available }
    }
}

/// Grows a network, lets it settle, and measures it under churn.
pub fn run(setup: &Setup, seed: u64) -> Outcome {
    let mut network = Network::grow(*setup, seed);
    let node_seconds = setup.sessions as f64 * SESSION_S;
    let window = Duration::from_secs_f64(node_seconds / setup.nodes as f64);
    let due = setup.sessions * SEARCHES_A_SESSION;
    let searches =
        if setup.system == System::Gnutella { due.min(FLOOD_BUDGET / setup.nodes) } else { due };
    network.sim.take_traffic();
    let start = network.sim.now();
    network.churn(window, searches);

    let traffic = network.sim.take_traffic();
    let bytes = |kinds: &[Kind]| kinds.iter().map(|&k| traffic.of(k).bytes as f64).sum::<f64>();
    let searching = bytes(&[Kind::Query, Kind::Hit, Kind::Bordercast]);
    let search_rate = searching * due as f64 / searches as f64 / node_seconds;
    // Pings go on after the window, while the last searches end.
    let pinging = bytes(&[Kind::Ping, Kind::Pong]);
    let ping_rate = pinging / (network.sim.now() - start).as_secs_f64() / setup.nodes as f64;
    let upkeep_rate = (traffic.total().bytes as f64 - searching - pinging) / node_seconds;

    let (sim, graph) = (&network.sim, network.sim.graph());
    let neighbours = graph.neighbours();
    let centres: Vec<_> = graph.nodes.sample(&mut network.rng, SAMPLED_CENTRES).copied().collect();
    let zones = centres.iter().filter_map(|&host| Some(sim.node(host)?.zone().count() as f64));
    Outcome {
        degree: 2.0 * graph.edges.len() as f64 / graph.nodes.len() as f64,
        within: RADII.map(|radius| network.within(&neighbours, &centres, radius)),
        reachable: network.within(&neighbours, &centres, u8::MAX).available,
        zone: mean(zones),
        in_zone: percent(sim.searches().iter().map(|search| search.via == Some(Via::Zone))),
        success: success_percent(sim.searches()),
        search_rate,
        total_rate: search_rate + ping_rate + upkeep_rate,
    }
}

/// What one more item adds to an advertisement between two nodes, in bytes.
pub fn bytes_an_item() -> f64 {
    let [fewer, more] = [ITEMS, 2 * ITEMS].map(|items| {
        let mut sim = Shape::Random.network(Internet::generated(2, 1), 1);
        for (host, items) in [items, 1].into_iter().enumerate() {
            let mut config = blind_config(&sim);
            config.zone_radius = 1;
            sim.join(host, config, (0..items).map(item_with_keywords).collect());
            sim.run_until(sim.now() + SEARCH_WAIT);
        }
        sim.take_traffic().of(Kind::Zone).bytes as f64
    });
    (more - fewer) / ITEMS as f64
}
