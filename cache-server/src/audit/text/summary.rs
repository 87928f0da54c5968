//! The top of the text: what was read, and how few hold how much.

use super::table::sum;
use crate::audit::{
    report::{Audit, Concentration, Source},
    wording::{self, printable},
};

const NO_TABLE: &str = "Providers: not known. `nearpeer data update` fetches a table, and \
                        `--asn FILE` gives it to `audit` or `serve`.";

pub fn render(audit: &Audit, counted: u64) -> String {
    let mut lines = what_was_read(audit);
    if audit.peers > 0 {
        lines.push(String::new());
        lines.extend(who_holds_the_peers(audit, counted));
    }
    for finding in &audit.findings {
        let label = if finding.warning { "Warning" } else { "Note" };
        lines.extend([String::new(), format!("{label}: {}", finding.text)]);
    }
    lines.iter().map(|line| printable(line) + "\n").collect()
}

fn what_was_read(audit: &Audit) -> Vec<String> {
    let Audit { network, peers, ipv4, ipv6, .. } = audit;
    let mut lines =
        vec![format!("{network}: {} ({ipv4} IPv4, {ipv6} IPv6)", wording::peers(*peers))];
    if !audit.unplaced.is_empty() {
        let kinds: Vec<_> =
            audit.unplaced.iter().map(|count| format!("{}: {}", count.kind, count.peers)).collect();
        let unplaced = sum(audit.unplaced.iter().map(|count| count.peers));
        lines.push(format!(
            "With no place, and in no figure below: {} ({}), {} of the list",
            wording::peers(unplaced),
            kinds.join(", "),
            wording::share(unplaced, unplaced.saturating_add(*peers)),
        ));
    }
    match &audit.source {
        Some(Source { format, field: Some(field) }) => {
            lines.push(format!("Read as: {format}, field \"{field}\""));
        }
        Some(Source { format, field: None }) => lines.push(format!("Read as: {format}")),
        None => {}
    }
    lines
}

fn who_holds_the_peers(audit: &Audit, counted: u64) -> Vec<String> {
    let by = |kind: &str| audit.concentration.iter().find(|spread| spread.by == kind);
    let mut lines = Vec::new();
    match by("provider") {
        None => lines.push(NO_TABLE.to_owned()),
        Some(spread) if spread.groups == 0 => {
            lines.push("Providers: the table has none of these addresses.".to_owned());
        }
        Some(spread) => {
            let unknown = audit.provider_totals.as_ref().map_or(0, |totals| totals.unknown_peers);
            lines.extend(holders("Providers", spread, str::to_owned));
            if unknown > 0 {
                lines.push(format!(
                    "  The table lacks {} ({}), so providers may hold more than this.",
                    wording::peers(unknown),
                    wording::share(unknown, counted)
                ));
            }
        }
    }
    let country = |code: &str| code.parse().map_or(code.to_owned(), wording::country);
    lines.extend(by("country").and_then(|spread| holders("Countries", spread, country)));
    lines.extend(by("region").and_then(|spread| holders("Regions", spread, str::to_owned)));
    lines
}

fn holders(title: &str, spread: &Concentration, name: impl Fn(&str) -> String) -> Option<String> {
    let largest = spread.largest.first()?;
    let mut line = format!(
        "{title}: {}. The largest is {}, with {} of the peers.",
        spread.groups,
        name(largest.name.as_deref()?),
        wording::percent(largest.share)
    );
    let hold = |groups: u64| format!("{groups} {}", if groups == 1 { "holds" } else { "hold" });
    match (spread.groups_for_third, spread.groups_for_half) {
        // The largest one's share says it all, or too little is known.
        (_, Some(1)) | (None, _) => {}
        (Some(third), Some(half)) => {
            line += &format!(" {} a third, and {} half.", hold(third), hold(half));
        }
        (Some(third), None) => line += &format!(" {} a third.", hold(third)),
    }
    Some(line)
}
