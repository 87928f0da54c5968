//! Park, Kim and Woo's scenario: an overlay on a mobile ad hoc network.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use nearpeer_overlay::{Role, internal::Discovery};
use nearpeer_wire::api::Rank;
use rand::RngExt;
use rand::seq::{IndexedRandom, index};

use super::{Blind, item, mean, mean_of, response_ms, run_all, script_rng, success_percent};
use crate::sim::manet::{Manet, Mobility};
use crate::sim::plot::{Panel, figure};
use crate::sim::{Host, Report, Sim};

/// Hosts in order: ultrapeers, leaves that share, leaves that do not, and then bare relays.
const ULTRAPEERS: usize = 15;
const SHARERS: usize = 45;
const PEERS: usize = 60;
const ULTRAPEER_LINKS: usize = 4;
const TOP_SPEEDS: [f64; 2] = [1.0, 20.0];
const PAUSES_S: [u64; 5] = [0, 30, 60, 120, 300];
const END: Duration = Duration::from_secs(300);

// The paper gives no workload.
const JOINING: Duration = Duration::from_secs(30);
const SEARCHING: std::ops::Range<Duration> = Duration::from_secs(60)..Duration::from_secs(290);
const SEARCHES_PER_PEER: usize = 10;
const CATALOGUE: usize = 100;
const ITEMS_PER_SHARER: usize = 5;
const SAMPLE_EVERY_S: usize = 10;

/// How peers choose ultrapeers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    /// Blindly, with flooded pings.
    Gnutella,
    /// By the P2P metric, with UADVs.
    MetricOnly,
    /// By hop count and then the P2P metric: the paper's proposal.
    BothMetrics,
    /// The same, and they swap links for closer ones, as nearpeer does by default.
    Revising,
}

const SYSTEMS: [(System, &str); 4] = [
    (System::Gnutella, "Gnutella"),
    (System::MetricOnly, "P2P metric only"),
    (System::BothMetrics, "Both metrics"),
    (System::Revising, "Both metrics, with swaps"),
];

/// The figures of one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// Searches with a hit, in percent.
    pub success: f64,
    /// Mean time to the first hit.
    pub response_ms: f64,
    /// The median of the same, which a few resent packets do not move.
    pub median_response_ms: f64,
    /// Mean joules that a peer spent.
    pub energy_j: f64,
    /// The part of that beyond idling.
    pub traffic_j: f64,
    /// Mean radio hops under a link.
    pub link_hops: f64,
    /// Mean connected pieces of the overlay.
    pub pieces: f64,
}

enum Step {
    Join(Host),
    Search(Host, usize),
    Sample,
}

/// One run. A seed gives every system the same movement, items and searches.
pub fn run(system: System, mobility: Mobility, seed: u64) -> Outcome {
    let mut rng = script_rng(seed);
    let held: Vec<_> = (0..PEERS)
        .map(|host| if host < SHARERS { ITEMS_PER_SHARER } else { 0 })
        .map(|count| index::sample(&mut rng, CATALOGUE, count).into_vec())
        .collect();
    let mut script = Vec::new();
    for (host, own) in held.iter().enumerate() {
        script.push((rng.random_range(Duration::ZERO..JOINING), Step::Join(host)));
        let wanted: Vec<_> = held.iter().flatten().filter(|item| !own.contains(item)).collect();
        for &&number in wanted.sample(&mut rng, SEARCHES_PER_PEER).collect::<Vec<_>>() {
            script.push((rng.random_range(SEARCHING), Step::Search(host, number)));
        }
    }
    let samples = (SEARCHING.start.as_secs()..=END.as_secs()).step_by(SAMPLE_EVERY_S);
    script.extend(samples.map(|at| (Duration::from_secs(at), Step::Sample)));
    script.sort_by_key(|(at, _)| *at);

    let mut sim = Sim::new(Manet::new(mobility, seed), seed);
    sim.add_caches(&[PEERS], Rank::Random);
    let (mut hops, mut pieces) = (Vec::new(), Vec::new());
    for (at, step) in script {
        sim.run_until(at);
        match step {
            Step::Join(host) => join(&mut sim, system, host, &held[host]),
            Step::Search(host, number) => _ = sim.search(host, &item(number).name),
            Step::Sample => {
                let graph = sim.graph();
                pieces.push(graph.pieces() as f64);
                let edges = graph.edges.iter();
                hops.extend(edges.filter_map(|edge| sim.underlay().hops(edge.from, edge.to)));
            }
        }
    }
    let mut responses: Vec<_> = response_ms(sim.searches()).collect();
    responses.sort_by(f64::total_cmp);
    Outcome {
        success: success_percent(sim.searches()),
        median_response_ms: responses.get(responses.len() / 2).copied().unwrap_or(f64::NAN),
        response_ms: mean(responses),
        energy_j: mean((0..PEERS).map(|host| sim.underlay().spent_j(host))),
        traffic_j: mean((0..PEERS).map(|host| sim.underlay().traffic_j(host))),
        pieces: mean(pieces),
        link_hops: mean(hops.into_iter().map(f64::from)),
    }
}

fn join(sim: &mut Sim<Manet>, system: System, host: Host, items: &[usize]) {
    let role = if host < ULTRAPEERS { Role::Ultrapeer } else { Role::Leaf };
    let mut config = sim.plain_config(role);
    config.revise = system == System::Revising;
    config.remote_links = 0;
    config.rerank_interval = Duration::from_secs(5);
    if role == Role::Ultrapeer {
        config.links = ULTRAPEER_LINKS;
        // A swap connects before it drops, so it needs room.
        config.max_links = if config.revise { 2 * ULTRAPEER_LINKS } else { ULTRAPEER_LINKS };
    }
    config.routing = match system {
        System::Gnutella | System::MetricOnly => Arc::new(Blind),
        System::BothMetrics | System::Revising => sim.underlay().hop_count(),
    };
    if system == System::Gnutella {
        config.use_metric = false;
        config.splice = false;
        config.discovery = Discovery::FloodPings;
    }
    sim.join(host, config, items.iter().copied().map(item).collect());
}

struct Measure {
    name: &'static str,
    of: fn(&Outcome) -> f64,
    decimals: usize,
    /// The paper's change against Gnutella at each top speed, in percent.
    paper: Option<[i8; 2]>,
}

const MEASURES: [Measure; 7] = [
    Measure { name: "Success, %", of: |o| o.success, decimals: 1, paper: Some([32, 33]) },
    Measure {
        name: "Mean response, ms",
        of: |o| o.response_ms,
        decimals: 0,
        paper: Some([-42, -59]),
    },
    Measure { name: "Median response, ms", of: |o| o.median_response_ms, decimals: 1, paper: None },
    Measure { name: "Energy, J", of: |o| o.energy_j, decimals: 1, paper: Some([-18, -26]) },
    Measure { name: "Energy beyond idling, J", of: |o| o.traffic_j, decimals: 1, paper: None },
    Measure {
        name: "Link length, hops",
        of: |o| o.link_hops,
        decimals: 2,
        paper: Some([-15, -19]),
    },
    Measure { name: "Pieces", of: |o| o.pieces, decimals: 1, paper: None },
];

/// Every system at every speed and pause.
pub fn report(seeds: &[u64]) -> Result<Report> {
    let mut report = Report::default();
    let names = SYSTEMS.map(|(_, name)| name);
    let mut panels = Vec::new();
    for (speed, top_speed) in TOP_SPEEDS.into_iter().enumerate() {
        // By system, pause and seed.
        let outcomes = SYSTEMS.map(|(system, _)| {
            run_all(&PAUSES_S, seeds, |&pause, seed| {
                run(system, Mobility { top_speed, pause: Duration::from_secs(pause) }, seed)
            })
        });
        let row = |measure: &Measure| {
            let means = outcomes.each_ref().map(|runs| mean_of(&runs.concat(), measure.of));
            let cell = |value: &f64| format!("{value:.*}", measure.decimals);
            let changed =
                |value| format!("{} ({:+.0}%)", cell(value), 100.0 * (value / means[0] - 1.0));
            let mut row = vec![measure.name.to_owned(), cell(&means[0])];
            row.extend(means[1..].iter().map(changed));
            row.push(
                measure.paper.map_or_else(String::new, |paper| format!("{:+}%", paper[speed])),
            );
            row
        };
        report.table(
            &format!("Up to {top_speed} m/s: means over 5 pause times and {} seeds", seeds.len()),
            &[&["Measure"], &names[..], &["Paper, both metrics"]].concat(),
            MEASURES.iter().map(row),
        );
        for (position, measure) in MEASURES.iter().filter(|m| m.paper.is_some()).enumerate() {
            let line = |by_pause: &Vec<Vec<Outcome>>| {
                let points = PAUSES_S.iter().zip(by_pause);
                points.map(|(&pause, runs)| (pause as f64, mean_of(runs, measure.of))).collect()
            };
            let title = format!("{}, up to {top_speed} m/s", measure.name);
            panels.push((position, Panel { title, lines: outcomes.iter().map(line).collect() }));
        }
    }
    panels.sort_by_key(|(position, _)| *position);
    let panels: Vec<_> = panels.into_iter().map(|(_, panel)| panel).collect();
    report.plots.push(("manet.svg".into(), figure("Pause, s", &names, &panels)?));
    Ok(report)
}
