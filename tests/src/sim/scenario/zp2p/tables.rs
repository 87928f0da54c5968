//! Which networks are run, and how their figures are laid out.

use std::fmt::Write;

use anyhow::Result;

use super::{Outcome, RADII, Setup, System, bytes_an_item, run};
use crate::sim::Report;
use crate::sim::plot::{Panel, log_figure};
use crate::sim::scenario::workload::REPLICATION;
use crate::sim::scenario::{mean_of, run_all};

const PAPER_SIZES: [usize; 4] = [100, 200, 300, 700];
/// The paper's largest. Full lists take too long and too much memory beyond it.
const MOST_WITH_FULL_LISTS: usize = 700;
const SYSTEMS: [(System, &str); 3] = [
    (System::Gnutella, "Gnutella"),
    (System::Digests, "Digests"),
    (System::FullLists(3), "Full lists"),
];
const SESSIONS: usize = 200;
/// The zone sizes that the paper's generating functions give for [`RADII`].
const ANALYTIC_NODES: [i32; 3] = [21, 129, 781];

struct Runs(Vec<(Setup, Vec<Outcome>)>);

fn setup(system: System, nodes: usize) -> Setup {
    Setup { system, nodes, sessions: SESSIONS }
}

impl Runs {
    /// Not a number for a network that was not run.
    fn mean(&self, system: System, nodes: usize, figure: impl Fn(&Outcome) -> f64) -> f64 {
        let runs = self.0.iter().find(|each| each.0 == setup(system, nodes));
        runs.map_or(f64::NAN, |(_, outcomes)| mean_of(outcomes, figure))
    }
}

/// The tables and the plot, for the paper's sizes and for `largest`.
pub fn report(largest: usize, seeds: &[u64]) -> Result<Report> {
    let mut sizes: Vec<_> = PAPER_SIZES.into_iter().filter(|&size| size < largest).collect();
    sizes.push(largest);
    let mut setups = Vec::new();
    for &nodes in sizes.iter().rev() {
        setups.extend([System::Digests, System::Gnutella].map(|system| setup(system, nodes)));
        if nodes <= MOST_WITH_FULL_LISTS {
            setups.push(setup(System::FullLists(3), nodes));
        }
    }
    let outcomes = run_all(&setups, seeds, run);
    let runs = Runs(setups.into_iter().zip(outcomes).collect());

    let mut report = Report::default();
    by_size(&mut report, &runs, &sizes, seeds.len());
    by_radius(&mut report, &runs, largest);
    writeln!(report.text, "An item takes {:.0} bytes; the paper's takes 37.\n", bytes_an_item())?;
    report.plots.push(("zp2p.svg".into(), plot(&runs, &sizes)?));
    Ok(report)
}

fn by_size(report: &mut Report, runs: &Runs, sizes: &[usize], seeds: usize) {
    let row = |&nodes: &usize| {
        let rate = |system| runs.mean(system, nodes, |run| run.total_rate);
        let mut cells = vec![
            nodes.to_string(),
            format!("{:.0}%", runs.mean(System::Gnutella, nodes, |run| run.reachable)),
        ];
        for (system, _) in SYSTEMS {
            let success = runs.mean(system, nodes, |run| run.success);
            let was_run = !success.is_nan();
            cells.push(if was_run {
                format!("{success:.1}% / {:.0}", rate(system))
            } else {
                "-".into()
            });
        }
        cells.push(format!("{:.2}", rate(System::Digests) / rate(System::Gnutella)));
        cells
    };
    let names = SYSTEMS.map(|(_, name)| name);
    report.table(
        &format!("ZP2P on the paper's graph: found / sent by a node in B/s, over {seeds} seeds"),
        &[&["Nodes", "Reachable"], &names[..], &["Digests' bytes to Gnutella's"]].concat(),
        sizes.iter().map(row),
    );
}

fn by_radius(report: &mut Report, runs: &Runs, nodes: usize) {
    let row = |(index, radius): (usize, u8)| {
        let members = ANALYTIC_NODES[index];
        let analytic = 100.0 * (1.0 - (1.0 - REPLICATION).powi(members));
        let mean = |figure: &dyn Fn(&Outcome) -> f64| runs.mean(System::Digests, nodes, figure);
        let within = mean(&|run| run.within[index].nodes);
        let available = mean(&|run| run.within[index].available);
        vec![
            radius.to_string(),
            format!("{members} / {analytic:.0}%"),
            format!("{within:.0} / {available:.0}%"),
        ]
    };
    report.table(
        "Nodes within a radius / the share of all items that they have",
        &["Radius", "Analytic", &format!("Graph of {nodes} nodes")],
        RADII.into_iter().enumerate().map(row),
    );
}

fn plot(runs: &Runs, sizes: &[usize]) -> Result<String> {
    let panel = |title: &str, figure: fn(&Outcome) -> f64| {
        let line = |&(system, _): &(System, &str)| {
            let point = |&nodes: &usize| (nodes as f64, runs.mean(system, nodes, figure));
            sizes.iter().map(point).filter(|(_, value)| !value.is_nan()).collect()
        };
        Panel { title: title.into(), lines: SYSTEMS.iter().map(line).collect() }
    };
    let panels = [
        panel("Sent by a node, B/s", |run| run.total_rate),
        panel("Searches that succeed, %", |run| run.success),
    ];
    log_figure("Nodes", &SYSTEMS.map(|(_, name)| name), &panels)
}
