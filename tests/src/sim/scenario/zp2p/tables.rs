//! Which networks are run, and how their figures are laid out.

use std::fmt::Write;

use anyhow::Result;
use rayon::prelude::*;

use super::{Outcome, RADII, REPLICATION, Setup, bytes_an_item, run};
use crate::sim::Report;
use crate::sim::plot::{Panel, log_figure};
use crate::sim::scenario::mean_of;
use crate::sim::scenario::shape::Shape;

const PAPER_SIZES: [usize; 4] = [100, 200, 300, 700];
const SHAPES: [Shape; 3] = [Shape::Exponential, Shape::Random, Shape::Ctag];
/// Those whose traffic is compared with flooding's at every size.
const COMPARED: [Shape; 2] = [Shape::Exponential, Shape::Ctag];
/// Radius 4 and the random overlay's large zones take too long in the largest network.
const MOST_AT_RADIUS_4: usize = 300;
const MOST_OF_RANDOM: usize = 700;
const SESSIONS: usize = 200;
/// The zone sizes that the paper's generating functions give for [`RADII`].
const ANALYTIC_NODES: [i32; 3] = [21, 129, 781];

struct Runs(Vec<(Setup, Vec<Outcome>)>);

fn setup(shape: Shape, nodes: usize, radius: u8) -> Setup {
    Setup { shape, nodes, radius, sessions: SESSIONS }
}

impl Runs {
    fn mean(&self, setup: Setup, figure: impl Fn(&Outcome) -> f64) -> f64 {
        let runs = self.0.iter().find(|each| each.0 == setup);
        runs.map_or(f64::NAN, |(_, outcomes)| mean_of(outcomes, figure))
    }
}

fn kbit(bytes: f64) -> f64 {
    bytes * 8.0 / 1e3
}

/// The tables and the plot. The paper's sizes are run with every seed, and `largest` with the first.
pub fn report(largest: usize, seeds: &[u64]) -> Result<Report> {
    let mut sizes: Vec<_> = PAPER_SIZES.into_iter().filter(|&size| size < largest).collect();
    let [small, middle] = [MOST_AT_RADIUS_4, MOST_OF_RANDOM].map(|most| most.min(largest));
    sizes.push(largest);
    let mut setups = vec![setup(Shape::Exponential, largest, 2)];
    for &nodes in sizes.iter().rev() {
        setups.extend(COMPARED.iter().flat_map(|&shape| [3, 0].map(|r| setup(shape, nodes, r))));
    }
    setups.extend([2, 4].map(|radius| setup(Shape::Exponential, small, radius)));
    setups.push(setup(Shape::Random, middle, 3));
    let run_seeds = |setup: Setup| {
        let seeds = seeds.iter().take(if setup.nodes == largest { 1 } else { seeds.len() });
        (setup, seeds.map(|&seed| run(&setup, seed)).collect())
    };
    let runs = Runs(setups.into_iter().par_bridge().map(run_seeds).collect());

    let mut report = Report::default();
    by_radius(&mut report, &runs, small, largest);
    by_shape(&mut report, &runs, middle, largest);
    by_size(&mut report, &runs, &sizes);
    writeln!(report.text, "An item takes {:.0} bytes; the paper's takes 37.\n", bytes_an_item())?;
    report.plots.push(("zp2p.svg".into(), plot(&runs, &sizes)?));
    Ok(report)
}

fn by_radius(report: &mut Report, runs: &Runs, smaller: usize, largest: usize) {
    let row = |(index, radius): (usize, u8)| {
        let nodes = ANALYTIC_NODES[index];
        let analytic = 100.0 * (1.0 - (1.0 - REPLICATION).powi(nodes));
        let graph = setup(Shape::Exponential, largest, 3);
        let mut cells = vec![
            radius.to_string(),
            format!("{nodes} / {analytic:.0}%"),
            format!(
                "{:.0} / {:.0}%",
                runs.mean(graph, |run| run.within[index].nodes),
                runs.mean(graph, |run| run.within[index].available)
            ),
        ];
        for setup in [largest, smaller].map(|nodes| setup(Shape::Exponential, nodes, radius)) {
            let [zone, in_zone] = [runs.mean(setup, |r| r.zone), runs.mean(setup, |r| r.in_zone)];
            cells.push(format!("{zone:.0} / {in_zone:.0}%"));
            cells.push(format!("{:.0}%", runs.mean(setup, |run| run.success)));
        }
        cells
    };
    let [graph, large, small] = [("Graph", largest), ("Tables", largest), ("Tables", smaller)]
        .map(|(source, nodes)| format!("{source}, {nodes} nodes"));
    report.table(
        "ZP2P on the paper's graph: members of a zone / items found in it",
        &["Radius", "Analytic", &graph, &large, "With a bordercast", &small, "With a bordercast"],
        RADII.into_iter().enumerate().map(row),
    );
}

fn by_shape(report: &mut Report, runs: &Runs, middle: usize, largest: usize) {
    let row = |shape: Shape, nodes: usize| {
        let mean = |figure: fn(&Outcome) -> f64| runs.mean(setup(shape, nodes, 3), figure);
        vec![
            format!("{}, {nodes}", shape.name()),
            format!("{:.1}", mean(|run| run.degree)),
            format!("{:.0}", mean(|run| run.zone)),
            format!("{:.0}%", mean(|run| run.in_zone)),
            format!("{:.0}%", mean(|run| run.success)),
            format!("{:.2}", kbit(mean(|run| run.total_rate))),
        ]
    };
    report.table(
        "Zones of radius 3",
        &[
            "Overlay, nodes",
            "Links a node",
            "Zone",
            "Found in it",
            "With a bordercast",
            "Sent, kbit/s",
        ],
        SHAPES
            .map(|shape| row(shape, middle))
            .into_iter()
            .chain(COMPARED.map(|shape| row(shape, largest))),
    );
}

fn by_size(report: &mut Report, runs: &Runs, sizes: &[usize]) {
    let row = |shape: Shape, nodes: usize| {
        let zones = |figure: fn(&Outcome) -> f64| runs.mean(setup(shape, nodes, 3), figure);
        let floods = |figure: fn(&Outcome) -> f64| runs.mean(setup(shape, nodes, 0), figure);
        vec![
            format!("{}, {nodes}", shape.name()),
            format!("{:.0}", zones(|run| run.zone)),
            format!("{:.0}%", zones(|run| run.reachable)),
            format!("{:.0}%", zones(|run| run.success)),
            format!("{:.0}%", floods(|run| run.success)),
            format!("{:.0}", zones(|run| run.total_rate)),
            format!("{:.1}%", zones(|run| 100.0 * run.search_rate / run.total_rate)),
            format!("{:.0}", floods(|run| run.total_rate)),
        ]
    };
    report.table(
        "ZP2P at radius 3 beside Gnutella at TTL 7",
        &[
            "Overlay, nodes",
            "Zone",
            "Reachable",
            "ZP2P finds",
            "Gnutella finds",
            "ZP2P, B/s",
            "Of it, searches",
            "Gnutella, B/s",
        ],
        COMPARED.iter().flat_map(|&shape| sizes.iter().map(move |&nodes| row(shape, nodes))),
    );
}

fn plot(runs: &Runs, sizes: &[usize]) -> Result<String> {
    let systems = COMPARED.map(|shape| [(shape, 0, "Gnutella"), (shape, 3, "ZP2P")]).concat();
    let panel = |title: &str, figure: fn(&Outcome) -> f64| {
        let line = |&(shape, radius, _): &(Shape, u8, &str)| {
            let point = |&n: &usize| (n as f64, runs.mean(setup(shape, n, radius), figure));
            sizes.iter().map(point).collect()
        };
        Panel { title: title.into(), lines: systems.iter().map(line).collect() }
    };
    let panels = [
        panel("Sent by a node, kbit/s", |run| kbit(run.total_rate)),
        panel("Searches that succeed, %", |run| run.success),
    ];
    let names: Vec<_> =
        systems.iter().map(|(shape, _, system)| format!("{}: {system}", shape.name())).collect();
    log_figure("Nodes", &names.iter().map(String::as_str).collect::<Vec<_>>(), &panels)
}
