//! What users run: every setting at its default, with ZP2P's items, searches and churn.

mod tables;

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use nearpeer_client::Item;
use nearpeer_overlay::{Method, Role, Via};
use nearpeer_wire::api::Rank;
use rand::RngExt;
use rand::rngs::StdRng;

pub use self::tables::report;
use super::shape::joining_gap;
use super::workload::{
    CATALOGUE, SEARCHES_A_SESSION, SESSION_S, draw_items, draw_wish, item_with_keywords,
};
use super::{mean, percent, script_rng};
use crate::sim::internet::Internet;
use crate::sim::{Host, Kind, Sim, Traffic};

/// Churn before anything is measured, so that the swaps and merges of the first joins are over.
const WARM_UP: Duration = Duration::from_secs(150);
/// The measured window is as long as this many sessions take to end, or half of them if that is less.
const MEASURED_SESSIONS: f64 = 500.0;
/// Long enough for all three steps of a search.
const SEARCH_WAIT: Duration = Duration::from_secs(8);
/// A younger node may have no link yet. It does not search, and a query is not expected to reach it.
const LEAST_AGE: Duration = Duration::from_secs(5);
const TWO_STAGE_QUERIES: usize = 20;
const LONGEST_DELAY: Duration = Duration::from_millis(160);
/// Enough for all the sessions of a run, on top of the first nodes.
const SPARE_HOSTS_IN_SESSIONS: f64 = 2.0 * MEASURED_SESSIONS;

/// One network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setup {
    /// How many nodes run at a time.
    pub nodes: usize,
    /// Whether the domains and radii in the cache's list steer a newcomer.
    pub follow_list: bool,
    /// Whether a departure is a crash, which neighbours notice only by its silence.
    pub crashes: bool,
}

impl Setup {
    /// The defaults, with departures in good order.
    pub const fn of(nodes: usize) -> Self {
        Self { nodes, follow_list: true, crashes: false }
    }
}

/// Means over queries for something that nobody has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reach {
    /// The share of the other nodes that got the query, in percent.
    pub coverage: f64,
    /// Copies that came to a node which had it already.
    pub redundant: f64,
}

/// The figures of one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// Mean links at a node.
    pub degree: f64,
    /// Mean members of a zone.
    pub zone: f64,
    /// How each search was answered, where the asker stayed and some node had the item.
    pub answers: Vec<Option<Via>>,
    /// The members of each domain, in rising order.
    pub domain_sizes: Vec<usize>,
    /// Near links within one domain, in percent.
    pub links_within_domain: f64,
    /// A newcomer's mean time to its first domain.
    pub seconds_to_domain: f64,
    /// SAOIBD's queries.
    pub two_stage: Reach,
    /// The redundant messages of a plain flood that reaches every node.
    pub flood_redundant: f64,
    traffic: Traffic,
    node_seconds: f64,
}

impl Outcome {
    /// Searches that found the item, in percent.
    pub fn success(&self) -> f64 {
        percent(self.answers.iter().map(Option::is_some))
    }

    /// The size of the domain in the middle.
    pub fn median_domain(&self) -> usize {
        self.domain_sizes.get(self.domain_sizes.len() / 2).copied().unwrap_or(0)
    }

    /// SAOIBD's redundant messages as a share of a flood's, in percent.
    pub fn redundancy(&self) -> f64 {
        100.0 * self.two_stage.redundant / self.flood_redundant
    }

    /// The bytes that a node sends in a second.
    pub fn rate(&self) -> f64 {
        self.traffic.total().bytes as f64 / self.node_seconds
    }

    /// The part of that which is of these kinds.
    pub fn rate_of(&self, kinds: &[Kind]) -> f64 {
        let bytes: u64 = kinds.iter().map(|&kind| self.traffic.of(kind).bytes).sum();
        bytes as f64 / self.node_seconds
    }
}

/// A search whose outcome has yet to be read.
struct Pending {
    due: Duration,
    host: Host,
    search: usize,
    number: usize,
}

struct Network {
    setup: Setup,
    sim: Sim<Internet>,
    rng: StdRng,
    catalogue: Vec<Item>,
    /// How many running nodes have each item.
    copies: Vec<usize>,
    running: Vec<Host>,
    /// Positions in the catalogue, by host. No host is used twice.
    shared: Vec<Vec<usize>>,
    /// The next departure or search.
    next_step: Duration,
    is_searching: bool,
    pending: VecDeque<Pending>,
    answers: Vec<Option<Via>>,
}

impl Network {
    fn grow(setup: Setup, seed: u64) -> Self {
        let hosts = 2 * setup.nodes + SPARE_HOSTS_IN_SESSIONS as usize;
        let mut network = Self {
            setup,
            sim: Sim::new(Internet::generated(hosts, seed), seed),
            rng: script_rng(seed),
            catalogue: (0..CATALOGUE).map(item_with_keywords).collect(),
            copies: vec![0; CATALOGUE],
            running: Vec::new(),
            shared: Vec::new(),
            next_step: Duration::ZERO,
            is_searching: false,
            pending: VecDeque::new(),
            answers: Vec::new(),
        };
        network.sim.add_caches(&[0], Rank::Geo);
        for joined in 0..setup.nodes {
            network.join();
            network.sim.run_until(network.sim.now() + joining_gap(joined));
        }
        network.next_step = network.sim.now();
        network
    }

    fn join(&mut self) {
        let (host, numbers) = (self.shared.len(), draw_items(&mut self.rng));
        for &number in &numbers {
            self.copies[number] += 1;
        }
        self.shared.push(numbers);
        self.running.push(host);
        let mut config = self.sim.config(Role::Ultrapeer);
        config.follow_list = self.setup.follow_list;
        self.sim.join(host, config, self.items_of(host));
    }

    fn items_of(&self, host: Host) -> Vec<Item> {
        self.shared[host].iter().map(|&number| self.catalogue[number].clone()).collect()
    }

    fn is_established(&self, host: Host) -> bool {
        self.sim.age(host).is_some_and(|age| age >= LEAST_AGE)
    }

    fn established_host(&mut self) -> Host {
        loop {
            let host = self.running[self.rng.random_range(0..self.running.len())];
            if self.is_established(host) {
                return host;
            }
        }
    }

    /// Departures and searches come at random times. Each departure is followed by a newcomer.
    fn churn_for(&mut self, time: Duration) {
        let end = self.sim.now() + time;
        let steps_a_second = (self.setup.nodes * (1 + SEARCHES_A_SESSION)) as f64 / SESSION_S;
        while self.next_step < end {
            self.run_until(self.next_step);
            if self.rng.random_range(0..=SEARCHES_A_SESSION) == 0 {
                self.replace_a_node();
            } else if self.is_searching {
                self.search();
            }
            let gap = -(1.0 - self.rng.random::<f64>()).ln() / steps_a_second;
            self.next_step += Duration::from_secs_f64(gap);
        }
        self.run_until(end);
    }

    fn run_until(&mut self, end: Duration) {
        while let Some(pending) = self.pending.pop_front_if(|pending| pending.due <= end) {
            self.sim.run_until(pending.due);
            self.finish_search(&pending);
        }
        self.sim.run_until(end);
    }

    fn replace_a_node(&mut self) {
        let host = self.running.swap_remove(self.rng.random_range(0..self.running.len()));
        for &number in &self.shared[host] {
            self.copies[number] -= 1;
        }
        if self.setup.crashes {
            self.sim.crash(host);
        } else {
            self.sim.leave(host);
        }
        self.join();
    }

    fn search(&mut self) {
        let host = self.established_host();
        let number = draw_wish(&self.shared[host], &mut self.rng);
        let is_available = self.copies[number] > 0;
        let search = self.sim.search_by(host, &self.catalogue[number].name, Method::Auto);
        if let Some(search) = search.filter(|_| is_available) {
            let due = self.sim.now() + SEARCH_WAIT;
            self.pending.push_back(Pending { due, host, search, number });
        }
    }

    /// A node shares what it has found.
    fn finish_search(&mut self, &Pending { host, search, number, .. }: &Pending) {
        if self.sim.node(host).is_none() || self.copies[number] == 0 {
            return;
        }
        let via = self.sim.searches()[search].via;
        self.answers.push(via);
        if via.is_some() {
            self.shared[host].push(number);
            self.copies[number] += 1;
            let items = self.items_of(host);
            self.sim.with_node(host, |node, now| node.share(now, items));
        }
    }

    /// Follows queries one after another, while nodes go on coming and going.
    fn trace_queries(&mut self) -> Reach {
        let (mut coverage, mut redundant) = (Vec::new(), Vec::new());
        for _ in 0..TWO_STAGE_QUERIES {
            let source = self.established_host();
            let mut expected = self.running.clone();
            expected.retain(|&host| host != source && self.is_established(host));
            self.sim.begin_trace(source, "absent", Method::Domain);
            let spread = loop {
                self.churn_for(LONGEST_DELAY);
                if let Some(spread) = self.sim.take_trace(LONGEST_DELAY) {
                    break spread;
                }
            };
            expected.retain(|&host| self.sim.node(host).is_some());
            coverage.push(percent(expected.iter().map(|&host| spread.reached[host])));
            redundant.push(spread.hops.iter().map(|hop| hop.redundant).sum::<u64>() as f64);
        }
        Reach { coverage: mean(coverage), redundant: mean(redundant) }
    }

    fn group_of(&self, host: Host) -> Option<u32> {
        Some(self.sim.node(host)?.domain()?.id.group)
    }

    fn domain_sizes(&self) -> Vec<usize> {
        let mut members = HashMap::new();
        for domain in self.running.iter().filter_map(|&host| self.sim.node(host)?.domain()) {
            *members.entry(domain.id).or_default() += 1;
        }
        let mut sizes: Vec<usize> = members.into_values().collect();
        sizes.sort_unstable();
        sizes
    }
}

/// Grows a network, and measures it under churn.
pub fn run(setup: &Setup, seed: u64) -> Outcome {
    let mut network = Network::grow(*setup, seed);
    network.churn_for(WARM_UP);

    let node_seconds = MEASURED_SESSIONS.min(setup.nodes as f64 / 2.0) * SESSION_S;
    network.sim.take_traffic();
    network.is_searching = true;
    network.churn_for(Duration::from_secs_f64(node_seconds / setup.nodes as f64));
    network.is_searching = false;
    let traffic = network.sim.take_traffic();
    network.churn_for(SEARCH_WAIT);

    let (graph, domain_sizes) = (network.sim.graph(), network.domain_sizes());
    let near = graph.edges.iter().filter(|edge| !edge.remote);
    let links_within_domain =
        percent(near.map(|edge| network.group_of(edge.from) == network.group_of(edge.to)));
    let zones = graph.nodes.iter().filter_map(|&host| network.sim.node(host));
    let zone = mean(zones.map(|node| node.zone().count() as f64));
    let newcomers = graph.nodes.iter().filter(|&&host| host >= setup.nodes);
    let waits = newcomers.filter_map(|&host| network.sim.time_to_domain(host));
    let seconds_to_domain = mean(waits.map(|wait| wait.as_secs_f64()));

    let two_stage = network.trace_queries();
    // Every link outside the tree of first arrivals carries a copy each way.
    let flood_redundant = 2.0 * (graph.edges.len() as f64 - graph.nodes.len() as f64 + 1.0);
    Outcome {
        degree: 2.0 * graph.edges.len() as f64 / graph.nodes.len() as f64,
        zone,
        answers: network.answers,
        domain_sizes,
        links_within_domain,
        seconds_to_domain,
        two_stage,
        flood_redundant,
        traffic,
        node_seconds,
    }
}
