//! Who came and went, for a terminal.

use super::table::{ROWS_SHOWN, or_unknown, table};
use crate::audit::{
    report::{Changes, Turnover},
    wording::{self, printable},
};

pub fn write(out: &mut String, changes: &Changes) {
    let Turnover { came, went, stayed } = changes.total;
    *out += &format!(
        "\nSince {}: {came} came, {went} went and {stayed} stayed.\n",
        printable(&changes.since)
    );
    if changes.ports_ignored {
        *out += "A list has no ports, so these are addresses, each counted once.\n";
    }
    let providers = changes.providers.iter().map(|change| {
        (or_unknown(change.asn.map(|asn| wording::provider(asn, &change.name))), change.peers)
    });
    groups(out, "Change by provider", providers, changes.other_providers);
    let regions = changes.regions.iter().map(|change| (change.region.to_string(), change.peers));
    groups(out, "Change by region", regions, None);
    let countries = (changes.countries.iter())
        .map(|change| (or_unknown(change.country.map(wording::country)), change.peers));
    groups(out, "Change by country", countries, None);
}

fn groups(
    out: &mut String,
    title: &str,
    mut groups: impl Iterator<Item = (String, Turnover)>,
    unlisted: Option<Turnover>,
) {
    let mut rows: Vec<_> = groups.by_ref().take(ROWS_SHOWN).collect();
    let others = Turnover::sum(groups.map(|(_, peers)| peers).chain(unlisted));
    rows.extend(others.map(|peers| ("all others".to_owned(), peers)));
    let rows = rows.into_iter().map(|(name, Turnover { came, went, stayed })| {
        let net = match i128::from(came) - i128::from(went) {
            0 => "0".to_owned(),
            net => format!("{net:+}"),
        };
        [name, came.to_string(), went.to_string(), stayed.to_string(), net]
    });
    table(out, [title, "Came", "Went", "Stayed", "Net"], rows);
}
