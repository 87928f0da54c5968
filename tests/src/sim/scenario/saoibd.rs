//! Li, Guo, Li and Huang's scenario: how far a query gets, and at what waste, with and without
//! broadcast domains.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;
use nearpeer_overlay::{Method, internal::DomainRules};
use rand::RngExt;

use super::shape::{Shape, blind_config, joining_gap};
use super::{item, mean, run_all, script_rng};
use crate::sim::internet::Internet;
use crate::sim::plot::{Panel, figure};
use crate::sim::{Hop, Report};

const SETTLING: Duration = Duration::from_secs(30);
const SOURCES: usize = 20;
const EQUAL_DELAY: Duration = Duration::from_millis(10);
const FLOOD_TTL: u8 = 7;
const DOMAIN_TTL: u8 = 16;

/// How a node picks its domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Joining {
    /// nearpeer's rule, with this many members at most.
    Nearest(u16),
    /// The paper's rule, with this many ids to draw from.
    Literal(u32),
}

/// One random overlay and its domains. Every link is equally slow, as a count by hops assumes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setup {
    /// The joining rule.
    pub joining: Joining,
    /// The TTL of floods and of two-stage queries.
    pub ttl: u8,
}

impl Setup {
    /// With a TTL that covers the overlay.
    pub const fn random(joining: Joining) -> Self {
        Self { joining, ttl: DOMAIN_TTL }
    }

    fn name(&self) -> String {
        match self.joining {
            Joining::Nearest(members) => format!("Up to {members} members"),
            Joining::Literal(ids) => format!("Literal rule, {ids} ids"),
        }
    }
}

const BY_HOPS: [Setup; 5] = [
    Setup::random(Joining::Nearest(50)),
    Setup::random(Joining::Nearest(100)),
    Setup::random(Joining::Nearest(150)),
    Setup::random(Joining::Nearest(200)),
    Setup::random(Joining::Literal(100)),
];

/// Queries for something that nobody has, one from each source.
#[derive(Clone, Debug, PartialEq)]
pub struct Queries {
    others: usize,
    traces: Vec<Vec<Hop>>,
}

impl Queries {
    fn each(&self, hops: u8, count: fn(&Hop) -> u64) -> impl Iterator<Item = f64> {
        let sum = move |trace: &Vec<Hop>| trace.iter().take(hops.into()).map(count).sum::<u64>();
        self.traces.iter().map(move |trace| sum(trace) as f64)
    }

    /// The mean share of the other nodes that is reached within `hops`, in percent.
    pub fn coverage(&self, hops: u8) -> f64 {
        100.0 * mean(self.each(hops, |hop| hop.first)) / self.others as f64
    }

    fn worst_coverage(&self, hops: u8) -> f64 {
        100.0 * self.each(hops, |hop| hop.first).fold(f64::NAN, f64::min) / self.others as f64
    }

    /// Redundant messages of a query within `hops`.
    pub fn redundant(&self, hops: u8) -> f64 {
        mean(self.each(hops, |hop| hop.redundant))
    }

    /// The mean hop at which a node is reached.
    fn mean_hops(&self) -> f64 {
        let hops = || self.traces.iter().flat_map(|trace| trace.iter().zip(1..));
        let total: u64 = hops().map(|(hop, number)| hop.first * number).sum();
        total as f64 / hops().map(|(hop, _)| hop.first).sum::<u64>() as f64
    }
}

/// The figures of one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// Mean links at a node.
    pub degree: f64,
    /// The members of each domain, in rising order.
    pub domain_sizes: Vec<usize>,
    /// Nodes that hold themselves to be one.
    pub super_nodes: usize,
    /// Plain floods.
    pub flood: Queries,
    /// Two-stage queries from the same sources.
    pub two_stage: Queries,
}

/// Grows an overlay, and sends both kinds of query over it.
pub fn run(nodes: usize, setup: &Setup, seed: u64) -> Outcome {
    let internet = Internet::generated(nodes, seed).with_equal_delays(EQUAL_DELAY);
    let quiet = 2 * EQUAL_DELAY;
    let mut sim = Shape::Random.network(internet, seed);
    let mut rules = DomainRules::default();
    match setup.joining {
        Joining::Nearest(members) => rules.max_members = members,
        Joining::Literal(ids) => rules.literal_ids = Some(ids),
    }
    for host in 0..nodes {
        let mut config = blind_config(&sim);
        (config.domains, config.ttl, config.domain_ttl) = (Some(rules), setup.ttl, setup.ttl);
        sim.join(host, config, vec![item(host)]);
        sim.run_until(sim.now() + joining_gap(host));
    }
    sim.run_until(sim.now() + SETTLING);

    let (mut members, mut super_nodes) = (HashMap::new(), 0);
    for domain in (0..nodes).filter_map(|host| sim.node(host)?.domain()) {
        *members.entry(domain.id).or_default() += 1;
        super_nodes += usize::from(domain.hops == 0);
    }
    let mut domain_sizes: Vec<usize> = members.into_values().collect();
    domain_sizes.sort_unstable();
    let degree = 2.0 * sim.graph().edges.len() as f64 / nodes as f64;

    let mut rng = script_rng(seed);
    let sources: Vec<_> = (0..SOURCES).map(|_| rng.random_range(0..nodes)).collect();
    let [flood, two_stage] = [Method::Flood, Method::Domain].map(|method| Queries {
        others: nodes - 1,
        traces: sources.iter().map(|&host| sim.trace(host, "absent", method, quiet)).collect(),
    });
    Outcome { degree, domain_sizes, super_nodes, flood, two_stage }
}

/// A set-up's name, and its run.
type Row<'a> = (String, &'a Outcome);

/// The tables and the plot, from one seed.
pub fn report(nodes: usize, seed: u64) -> Result<Report> {
    let by_hops = run_all(&BY_HOPS, &[seed], |setup, seed| run(nodes, setup, seed)).concat();
    let rows: Vec<Row> = BY_HOPS.iter().map(Setup::name).zip(&by_hops).collect();

    let mut report = Report::default();
    report.table(
        &format!("SAOIBD: domains among {nodes} nodes, seed {seed}"),
        &["Set-up", "Links a node", "Domains", "Super nodes", "Mean size", "Median", "Largest"],
        rows.iter().map(domain_cells),
    );
    report.table(
        "Coverage, and redundant messages as a share of a flood's at TTL 7",
        &[
            "Set-up",
            "Flood, TTL 7",
            "Its redundant messages",
            "TTL 7",
            "Redundant",
            "TTL 16",
            "Redundant",
            "Worst source",
            "Extra hops",
        ],
        rows.iter().map(query_cells),
    );

    let flood = &by_hops[0].flood;
    let mut lines = vec![("Flooding".to_owned(), flood)];
    lines.extend(rows.iter().map(|row| (row.0.clone(), &row.1.two_stage)));
    let hops = || (4..=DOMAIN_TTL).step_by(2);
    let heads: Vec<_> = hops().map(|hop| format!("Hop {hop}")).collect();
    report.table(
        "Coverage in percent / redundant messages, by the end of each hop",
        &["Set-up"].into_iter().chain(heads.iter().map(String::as_str)).collect::<Vec<_>>(),
        lines.iter().map(|(name, queries)| {
            let cell =
                |hop| format!("{:.1} / {:.0}", queries.coverage(hop), queries.redundant(hop));
            [name.clone()].into_iter().chain(hops().map(cell)).collect()
        }),
    );
    let panel = |title: &str, figure: &dyn Fn(&Queries, u8) -> f64| {
        let line = |queries| (0..=DOMAIN_TTL).map(|h| (h.into(), figure(queries, h))).collect();
        Panel { title: title.into(), lines: lines.iter().map(|each| line(each.1)).collect() }
    };
    let panels = [
        panel("Nodes reached, %", &Queries::coverage),
        panel("Redundant messages, thousands", &|queries, hop| queries.redundant(hop) / 1e3),
    ];
    let names: Vec<_> = lines.iter().map(|line| line.0.as_str()).collect();
    report.plots.push(("saoibd.svg".into(), figure("Hops", &names, &panels)?));
    Ok(report)
}

fn domain_cells((name, outcome): &Row) -> Vec<String> {
    let sizes = &outcome.domain_sizes;
    vec![
        name.clone(),
        format!("{:.1}", outcome.degree),
        sizes.len().to_string(),
        outcome.super_nodes.to_string(),
        format!("{:.1}", mean(sizes.iter().map(|&size| size as f64))),
        sizes.get(sizes.len() / 2).unwrap_or(&0).to_string(),
        sizes.last().unwrap_or(&0).to_string(),
    ]
}

fn query_cells((name, outcome): &Row) -> Vec<String> {
    let baseline = outcome.flood.redundant(FLOOD_TTL);
    vec![
        name.clone(),
        format!("{:.2}%", outcome.flood.coverage(FLOOD_TTL)),
        format!("{baseline:.0}"),
        format!("{:.2}%", outcome.two_stage.coverage(FLOOD_TTL)),
        format!("{:.0}%", 100.0 * outcome.two_stage.redundant(FLOOD_TTL) / baseline),
        format!("{:.2}%", outcome.two_stage.coverage(DOMAIN_TTL)),
        format!("{:.0}%", 100.0 * outcome.two_stage.redundant(DOMAIN_TTL) / baseline),
        format!("{:.2}%", outcome.two_stage.worst_coverage(DOMAIN_TTL)),
        format!("{:+.2}", outcome.two_stage.mean_hops() - outcome.flood.mean_hops()),
    ]
}
