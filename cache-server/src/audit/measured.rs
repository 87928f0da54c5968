//! The parts of an audit that come from the peers' reports of round trips.

use nearpeer_rir::Locator;
use nearpeer_wire::NetworkName;

use super::report::{MisplacedPrefix, RegionRoundTrips};
use crate::learning::{Learner, Suspect};

pub fn round_trips(learner: &Learner, network: &NetworkName) -> Vec<RegionRoundTrips> {
    let to_tenths = |ms: f32| (f64::from(ms) * 10.0).round() / 10.0;
    let regions = learner.round_trips(network).into_iter();
    let rows = regions.map(|measured| RegionRoundTrips {
        region: measured.region,
        reports: measured.reports,
        median_ms: to_tenths(measured.median_ms),
        p90_ms: to_tenths(measured.p90_ms),
    });
    rows.collect()
}

/// Leaves out the prefixes whose place in the address data has changed since.
pub fn misplaced(learner: &Learner, locator: &Locator) -> Vec<MisplacedPrefix> {
    let row = |suspect: Suspect| {
        let cell = suspect.moved_to.cell?;
        let located = locator.locate(suspect.prefix.addr());
        let distance_km = located.cell.map(|located| located.distance_km(cell));
        (distance_km != Some(0)).then(|| MisplacedPrefix {
            prefix: suspect.prefix.to_string(),
            lat: cell.latitude(),
            lon: cell.longitude(),
            country: suspect.moved_to.country,
            located_country: located.country,
            distance_km,
            reports: suspect.moved_reports,
            other_reports: suspect.other_reports,
        })
    };
    learner.suspects().into_iter().filter_map(row).collect()
}

/// The prefixes as a file for `--sites`.
pub fn sites_csv(prefixes: &[MisplacedPrefix]) -> String {
    let mut csv = "prefix,latitude,longitude,country\n".to_owned();
    for MisplacedPrefix { prefix, lat, lon, country, .. } in prefixes {
        let country = country.map_or("", |country| country.as_str());
        csv += &format!("{prefix},{lat},{lon},{country}\n");
    }
    csv
}
