//! The history as charts of columns, stacked by region.

use nearpeer_rir::Region;

use super::format;
use crate::audit::report::{Audit, RegionSeries, Series};

/// A young history is not stretched over the whole width.
const FEWEST_COLUMNS: usize = 24;
const MOST_TICKS: u64 = 4;
const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;
const TICK_INTERVALS: [u64; 9] =
    [2 * HOUR, 3 * HOUR, 6 * HOUR, DAY, 2 * DAY, 8 * DAY, 14 * DAY, 42 * DAY, 98 * DAY];

pub struct Period {
    pub name: &'static str,
    pub step: String,
    pub regions: Vec<Region>,
    pub columns: usize,
    /// Positions on the time axis in percent, and their labels.
    pub ticks: Vec<(f64, String)>,
    pub charts: Vec<Chart>,
}

pub struct Chart {
    pub title: &'static str,
    pub peak: u64,
    /// The end of the scale, which is round and even.
    pub top: u64,
    /// A region and its SVG path, in a box that is 100 high and has one unit for each column.
    pub layers: Vec<(Region, String)>,
}

pub fn periods(audit: &Audit) -> Vec<Period> {
    let Some(history) = &audit.history else { return Vec::new() };
    // A longer period with a single step would only repeat the day.
    [("Day", &history.day, 1), ("Month", &history.month, 2), ("Year", &history.year, 2)]
        .into_iter()
        .filter(|(_, series, fewest_steps)| steps(series) >= *fewest_steps)
        .map(|(name, series, _)| period(name, series))
        .filter(|period| !period.charts.is_empty())
        .collect()
}

fn steps(series: &Series) -> usize {
    series.regions.iter().map(|region| region.peers.len()).max().unwrap_or(0)
}

fn period(name: &'static str, series: &Series) -> Period {
    let (step_s, columns) = (u64::from(series.step_s), steps(series).max(FEWEST_COLUMNS));
    let end = u64::from(series.start) + steps(series) as u64 * step_s;
    let charts = [
        chart("Peers", series, columns, |region| &region.peers),
        chart("Requests", series, columns, |region| &region.requests),
        chart("Joins", series, columns, |region| &region.joins),
        chart("Leaves", series, columns, |region| &region.leaves),
    ];
    Period {
        name,
        step: match step_s {
            ..HOUR => format::counted((step_s / 60) as usize, "minute"),
            HOUR..DAY => format::counted((step_s / HOUR) as usize, "hour"),
            _ => format::counted((step_s / DAY) as usize, "day"),
        },
        regions: series.regions.iter().map(|series| series.region).collect(),
        columns,
        ticks: ticks(end.saturating_sub(columns as u64 * step_s), end),
        charts: charts.into_iter().filter(|chart| chart.peak > 0).collect(),
    }
}

/// Round times between two Unix times.
fn ticks(start: u64, end: u64) -> Vec<(f64, String)> {
    let span = end - start;
    let Some(interval) = TICK_INTERVALS.into_iter().find(|each| span <= MOST_TICKS * each) else {
        return Vec::new();
    };
    let times = (start.next_multiple_of(interval)..end).step_by(interval as usize);
    let tick = |time: u64| {
        let unix_s = u32::try_from(time).ok()?;
        let label =
            if time.is_multiple_of(DAY) { format::day(unix_s) } else { format::hour(unix_s) };
        Some(((1000.0 * (time - start) as f64 / span as f64).round() / 10.0, label))
    };
    times.filter_map(tick).collect()
}

fn chart(
    title: &'static str,
    series: &Series,
    columns: usize,
    values: fn(&RegionSeries) -> &[Option<u64>],
) -> Chart {
    let steps = steps(series);
    let at = |region, step: usize| values(region).get(step).copied().flatten().unwrap_or(0);
    let total = |step| series.regions.iter().map(|r| at(r, step)).fold(0, u64::saturating_add);
    let peak = (0..steps).map(total).max().unwrap_or(0);
    let top = format::round_up(peak.div_ceil(2)).saturating_mul(2);
    let mut floors = vec![100.0; steps];
    let mut layers = Vec::new();
    for region in &series.regions {
        let mut path = String::new();
        for (step, floor) in floors.iter_mut().enumerate() {
            let height = 100.0 * at(region, step) as f64 / top as f64;
            if height >= 0.05 {
                path += &format!("M{} {floor:.1}h1v-{height:.1}h-1z", columns - steps + step);
                *floor -= height;
            }
        }
        layers.push((region.region, path));
    }
    Chart { title, peak, top, layers }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_young_history_stands_at_its_time_on_a_round_scale() {
        let peers = vec![Some(30), None, Some(870)];
        let (joins, leaves, requests) = (vec![Some(0); 3], vec![None; 3], vec![None; 3]);
        let regions = vec![RegionSeries { region: Region::Arin, peers, joins, leaves, requests }];
        // From 01:15 to 02:00 on 1 February 1970, so the axis begins at 20:00.
        let start = (31 * DAY + HOUR + 900) as u32;
        let period = period("Day", &Series { start, step_s: 900, regions });
        let ticks: Vec<_> = period.ticks.iter().map(|(at, label)| (*at, label.as_str())).collect();
        assert_eq!(ticks, [(0.0, "20:00"), (33.3, "22:00"), (66.7, "1 Feb")]);
        let [chart] = &period.charts[..] else { panic!("only peers were counted") };
        assert_eq!(chart.top, 1000);
        assert_eq!(chart.layers[0].1, "M21 100.0h1v-3.0h-1zM23 100.0h1v-87.0h-1z");
    }
}
