//! Which networks are run, and how their figures are laid out.

use nearpeer_overlay::Via;

use super::{Outcome, Setup, run};
use crate::sim::scenario::{mean_of, percent, run_all};
use crate::sim::{Kind, Report};

/// The comparisons run on at most this many nodes.
const COMPARED_NODES: usize = 1000;

struct Measure {
    name: &'static str,
    of: fn(&Outcome) -> f64,
    decimals: usize,
}

fn share_by(outcome: &Outcome, via: Via) -> f64 {
    percent(outcome.answers.iter().map(|answer| *answer == Some(via)))
}

const fn measure(name: &'static str, decimals: usize, of: fn(&Outcome) -> f64) -> Measure {
    Measure { name, of, decimals }
}

const MEASURES: [Measure; 18] = [
    measure("Links a node", 1, |run| run.degree),
    measure("Members of a zone", 0, |run| run.zone),
    measure("Searches that succeed, %", 2, Outcome::success),
    measure("In the zone, %", 1, |run| share_by(run, Via::Zone)),
    measure("By a bordercast, %", 1, |run| share_by(run, Via::Bordercast)),
    measure("By a two-stage flood, %", 1, |run| share_by(run, Via::Domain)),
    measure("Domains", 0, |run| run.domain_sizes.len() as f64),
    measure("Members of the median domain", 0, |run| run.median_domain() as f64),
    measure("Near links within one domain, %", 0, |run| run.links_within_domain),
    measure("From start to a domain, s", 2, |run| run.seconds_to_domain),
    measure("Coverage of a two-stage flood, %", 2, |run| run.two_stage.coverage),
    measure("Its redundant messages, % of a full flood's", 1, Outcome::redundancy),
    measure("Sent by a node, B/s", 0, Outcome::rate),
    measure("For zones", 0, |run| run.rate_of(&[Kind::Zone])),
    measure("For domains", 0, |run| run.rate_of(&[Kind::Domain])),
    measure("For searches", 0, |run| run.rate_of(&[Kind::Query, Kind::Hit, Kind::Bordercast])),
    measure("For UADVs", 0, |run| run.rate_of(&[Kind::Uadv])),
    measure("For handshakes and pings", 0, |run| {
        run.rate_of(&[Kind::Handshake, Kind::Ping, Kind::Pong, Kind::Bye])
    }),
];

/// The defaults on `nodes` nodes, and beside them on fewer what the list gains and crashes cost.
pub fn report(nodes: usize, seeds: &[u64]) -> Report {
    let smaller = Setup::of(nodes.min(COMPARED_NODES));
    let mut columns = vec![
        (format!("{} nodes", smaller.nodes), smaller),
        ("The same, ignoring the list".to_owned(), Setup { follow_list: false, ..smaller }),
        ("The same, with crashes".to_owned(), Setup { crashes: true, ..smaller }),
    ];
    if nodes > smaller.nodes {
        columns.insert(0, (format!("{nodes} nodes"), Setup::of(nodes)));
    }
    let outcomes = run_all(&columns, seeds, |(_, setup), seed| run(setup, seed));

    let mut heads = vec!["Measure"];
    heads.extend(columns.iter().map(|(name, _)| name.as_str()));
    let row = |measure: &Measure| {
        let cell =
            |runs: &Vec<Outcome>| format!("{:.*}", measure.decimals, mean_of(runs, measure.of));
        let mut row = vec![measure.name.to_owned()];
        row.extend(outcomes.iter().map(cell));
        row
    };
    let mut report = Report::default();
    let title = format!("The shipped settings under churn: means over {} seeds", seeds.len());
    report.table(&title, &heads, MEASURES.iter().map(row));
    report
}
