//! An audit for a terminal. A part with nothing to say is left out.

mod changes;
mod summary;
mod table;

use self::table::{ROWS_SHOWN, or_unknown, sum, table};
pub use super::wording::printable;
use super::{
    report::{Audit, Band, Nearness, Series},
    wording,
};

pub fn render(audit: &Audit) -> String {
    // On a large server, `audit.peers` is newer than the counts below.
    let counted = sum(audit.countries.iter().map(|count| count.peers));
    let mut text = summary::render(audit, counted);
    let out = &mut text;
    if let Some(changes) = &audit.changes {
        changes::write(out, changes);
    }
    swarms(out, audit);
    providers(out, audit, counted);
    regions(out, audit);
    countries(out, audit, counted);
    concentration(out, audit);
    clients(out, audit, counted);
    bands(out, "Metric", &audit.metric, counted, "a known metric");
    bands(out, "Last seen", &audit.age, counted, "a known time");
    domains(out, audit);
    nearness(out, audit);
    measured(out, audit);
    let caches = audit.caches.iter().map(|cache| [cache.url.clone(), or_unknown(cache.region)]);
    table(out, ["Cache", "Region"], caches);
    if let Some(history) = &audit.history {
        totals(out, "Last day", &history.day);
        totals(out, "Last month", &history.month);
        totals(out, "Last year", &history.year);
    }
    text + "\nIP Geolocation by DB-IP (https://db-ip.com)\n"
}

/// A table of the groups that have a peer.
fn shares(out: &mut String, title: &str, groups: Vec<(String, u64)>, whole: u64) {
    let rows = (groups.into_iter().filter(|(_, peers)| *peers > 0))
        .map(|(name, peers)| [name, peers.to_string(), wording::share(peers, whole)]);
    table(out, [title, "Peers", "Share"], rows);
}

/// The first groups, then the others with `unlisted` peers more, and last the peers of no group.
fn shortened(
    mut groups: impl Iterator<Item = (String, u64)>,
    unlisted: u64,
    unknown: u64,
) -> Vec<(String, u64)> {
    let mut rows: Vec<_> = groups.by_ref().take(ROWS_SHOWN).collect();
    rows.push(("all others".to_owned(), sum(groups.map(|(_, peers)| peers).chain([unlisted]))));
    rows.push(("unknown".to_owned(), unknown));
    rows
}

fn swarms(out: &mut String, audit: &Audit) {
    let kinds = audit.tracker.iter().flat_map(|tracker| tracker.by_kind());
    let rows = kinds.map(|(kind, totals)| {
        let [swarms, seeds, leechers] =
            [totals.swarms, totals.seeds, totals.leechers].map(|count| count.to_string());
        [kind.to_owned(), swarms, seeds, leechers]
    });
    table(out, ["Tracker", "Swarms", "Seeds", "Leechers"], rows);
}

fn providers(out: &mut String, audit: &Audit, counted: u64) {
    let Some(totals) = audit.provider_totals.as_ref().filter(|totals| totals.count > 0) else {
        return;
    };
    let known = (audit.providers.iter())
        .map(|count| (wording::provider(count.asn, &count.name), count.peers));
    shares(out, "Provider", shortened(known, totals.other_peers, totals.unknown_peers), counted);
}

fn regions(out: &mut String, audit: &Audit) {
    let rows = audit.regions.iter().map(|count| {
        let [peers, ipv4, ipv6] = [count.peers, count.ipv4, count.ipv6].map(|n| n.to_string());
        let [wide, middle, narrow] =
            [0, 1, 2].map(|level| or_unknown(count.groups.get(level).map(|groups| groups.count)));
        let share = wording::share(count.peers, audit.peers);
        [count.region.to_string(), peers, share, ipv4, ipv6, wide, middle, narrow]
    });
    table(out, ["Region", "Peers", "Share", "IPv4", "IPv6", "/8s", "/16s", "/24s"], rows);
}

fn countries(out: &mut String, audit: &Audit, counted: u64) {
    let unknown = audit.countries.iter().find(|count| count.country.is_none());
    let unknown = unknown.map_or(0, |count| count.peers);
    let known = (audit.countries.iter())
        .filter_map(|count| Some((wording::country(count.country?), count.peers)));
    if unknown < counted {
        shares(out, "Country", shortened(known, 0, unknown), counted);
    }
}

fn concentration(out: &mut String, audit: &Audit) {
    let rows = audit.concentration.iter().filter_map(|spread| {
        let largest = spread.largest.first()?;
        let hhi =
            if spread.hhi < 0.0001 { "<0.0001".to_owned() } else { format!("{:.4}", spread.hhi) };
        let (name, share) =
            (largest.name.clone().unwrap_or_default(), wording::percent(largest.share));
        Some([spread.by.clone(), spread.groups.to_string(), hhi, name, share])
    });
    table(out, ["Concentration by", "Groups", "HHI", "Largest", "Share"], rows);
}

/// A table whose shares are of the peers that have `what`, which it says where some do not.
fn shares_of_known(
    out: &mut String,
    title: &str,
    groups: Vec<(String, u64)>,
    counted: u64,
    what: &str,
) {
    let known = sum(groups.iter().map(|(_, peers)| *peers));
    shares(out, title, groups, known);
    if known > 0 && known < counted {
        *out += &format!("Shares are of the {known} of {counted} peers with {what}.\n");
    }
}

fn clients(out: &mut String, audit: &Audit, counted: u64) {
    let named = audit.clients.iter().filter_map(|count| Some((count.client.clone()?, count.peers)));
    let rows = named.chain([("all others".to_owned(), audit.other_clients)]);
    shares_of_known(out, "Client", rows.collect(), counted, "a known client");
}

fn bands(out: &mut String, title: &str, bands: &[Band], counted: u64, what: &str) {
    let rows = bands.iter().map(|band| (band.label.clone(), band.peers));
    shares_of_known(out, title, rows.collect(), counted, what);
}

fn domains(out: &mut String, audit: &Audit) {
    let domains = &audit.domains;
    let row = (domains.largest.first())
        .map(|largest| [domains.count, domains.peers, domains.median, *largest]);
    let row = row.map(|sizes| sizes.map(|size| size.to_string()));
    table(out, ["Domains", "Members", "Median", "Largest"], row);
}

fn nearness(out: &mut String, audit: &Audit) {
    let rows = audit.served.regions.iter().map(|served| {
        let [[am, km], [random_am, random_km]] =
            [&served.given, &served.random].map(|Nearness { am, distance_km }| {
                [or_unknown(am.map(|am| format!("{am:.2}"))), or_unknown(*distance_km)]
            });
        [served.region.to_string(), served.requests.to_string(), km, random_km, am, random_am]
    });
    if audit.served.observed {
        let head = ["Askers in", "Requests", "Given km", "Random km", "Given AM", "Random AM"];
        return table(out, head, rows);
    }
    let rows = rows
        .map(|[region, _, km, random_km, am, random_am]| [region, km, random_km, am, random_am]);
    table(out, ["If peers asked in", "Near km", "Random km", "Near AM", "Random AM"], rows);
    if !audit.served.regions.is_empty() {
        *out +=
            "Simulated: the neighbours that nearpeer would give these peers, beside random ones.\n";
    }
}

fn measured(out: &mut String, audit: &Audit) {
    let rows = audit.round_trips.iter().map(|row| {
        let [median, p90] = [row.median_ms, row.p90_ms].map(|ms| format!("{ms:.1}"));
        [row.region.to_string(), row.reports.to_string(), median, p90]
    });
    table(out, ["Round trips from", "Reports", "Median ms", "90% within ms"], rows);

    let rows = audit.misplaced.iter().take(ROWS_SHOWN).map(|row| {
        let [listed, seems] = [row.located_country, row.country].map(or_unknown);
        let [lat, lon] = [row.lat, row.lon].map(|degrees| degrees.to_string());
        [row.prefix.clone(), listed, seems, lat, lon, row.reports.to_string()]
    });
    table(out, ["Misplaced prefix", "Listed in", "Seems in", "Lat", "Lon", "Reports"], rows);
    if !audit.misplaced.is_empty() {
        *out += "The server's /v1/admin/sites.csv has them all, as a file for --sites.\n";
    }
}

fn totals(out: &mut String, span: &str, series: &Series) {
    let total = |steps: &[Option<u64>]| sum(steps.iter().flatten().copied()).to_string();
    let rows = series.regions.iter().map(|region| {
        let most = region.peers.iter().flatten().max().unwrap_or(&0).to_string();
        let [joins, leaves, requests] =
            [&region.joins, &region.leaves, &region.requests].map(|steps| total(steps));
        [region.region.to_string(), most, joins, leaves, requests]
    });
    table(out, [span, "Most peers", "Joins", "Leaves", "Requests"], rows);
}
