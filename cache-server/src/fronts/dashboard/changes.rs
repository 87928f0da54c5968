//! Who came and went since an older list, as tables.

use super::format;
use crate::audit::report::{Changes, Turnover};

/// The rows beyond these are shown on request.
pub const ROWS_SHOWN: usize = 6;

pub struct Table {
    pub by: &'static str,
    pub rows: Vec<(String, Turnover)>,
}

pub fn tables(changes: &Changes) -> Vec<Table> {
    let regions = changes.regions.iter().map(|row| (format::region(&row.region).into(), row.peers));
    let countries =
        changes.countries.iter().map(|row| (format::country(&row.country).into(), row.peers));
    let providers = (changes.providers.iter())
        .map(|row| (format::provider(row.asn, &row.name), row.peers))
        .chain(changes.other_providers.map(|peers| ("All others".to_owned(), peers)));
    let tables = [
        Table { by: "Region", rows: regions.collect() },
        Table { by: "Country", rows: countries.collect() },
        Table { by: "Provider", rows: providers.collect() },
    ];
    tables.into_iter().filter(|table| !table.rows.is_empty()).collect()
}
