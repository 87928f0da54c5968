//! An operator's city database, in MaxMind's format.

use std::path::Path;

use anyhow::ensure;
use nearpeer_rir::{Cell, Country, Locator};
use serde::Deserialize;

use super::{database::Database, value::Value};
use crate::files::read::open;

/// A point with no name is taken for a country's centre from this uncertainty on.
const VAGUE_KM: f64 = 50.0;

/// The nested layout of MaxMind and DB-IP, or a flat one such as IPinfo's.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Record<'a> {
    location: Value<'a>,
    #[serde(alias = "lat")]
    latitude: Value<'a>,
    #[serde(alias = "lng", alias = "lon")]
    longitude: Value<'a>,
    /// IPinfo's "48.14,11.58".
    loc: Value<'a>,
    country: Value<'a>,
    #[serde(alias = "country_iso_code", alias = "countryCode", alias = "cc")]
    country_code: Value<'a>,
    #[serde(alias = "city_name")]
    city: Value<'a>,
    subdivisions: Value<'a>,
    #[serde(alias = "state1", alias = "stateprov")]
    region: Value<'a>,
}

impl Record<'_> {
    fn place(&self) -> Option<(Cell, Option<Country>)> {
        let (latitude, longitude) = match self.location.inner() {
            Some(point) => (point.latitude?.0?, point.longitude?.0?),
            None => self
                .latitude
                .number()
                .zip(self.longitude.number())
                .or_else(|| self.point_as_text())?,
        };
        let country = self.country.country().or(self.country_code.country());
        Some((Cell::containing(latitude, longitude)?, country))
    }

    fn point_as_text(&self) -> Option<(f64, f64)> {
        let (latitude, longitude) = self.loc.text().or(self.location.text())?.split_once(',')?;
        Some((latitude.trim().parse().ok()?, longitude.trim().parse().ok()?))
    }

    fn names_a_place(&self) -> bool {
        let names = [self.city, self.subdivisions, self.region];
        names.iter().any(|name| !matches!(name, Value::Absent | Value::Text("")))
    }

    /// Publishers give a country's centre where they know no more. `others_name_places` tells a
    /// missing name from a database that has coordinates only.
    fn is_country_centre(&self, others_name_places: bool) -> bool {
        if self.names_a_place() {
            return false;
        }
        match self.location.inner().and_then(|point| point.accuracy_radius?.0) {
            Some(radius_km) => radius_km >= VAGUE_KM,
            None => {
                let is_nested = self.country.inner().is_some();
                others_name_places || is_nested || matches!(self.city, Value::Text(""))
            }
        }
    }
}

pub fn add(locator: Locator, path: &Path) -> anyhow::Result<Locator> {
    let name = path.display();
    let (database, samples) = Database::read(path, open(path)?)?;
    let sampled = || samples.iter().filter_map(|ip| database.record::<Record>(*ip));
    ensure!(
        sampled().any(|record| record.place().is_some()),
        "{name} has no latitudes and longitudes; a city database is needed"
    );
    let names_places = sampled().any(|record| record.names_a_place());
    let embedded = locator.clone();
    Ok(locator.with_places(database.source(), move |ip| {
        let record: Record = database.record(ip)?;
        let (cell, country) = record.place()?;
        if record.is_country_centre(names_places) {
            let known = embedded.locate(ip);
            // A place in another country is not finer, but out of date.
            if known.cell.is_some() && (country.is_none() || country == known.country) {
                return None;
            }
        }
        Some((cell, country))
    }))
}
