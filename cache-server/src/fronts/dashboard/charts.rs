//! Bar lists and history charts, laid out for the templates.

use crate::{
    audit::report::{Audit, Band, RegionSeries, Series},
    places::country_name,
};

const LONGEST_LIST: usize = 10;
const FEWEST_COLUMNS: usize = 24;

pub struct Bars {
    pub title: &'static str,
    pub rows: Vec<(String, u64)>,
    pub most: u64,
}

impl Bars {
    fn new(title: &'static str, rows: Vec<(String, u64)>) -> Self {
        Self { title, most: rows.iter().map(|row| row.1).max().unwrap_or(0), rows }
    }

    fn top(title: &'static str, mut rows: Vec<(String, u64)>, unlisted: u64) -> Self {
        let rest = rows.split_off(rows.len().min(LONGEST_LIST));
        let others = unlisted + rest.iter().map(|row| row.1).sum::<u64>();
        rows.extend((others > 0).then(|| ("All others".to_owned(), others)));
        Self::new(title, rows)
    }
}

pub fn bars(audit: &Audit) -> [Bars; 4] {
    let bands = |bands: &[Band]| bands.iter().map(|b| (b.label.clone(), b.peers)).collect();
    let countries = audit.countries.iter();
    let countries =
        countries.map(|c| (c.country.map_or("Unknown", country_name).to_owned(), c.peers));
    let clients = audit.clients.iter();
    let clients = clients.map(|c| (c.client.as_deref().unwrap_or("Not named").to_owned(), c.peers));
    [
        Bars::top("Countries", countries.collect(), 0),
        Bars::new("P2P metric", bands(&audit.metric)),
        Bars::top("Clients", clients.collect(), audit.other_clients),
        Bars::new("Last seen", bands(&audit.age)),
    ]
}

pub struct Period {
    pub name: &'static str,
    pub since: String,
    pub step: String,
    pub regions: Vec<String>,
    pub charts: [Chart; 4],
}

/// Columns stacked by region, one unit wide each.
pub struct Chart {
    pub title: &'static str,
    pub steps: usize,
    /// Empty columns on the left, so that a young history is not stretched.
    pub blank: usize,
    pub peak: u64,
    /// A region and its SVG path, in a box 100 high.
    pub layers: Vec<(String, String)>,
}

fn chart(
    title: &'static str,
    series: &Series,
    values: fn(&RegionSeries) -> &[Option<u64>],
) -> Chart {
    let steps = series.regions.iter().map(|region| values(region).len()).max().unwrap_or(0);
    let at = |region, step: usize| values(region).get(step).copied().flatten().unwrap_or(0);
    let totals = (0..steps).map(|step| series.regions.iter().map(|r| at(r, step)).sum::<u64>());
    let peak = totals.max().unwrap_or(0);
    let mut tops = vec![100.0; steps];
    let mut layers = Vec::new();
    for region in &series.regions {
        let mut path = String::new();
        for (step, top) in tops.iter_mut().enumerate() {
            let height = 100.0 * at(region, step) as f64 / peak.max(1) as f64;
            if height >= 0.05 {
                path += &format!("M{step} {top:.1}h1v-{height:.1}h-1z");
                *top -= height;
            }
        }
        layers.push((region.region.to_string(), path));
    }
    Chart { title, steps, blank: FEWEST_COLUMNS.saturating_sub(steps), peak, layers }
}

pub fn periods(audit: &Audit) -> Vec<Period> {
    let Some(history) = &audit.history else { return Vec::new() };
    [("Day", &history.day), ("Month", &history.month), ("Year", &history.year)]
        .into_iter()
        .filter(|(_, series)| !series.regions.is_empty())
        .map(|(name, series)| Period {
            name,
            since: super::format::time(&series.start),
            step: humantime::format_duration(std::time::Duration::from_secs(series.step_s.into()))
                .to_string(),
            regions: series.regions.iter().map(|r| r.region.to_string()).collect(),
            charts: [
                chart("Peers", series, |r| &r.peers),
                chart("Requests", series, |r| &r.requests),
                chart("Joins", series, |r| &r.joins),
                chart("Leaves", series, |r| &r.leaves),
            ],
        })
        .collect()
}
