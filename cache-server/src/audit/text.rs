//! An audit for a terminal.

use super::report::{Audit, Band, Nearness, Series};

const ROWS_SHOWN: usize = 10;

/// A stranger's text with line breaks, terminal escapes and direction marks spelled out.
pub fn printable(text: &str) -> String {
    let spell =
        |c: char| if "\"'\\".contains(c) { c.to_string() } else { c.escape_debug().to_string() };
    text.chars().map(spell).collect()
}

/// Appends a table, unless it has no rows. Its first column is text, and the others are figures.
fn table<const N: usize>(
    out: &mut String,
    head: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) {
    let rows = rows.into_iter().map(|row| row.map(|cell| printable(&cell)));
    let rows: Vec<_> = std::iter::once(head.map(String::from)).chain(rows).collect();
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    for (index, row) in rows.iter().enumerate().filter(|_| rows.len() > 1) {
        let figures = (1..N).map(|column| format!("  {:>1$}", row[column], width(column)));
        let line = format!("{:<2$}{}", row[0], figures.collect::<String>(), width(0));
        *out += &format!("{}{}\n", if index == 0 { "\n" } else { "" }, line.trim_end());
    }
}

fn or_unknown(value: Option<impl ToString>) -> String {
    value.map_or("unknown".to_owned(), |value| value.to_string())
}

pub fn render(audit: &Audit) -> String {
    let Audit { network, peers, ipv4, ipv6, domains, .. } = audit;
    let mut text = format!("{}: {peers} peers ({ipv4} IPv4, {ipv6} IPv6)\n", printable(network));
    for finding in &audit.findings {
        text += &format!(
            "\n{}: {}\n",
            if finding.warning { "Warning" } else { "Note" },
            printable(&finding.text)
        );
    }
    let out = &mut text;
    let all = audit.countries.iter().map(|count| count.peers as f64).sum::<f64>().max(1.0);
    let counted = |name: String, peers: u64| {
        [name, peers.to_string(), format!("{:.1}%", 100.0 * peers as f64 / all)]
    };

    let regions = audit.regions.iter().map(|count| {
        let [name, peers, share] = counted(count.region.to_string(), count.peers);
        let [wide, provider, subnet] =
            [0, 1, 2].map(|level| or_unknown(count.groups.get(level).map(|groups| groups.count)));
        [name, peers, share, count.ipv4.to_string(), count.ipv6.to_string(), wide, provider, subnet]
    });
    table(out, ["Region", "Peers", "Share", "IPv4", "IPv6", "/8s", "/16s", "/24s"], regions);
    let others = |peers| (peers > 0).then(|| counted("all others".to_owned(), peers));
    let countries = audit
        .countries
        .iter()
        .take(ROWS_SHOWN)
        .map(|count| counted(or_unknown(count.country), count.peers));
    let rest = audit
        .countries
        .iter()
        .skip(ROWS_SHOWN)
        .fold(0, |sum: u64, count| sum.saturating_add(count.peers));
    table(out, ["Country", "Peers", "Share"], countries.chain(others(rest)));
    let clients =
        audit.clients.iter().map(|count| counted(or_unknown(count.client.as_ref()), count.peers));
    table(out, ["Client", "Peers", "Share"], clients.chain(others(audit.other_clients)));
    for (name, bands) in [("Metric", &audit.metric), ("Last seen", &audit.age)] {
        let row =
            |Band { label, peers }: &Band| (*peers > 0).then(|| counted(label.clone(), *peers));
        table(out, [name, "Peers", "Share"], bands.iter().filter_map(row));
    }
    let sizes = [
        domains.count,
        domains.peers,
        domains.median,
        domains.largest.first().copied().unwrap_or(0),
    ];
    table(
        out,
        ["Domains", "Members", "Median", "Largest"],
        (domains.count > 0).then(|| sizes.map(|n| n.to_string())),
    );

    let spreads = audit.concentration.iter().filter_map(|spread| {
        let largest = spread.largest.first()?;
        let share = format!(
            "{} {:.1}%",
            largest.name.as_deref().unwrap_or_default(),
            100.0 * largest.share
        );
        Some([spread.by.clone(), spread.groups.to_string(), format!("{:.4}", spread.hhi), share])
    });
    table(out, ["Concentration by", "Groups", "HHI", "Largest"], spreads);
    let served = audit.served.regions.iter().map(|served| {
        let [[am, km], [random_am, random_km]] =
            [&served.given, &served.random].map(|Nearness { am, distance_km }| {
                [or_unknown(am.map(|am| format!("{am:.2}"))), or_unknown(*distance_km)]
            });
        [served.region.to_string(), served.requests.to_string(), km, random_km, am, random_am]
    });
    let askers = if audit.served.observed { "Askers in" } else { "If peers asked in" };
    table(out, [askers, "Requests", "Given km", "Random km", "Given AM", "Random AM"], served);
    table(
        out,
        ["Cache", "Region"],
        audit.caches.iter().map(|cache| [cache.url.clone(), or_unknown(cache.region)]),
    );
    for history in audit.history.iter() {
        for (span, series) in [
            ("Last day", &history.day),
            ("Last month", &history.month),
            ("Last year", &history.year),
        ] {
            table(out, [span, "Most peers", "Joins", "Leaves", "Requests"], totals(series));
        }
    }
    text + "\nIP Geolocation by DB-IP (https://db-ip.com)\n"
}

fn totals(series: &Series) -> impl Iterator<Item = [String; 5]> {
    let sum = |steps: &[Option<u64>]| {
        steps.iter().flatten().fold(0, |sum: u64, n| sum.saturating_add(*n)).to_string()
    };
    series.regions.iter().map(move |region| {
        let most = region.peers.iter().flatten().max().unwrap_or(&0).to_string();
        [
            region.region.to_string(),
            most,
            sum(&region.joins),
            sum(&region.leaves),
            sum(&region.requests),
        ]
    })
}
