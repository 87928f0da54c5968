//! An operator's city database, in MaxMind's format.

use std::{
    path::Path,
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Context, ensure};
use maxminddb::Reader;
use nearpeer_cli_support::text;
use nearpeer_rir::{Cell, Country, Locator, Source};
use serde::Deserialize;

const MAX_BYTES: u64 = 2 << 30;
/// Records looked at for one with a place, before the database is taken to have none.
const RECORDS_TRIED: usize = 100_000;

/// MaxMind's and DB-IP's nested layout, or a flat one.
#[derive(Deserialize)]
struct Record<'a> {
    location: Option<Point>,
    #[serde(borrow)]
    country: Option<Nation<'a>>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    country_code: Option<&'a str>,
}

#[derive(Deserialize)]
struct Point {
    latitude: Option<f64>,
    longitude: Option<f64>,
}

#[derive(Deserialize)]
struct Nation<'a> {
    iso_code: Option<&'a str>,
}

impl Record<'_> {
    fn place(self) -> Option<(Cell, Option<Country>)> {
        let point =
            self.location.unwrap_or(Point { latitude: self.latitude, longitude: self.longitude });
        let code = self.country.and_then(|country| country.iso_code).or(self.country_code);
        Some((
            Cell::containing(point.latitude?, point.longitude?)?,
            code.and_then(|code| code.parse().ok()),
        ))
    }
}

pub fn add(locator: Locator, path: &Path) -> anyhow::Result<Locator> {
    let reader = Reader::from_source(text::read_limited(path, MAX_BYTES)?).with_context(|| {
        format!("{} is not a .mmdb database; if it is packed, unpack it", path.display())
    })?;
    let mut records = reader.networks(Default::default())?.take(RECORDS_TRIED);
    let has_places = records.any(|found| {
        found.ok().and_then(|found| found.decode::<Record>().ok()??.place()).is_some()
    });
    ensure!(
        has_places,
        "{} has no latitudes and longitudes; a city database is needed",
        path.display()
    );
    let built = UNIX_EPOCH + Duration::from_secs(reader.metadata.build_epoch.min(u32::MAX.into()));
    let source = Source::new(
        &reader.metadata.database_type.escape_debug().to_string(),
        &super::day(built),
        "the operator's",
    );
    Ok(locator
        .with_places(source, move |ip| reader.lookup(ip).ok()?.decode::<Record>().ok()??.place()))
}
