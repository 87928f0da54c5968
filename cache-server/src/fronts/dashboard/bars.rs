//! Counts of peers as lists of bars.

use askama::Template;
use nearpeer_rir::Region;

use super::format;
use crate::audit::report::{Audit, Band};

/// The rows beyond these are shown on request.
const ROWS_SHOWN: usize = 10;
/// Longer labels get a wider column.
const LONG_LABEL: usize = 24;

struct Row {
    label: String,
    peers: u64,
    /// Picks the colour.
    class: &'static str,
}

#[derive(Template)]
#[template(path = "bars.html")]
pub struct Bars {
    title: &'static str,
    note: String,
    rows: Vec<Row>,
    /// What the shares are of.
    total: u64,
    most: u64,
    has_long_labels: bool,
}

impl Bars {
    fn new(title: &'static str, note: String, rows: Vec<Row>, total: u64) -> Self {
        let most = rows.iter().map(|row| row.peers).max().unwrap_or(0);
        let has_long_labels = rows.iter().take(ROWS_SHOWN).any(|row| row.label.len() > LONG_LABEL);
        Self { title, note, rows, total, most, has_long_labels }
    }

    fn of_own_total(title: &'static str, note: &str, rows: Vec<Row>) -> Self {
        let total = rows.iter().fold(0, |total, row| row.peers.saturating_add(total));
        Self::new(title, note.to_owned(), rows, total)
    }
}

fn row(label: impl Into<String>, peers: u64) -> Row {
    Row { label: label.into(), peers, class: "" }
}

/// A row for the peers that no other row has, if there are any.
fn remainder(label: &str, peers: u64) -> Option<Row> {
    (peers > 0).then(|| Row { class: "unknown", ..row(label, peers) })
}

/// Where the peers are. A list with nothing to show is left out.
pub fn whereabouts(audit: &Audit) -> Vec<Bars> {
    let unplaced = Bars::of_own_total(
        "Peers with no place",
        "These have no address that can be placed, and count nowhere else on this page.",
        audit.unplaced.iter().map(|count| row(&count.kind, count.peers)).collect(),
    );
    let lists = [countries(audit), providers(audit), regions(audit), unplaced];
    lists.into_iter().filter(|list| list.most > 0).collect()
}

/// What the peers are like. A list with nothing to show is left out.
pub fn traits(audit: &Audit) -> Vec<Bars> {
    // An import of a list without times puts every peer in one band, which says nothing.
    let ages = Some(bands(&audit.age)).filter(|rows| rows.len() > 1 || audit.source.is_some());
    let lists = [
        clients(audit),
        Bars::of_own_total(
            "P2P metric",
            "How good a neighbour each claims to be.",
            bands(&audit.metric),
        ),
        Bars::of_own_total(
            "Last seen",
            "Of the peers for which a time is known.",
            ages.unwrap_or_default(),
        ),
    ];
    lists.into_iter().filter(|list| list.most > 0).collect()
}

/// From the first band that has a peer to the last.
fn bands(bands: &[Band]) -> Vec<Row> {
    let end = bands.iter().rposition(|band| band.peers > 0).map_or(0, |last| last + 1);
    let bands = bands[..end].iter().skip_while(|band| band.peers == 0);
    bands.map(|band| row(&band.label, band.peers)).collect()
}

/// How few groups hold a third and a half of the peers.
fn holders(audit: &Audit, by: &str, plural: &str) -> String {
    let spread = audit.concentration.iter().find(|spread| spread.by == by);
    // Of one group with every peer, the bar says it all.
    let spread = spread.filter(|spread| spread.largest.first().is_some_and(|it| it.share < 1.0));
    let hold = |groups| match groups {
        1 => format!("One {by} holds"),
        _ => format!("{groups} {plural} hold"),
    };
    match spread.map(|spread| (spread.groups_for_third, spread.groups_for_half)) {
        Some((Some(third), Some(half))) if third < half => {
            format!("{} a third of the peers, and {half} hold half.", hold(third))
        }
        Some((_, Some(half))) => format!("{} at least half of the peers.", hold(half)),
        Some((Some(third), None)) => format!("{} a third of the peers.", hold(third)),
        _ => String::new(),
    }
}

fn regions(audit: &Audit) -> Bars {
    let is_all_private = audit.regions.iter().all(|count| count.region == Region::Private);
    let rows = audit.regions.iter().filter(|_| !is_all_private).map(|count| Row {
        class: count.region.as_str(),
        ..row(format::region_in_full(&count.region), count.peers)
    });
    Bars::new("Regions", holders(audit, "region", "regions"), rows.collect(), audit.peers)
}

fn countries(audit: &Audit) -> Bars {
    let (known, unknown): (Vec<_>, Vec<_>) =
        audit.countries.iter().partition(|count| count.country.is_some());
    let mut rows: Vec<_> =
        known.iter().map(|count| row(format::country(&count.country), count.peers)).collect();
    if !rows.is_empty() {
        rows.extend(unknown.first().and_then(|count| remainder("Unknown", count.peers)));
    }
    Bars::new("Countries", holders(audit, "country", "countries"), rows, audit.peers)
}

fn providers(audit: &Audit) -> Bars {
    let mut rows: Vec<_> = (audit.providers.iter())
        .map(|provider| row(format::provider(Some(provider.asn), &provider.name), provider.peers))
        .collect();
    if let Some(totals) = audit.provider_totals.as_ref().filter(|_| !rows.is_empty()) {
        rows.extend(remainder("All others", totals.other_peers));
        rows.extend(remainder("Not in the table", totals.unknown_peers));
    }
    Bars::new("Providers", holders(audit, "provider", "providers"), rows, audit.peers)
}

fn clients(audit: &Audit) -> Bars {
    let (named, nameless): (Vec<_>, Vec<_>) =
        audit.clients.iter().partition(|count| count.client.is_some());
    let mut rows: Vec<_> =
        named.iter().filter_map(|count| Some(row(count.client.as_ref()?, count.peers))).collect();
    if !rows.is_empty() {
        rows.extend(remainder("All others", audit.other_clients));
        rows.extend(nameless.first().and_then(|count| remainder("Not named", count.peers)));
    }
    Bars::new("Clients", "As the peers name themselves.".to_owned(), rows, audit.peers)
}
