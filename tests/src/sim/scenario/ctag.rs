//! Zhao and Lu's scenario: five regions, four of which have a cache. Nodes run with
//! zones and domains, use the default search, and come and go.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use nearpeer_client::routing::{Adjacency, Distance, RoundTrip, RoutingMetric};
use nearpeer_overlay::{Method, Role};
use nearpeer_rir::Region;
use nearpeer_wire::api::Rank;
use rand::seq::IteratorRandom;
use rand::{Rng, RngExt};

use super::workload::SESSION_S;
use super::{Blind, item, mean, mean_of, percent, run_all, script_rng};
use crate::sim::internet::{Internet, REGIONS};
use crate::sim::plot::{Panel, figure};
use crate::sim::{Edge, Graph, Host, Kind, Report, Sim, Underlay};

const NODES: usize = 500;
const CACHELESS: Region = Region::Afrinic;
const JOINING: Duration = Duration::from_secs(120);
const END: Duration = Duration::from_secs(420);
/// A host that has left comes back this much later, as a node that knows nothing.
const AWAY: Duration = Duration::from_secs(20);
const SAMPLE_EVERY_S: usize = 10;
const SEARCHES: usize = 200;
const SEARCH_EVERY: Duration = Duration::from_millis(100);
/// Long enough for all three steps of a search.
const SEARCH_WAIT: Duration = Duration::from_secs(8);
/// A younger node may have no link yet, so it is neither asker nor holder.
const LEAST_AGE: Duration = Duration::from_secs(5);

/// What nodes rank caches or peers by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Routing {
    /// Nothing, not even the P2P metric.
    Blind,
    /// Adjacency Measurement.
    Am,
    /// Distance on the ground.
    Distance,
    /// Measured round-trip time.
    RoundTrip,
}

impl Routing {
    fn metric(self) -> Arc<dyn RoutingMetric> {
        match self {
            Self::Blind => Arc::new(Blind),
            Self::Am => Arc::new(Adjacency::default()),
            Self::Distance => Arc::new(Distance::default()),
            Self::RoundTrip => Arc::new(RoundTrip::default()),
        }
    }
}

/// One way to build the overlay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setup {
    /// How a node chooses its cache.
    pub choice: Routing,
    /// How a cache answers.
    pub rank: Rank,
    /// Whether the caches are replicas with one directory, or each knows only its own callers.
    pub replicas: bool,
    /// How a node chooses among candidates.
    pub routing: Routing,
    /// Phase 2.
    pub revise: bool,
    /// Whether a node keeps a remote link.
    pub remote_links: bool,
    /// Whether that link goes to a peer from a second cache.
    pub second_cache: bool,
    /// Whether nodes report their round trips to a cache that ranks by latency.
    pub reports: bool,
}

impl Setup {
    /// Gnutella's bootstrap: a random cache, a random answer, random links.
    pub const RANDOM: Self = Self {
        choice: Routing::Blind,
        rank: Rank::Random,
        replicas: false,
        routing: Routing::Blind,
        revise: false,
        remote_links: true,
        second_cache: true,
        reports: true,
    };
    /// The paper's phase 1: only the choice of cache is local.
    pub const PHASE_1: Self = Self { choice: Routing::Am, ..Self::RANDOM };
    /// The paper's phases 1 and 2.
    pub const BOTH_PHASES: Self = Self { routing: Routing::Am, revise: true, ..Self::PHASE_1 };
    /// nearpeer with caches that learn nothing.
    pub const DISTANCE: Self = Self {
        choice: Routing::Distance,
        rank: Rank::Geo,
        routing: Routing::Distance,
        ..Self::BOTH_PHASES
    };
    /// nearpeer's defaults.
    pub const LEARNING: Self = Self { rank: Rank::Latency, ..Self::DISTANCE };
    /// nearpeer with measured round trips.
    pub const ROUND_TRIP: Self = Self { routing: Routing::RoundTrip, ..Self::DISTANCE };
}

type Named = (&'static str, Setup);

/// The first row of every table is the baseline.
const PAPER: [Named; 4] = [
    ("Random", Setup::RANDOM),
    ("Phase 1", Setup::PHASE_1),
    ("Phases 1 and 2", Setup::BOTH_PHASES),
    ("Phases 1 and 2, no remote links", Setup { remote_links: false, ..Setup::BOTH_PHASES }),
];
const RANKED_BY_AM: [Named; 2] = [
    ("Ranking caches, AM, phase 1", Setup { rank: Rank::Am, revise: false, ..Setup::BOTH_PHASES }),
    ("Ranking caches, AM", Setup { rank: Rank::Am, ..Setup::BOTH_PHASES }),
];
const RANKED_BY_PLACE: [Named; 7] = [
    ("Ranking caches, distance, phase 1", Setup { revise: false, ..Setup::DISTANCE }),
    ("Ranking caches, distance", Setup::DISTANCE),
    ("Ranking caches, distance, no second cache", Setup { second_cache: false, ..Setup::DISTANCE }),
    ("Ranking caches, RTT", Setup::ROUND_TRIP),
    ("Replicas, distance", Setup { replicas: true, ..Setup::DISTANCE }),
    ("Replicas, RTT", Setup { replicas: true, ..Setup::ROUND_TRIP }),
    (
        "Replicas, distance, no remote links",
        Setup { replicas: true, remote_links: false, ..Setup::DISTANCE },
    ),
];

/// The overlay at one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// Seconds since the start.
    pub at_s: f64,
    /// Mean round trip of all links.
    pub rtt_ms: f64,
    /// Mean round trip of the links that are not remote.
    pub near_rtt_ms: f64,
    /// Links within one region, in percent.
    pub within_region: f64,
    /// Of the non-remote links that nodes of the region with no cache dialled, those that stay in
    /// it, in percent.
    pub cacheless_within: f64,
    /// Mean links at a node.
    pub degree: f64,
    /// Connected pieces.
    pub pieces: usize,
}

/// The figures of one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// Samples at even times.
    pub history: Vec<Sample>,
    /// The last of them.
    pub end: Sample,
    /// What a node sent to build and keep the overlay.
    pub bytes_per_s: f64,
    /// Connections that were made only to time them, for each host.
    pub probes: f64,
    /// Links that were dropped for closer ones, for each host.
    pub swaps: f64,
    /// Searches for one node's item that found it, in percent, where both nodes stayed.
    pub success: f64,
    /// Their mean time to the hit.
    pub response_ms: f64,
}

impl Outcome {
    /// Whether every sample after the last join found the overlay in one piece.
    pub fn stayed_whole(&self) -> bool {
        let mut settled = self.history.iter().filter(|sample| sample.at_s > JOINING.as_secs_f64());
        settled.all(|sample| sample.pieces == 1)
    }
}

enum Step {
    Join(Host),
    Leave(Host),
    Sample,
    Search(Host, Host),
    /// Reads the outcome of the search at this position.
    Check(usize, Host, Host),
}

/// What happens when. The number keeps steps of one moment apart.
type Script = BTreeMap<(Duration, usize), Step>;

fn write_script(hosts: usize, rng: &mut impl Rng) -> Script {
    let last_search = END + SEARCH_EVERY * SEARCHES as u32;
    let mut steps = Vec::new();
    for host in 0..hosts {
        let mut joins_at = rng.random_range(Duration::ZERO..JOINING);
        while joins_at < last_search + SEARCH_WAIT {
            let session = Duration::from_secs_f64(-SESSION_S * (1.0 - rng.random::<f64>()).ln());
            steps.push((joins_at, Step::Join(host)));
            steps.push((joins_at + session, Step::Leave(host)));
            joins_at += session + AWAY;
        }
    }
    steps.retain(|(at, _)| *at < last_search + SEARCH_WAIT);
    let samples = (0..=END.as_secs()).step_by(SAMPLE_EVERY_S).skip(1);
    steps.extend(samples.map(|at| (Duration::from_secs(at), Step::Sample)));
    for number in 1..=SEARCHES as u32 {
        let pair = rand::seq::index::sample(rng, hosts, 2);
        steps.push((END + SEARCH_EVERY * number, Step::Search(pair.index(0), pair.index(1))));
    }
    steps.into_iter().enumerate().map(|(serial, (at, step))| ((at, serial), step)).collect()
}

fn network(internet: &Internet, setup: &Setup, seed: u64, rng: &mut impl Rng) -> Sim<Internet> {
    let hosts = 0..internet.addresses().len();
    let mut sim = Sim::new(internet.clone(), seed);
    let caches: Vec<Host> = (REGIONS.into_iter().filter(|&region| region != CACHELESS))
        .filter_map(|region| hosts.clone().filter(|&h| internet.region(h) == region).choose(rng))
        .collect();
    for group in caches.chunks(if setup.replicas { REGIONS.len() } else { 1 }) {
        sim.add_caches(group, setup.rank);
    }
    sim.choose_caches_by(setup.choice.metric());
    sim.ask_second_cache(setup.second_cache && setup.remote_links);
    sim.report_round_trips(setup.reports);
    sim
}

/// One run, with an ultrapeer on every host. A seed gives every set-up the same caches, joins,
/// departures and searches.
pub fn run(internet: &Internet, setup: &Setup, seed: u64) -> Outcome {
    let mut rng = script_rng(seed);
    let hosts = internet.addresses().len();
    let mut sim = network(internet, setup, seed, &mut rng);
    let mut config = sim.config(Role::Ultrapeer);
    config.routing = setup.routing.metric();
    config.use_metric = setup.routing != Routing::Blind;
    config.revise = setup.revise;
    if !setup.remote_links {
        config.remote_links = 0;
    }

    let mut script = write_script(hosts, &mut rng);
    let (mut history, mut responses, mut bytes, mut probes) = (Vec::new(), Vec::new(), 0, 0);
    while let Some(((at, serial), step)) = script.pop_first() {
        sim.run_until(at);
        let has_run_for = |host, time| sim.age(host).is_some_and(|age| age >= time);
        match step {
            Step::Join(host) => sim.join(host, config.clone(), vec![item(host)]),
            Step::Leave(host) => sim.leave(host),
            Step::Sample => {
                let mut graph = sim.graph();
                graph.nodes.retain(|&host| has_run_for(host, LEAST_AGE));
                graph
                    .edges
                    .retain(|e| has_run_for(e.from, LEAST_AGE) && has_run_for(e.to, LEAST_AGE));
                history.push(sample(internet, &graph, at));
                let traffic = sim.take_traffic();
                bytes += traffic.total().bytes;
                probes += traffic.of(Kind::Probe).messages;
            }
            Step::Search(asker, holder) => {
                if has_run_for(asker, LEAST_AGE)
                    && has_run_for(holder, LEAST_AGE)
                    && let Some(search) = sim.search_by(asker, &item(holder).name, Method::Auto)
                {
                    script.insert((at + SEARCH_WAIT, serial), Step::Check(search, asker, holder));
                }
            }
            Step::Check(search, asker, holder) => {
                if has_run_for(asker, SEARCH_WAIT) && has_run_for(holder, SEARCH_WAIT) {
                    responses.push(sim.searches()[search].response);
                }
            }
        }
    }
    let node_seconds = hosts as f64 * (END - JOINING / 2).as_secs_f64();
    Outcome {
        end: history.last().expect("the script has samples").clone(),
        history,
        bytes_per_s: bytes as f64 / node_seconds,
        probes: probes as f64 / hosts as f64,
        swaps: sim.swaps() as f64 / hosts as f64,
        success: percent(responses.iter().map(Option::is_some)),
        response_ms: mean(responses.iter().flatten().map(|time| time.as_secs_f64() * 1e3)),
    }
}

fn sample(internet: &Internet, graph: &Graph, now: Duration) -> Sample {
    let rtt = |edge: &Edge| internet.known_rtt_ms(edge.from, edge.to);
    let within = |edge: &Edge| internet.region(edge.from) == internet.region(edge.to);
    let near = || graph.edges.iter().filter(|edge| !edge.remote);
    let cacheless = near().filter(|edge| internet.region(edge.from) == CACHELESS);
    Sample {
        at_s: now.as_secs_f64(),
        rtt_ms: mean(graph.edges.iter().filter_map(rtt)),
        near_rtt_ms: mean(near().filter_map(rtt)),
        within_region: percent(graph.edges.iter().map(within)),
        cacheless_within: percent(cacheless.map(within)),
        degree: 2.0 * graph.edges.len() as f64 / graph.nodes.len() as f64,
        pieces: graph.pieces(),
    }
}

/// The paper's own scenario, with fresh addresses for each seed.
pub fn report_generated(seeds: &[u64]) -> Result<Report> {
    let setups = [&PAPER[..], &RANKED_BY_AM].concat();
    let outcomes = run_all(&setups, seeds, |(_, setup), seed| {
        run(&Internet::generated(NODES, seed), setup, seed)
    });
    let plotted = [Setup::RANDOM, Setup::PHASE_1, Setup::BOTH_PHASES, RANKED_BY_AM[1].1];
    report(&format!("{NODES} generated hosts"), "ctag.svg", &setups, &outcomes, &plotted)
}

/// Whether the scenario can run on these hosts.
pub(super) fn check_hosts(internet: &Internet) -> Result<()> {
    let hosts = internet.addresses().len();
    let has_cache = |region| region != CACHELESS && REGIONS.contains(&region);
    ensure!(
        hosts >= 2 && (0..hosts).any(|host| has_cache(internet.region(host))),
        "it takes two hosts or more, and one with a public address outside Africa for a cache"
    );
    Ok(())
}

/// The scenario on given hosts and round-trip times.
pub fn report_measured(internet: &Internet, seeds: &[u64]) -> Result<Report> {
    check_hosts(internet)?;
    let hosts = internet.addresses().len();
    let setups = [&PAPER[..3], &RANKED_BY_AM[1..], &RANKED_BY_PLACE].concat();
    let outcomes = run_all(&setups, seeds, |(_, setup), seed| run(internet, setup, seed));
    let plotted =
        [Setup::RANDOM, Setup::PHASE_1, Setup::BOTH_PHASES, Setup::DISTANCE, Setup::ROUND_TRIP];
    report(&format!("{hosts} measured hosts"), "measured.svg", &setups, &outcomes, &plotted)
}

fn report(
    title: &str,
    file: &str,
    setups: &[Named],
    outcomes: &[Vec<Outcome>],
    plotted: &[Setup],
) -> Result<Report> {
    let mut report = Report::default();
    let all = || setups.iter().zip(outcomes);
    let seeds = outcomes[0].len();
    let random_ms = mean_of(&outcomes[0], |run| run.end.near_rtt_ms);
    report.table(
        &format!("{title}: links after {} s, means over {seeds} seeds", END.as_secs()),
        &[
            "Set-up",
            "RTT, ms",
            "Non-remote RTT, ms",
            "Of random",
            "In one region",
            "AFRINIC's in AFRINIC",
            "Links a node",
        ],
        all().map(|((name, _), runs)| {
            let near_ms = mean_of(runs, |run| run.end.near_rtt_ms);
            vec![
                (*name).to_owned(),
                format!("{:.1}", mean_of(runs, |run| run.end.rtt_ms)),
                format!("{near_ms:.1}"),
                format!("{:.1}%", 100.0 * near_ms / random_ms),
                format!("{:.0}%", mean_of(runs, |run| run.end.within_region)),
                format!("{:.0}%", mean_of(runs, |run| run.end.cacheless_within)),
                format!("{:.1}", mean_of(runs, |run| run.end.degree)),
            ]
        }),
    );
    report.table(
        &format!("{title}: islands, searches and upkeep"),
        &[
            "Set-up",
            "Always one piece",
            "Pieces at the end",
            "Found",
            "Response, ms",
            "Sent a node, B/s",
        ],
        all().map(|((name, _), runs)| {
            vec![
                (*name).to_owned(),
                format!("{} of {seeds}", runs.iter().filter(|run| run.stayed_whole()).count()),
                format!("{:.1}", mean_of(runs, |run| run.end.pieces as f64)),
                format!("{:.1}%", mean_of(runs, |run| run.success)),
                format!("{:.0}", mean_of(runs, |run| run.response_ms)),
                format!("{:.0}", mean_of(runs, |run| run.bytes_per_s)),
            ]
        }),
    );

    let shown = || all().filter(|((_, setup), _)| plotted.contains(setup));
    let panel = |title: &str, of: fn(&Sample) -> f64| {
        let line = |runs: &[Outcome]| {
            let times = runs[0].history.iter().map(|sample| sample.at_s).enumerate();
            times.map(|(index, at)| (at, mean_of(runs, |run| of(&run.history[index])))).collect()
        };
        Panel { title: title.into(), lines: shown().map(|(_, runs)| line(runs)).collect() }
    };
    let panels = [
        panel("Mean RTT of non-remote links, ms", |sample| sample.near_rtt_ms),
        panel("AFRINIC's links that stay in AFRINIC, %", |sample| sample.cacheless_within),
    ];
    let names: Vec<_> = shown().map(|((name, _), _)| *name).collect();
    report.plots.push((file.into(), figure("Time, s", &names, &panels)?));
    Ok(report)
}
