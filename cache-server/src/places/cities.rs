//! The largest city of each 1° cell that has a large one.

use std::{fmt, sync::LazyLock};

use nearpeer_rir::{Cell, Country, Location, Region};

use super::country_name;

/// Within this distance the largest city gives its name, so that a suburb does not.
const SUBURBS_KM: u32 = 80;
/// Beyond this distance a city gives no name.
const NEAR_KM: u32 = 300;

pub struct City {
    pub name: &'static str,
    /// The name without accents, where it has any.
    plain_name: &'static str,
    pub country: Country,
    pub region: Region,
    pub cell: Cell,
}

impl fmt::Display for City {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match country_name(self.country) {
            country if country == self.name => f.write_str(country),
            country => write!(f, "{}, {country}", self.name),
        }
    }
}

/// Largest first.
pub fn cities() -> &'static [City] {
    static CITIES: LazyLock<Vec<City>> =
        LazyLock::new(|| include_str!("cities.tsv").lines().filter_map(parse).collect());
    &CITIES
}

fn parse(line: &'static str) -> Option<City> {
    let fields: Vec<_> = line.split('\t').collect();
    let [name, plain_name, country, region, lat, lon] = fields[..] else { return None };
    let cell = Cell::containing(lat.parse().ok()?, lon.parse().ok()?)?;
    let (country, region) = (country.parse().ok()?, region.parse().ok()?);
    Some(City { name, plain_name, country, region, cell })
}

/// Finds `Zürich`, `zurich`, `New York` or `London, Canada`. Of several, the largest.
pub fn city_named(text: &str) -> Option<&'static City> {
    let text = text.to_lowercase();
    let (wanted, country) = text.split_once(',').unwrap_or((&text, ""));
    let (wanted, country) = (wanted.trim(), country.trim());
    let is_in_country = |city: &&City| {
        let spellings = ["", city.country.as_str(), country_name(city.country)];
        spellings.iter().any(|spelling| spelling.eq_ignore_ascii_case(country))
    };
    let find = |matches: &dyn Fn(String) -> bool| {
        cities().iter().filter(is_in_country).find(|city| {
            let mut names = [city.name, city.plain_name].into_iter();
            names.any(|name| !name.is_empty() && matches(name.to_lowercase()))
        })
    };
    let first_words = format!("{wanted} ");
    find(&|name| name == wanted).or_else(|| find(&|name| name.starts_with(&first_words)))
}

/// The city that a cell is named after, in `country` if that is given.
pub fn city_near(cell: Cell, country: Option<Country>) -> Option<&'static City> {
    // A degree of latitude is 111 km. This test is much quicker than a distance.
    let is_in_reach = |city: &&City| (city.cell.latitude() - cell.latitude()).abs() < 3.0;
    (cities().iter().filter(is_in_reach))
        .filter(|city| country.is_none_or(|country| city.country == country))
        .min_by_key(|city| city.cell.distance_km(cell).max(SUBURBS_KM))
        .filter(|city| city.cell.distance_km(cell) <= NEAR_KM)
}

/// A cell with the country and region of the nearest city, which near a border is a guess.
pub fn location_of(cell: Cell) -> Location {
    match cities().iter().min_by_key(|city| city.cell.distance_km(cell)) {
        Some(city) => Location::new(city.region, Some(city.country), Some(cell)),
        None => Location::new(Region::Unknown, None, Some(cell)),
    }
}

/// Such as `near Munich, Germany`, or `at 12°N 40°W`.
pub fn describe(cell: Cell, country: Option<Country>) -> String {
    if let Some(city) = city_near(cell, country) {
        return format!("near {city}");
    }
    let (lat, lon) = (cell.latitude(), cell.longitude());
    let north_or_south = if lat < 0.0 { 'S' } else { 'N' };
    let east_or_west = if lon < 0.0 { 'W' } else { 'E' };
    format!("at {}°{north_or_south} {}°{east_or_west}", lat.abs().trunc(), lon.abs().trunc())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_of_the_table_is_read() {
        assert_eq!(cities().len(), include_str!("cities.tsv").lines().count());
    }

    #[test]
    fn a_city_is_found_as_people_spell_it() {
        for (text, found) in [
            ("zurich", "Zürich, Switzerland"),
            ("New York", "New York City, United States"),
            ("London", "London, United Kingdom"),
            ("london , Canada", "London, Canada"),
        ] {
            assert_eq!(city_named(text).unwrap().to_string(), found);
        }
        assert!(["", ",", "Atlantis"].iter().all(|text| city_named(text).is_none()));
    }

    #[test]
    fn a_place_is_named_after_its_city_and_not_a_suburb() {
        let name = |lat, lon| describe(Cell::containing(lat, lon).unwrap(), None);
        assert_eq!(name(53.6, 10.1), "near Hamburg, Germany");
        assert_eq!(name(12.3, -40.7), "at 12°N 40°W");
    }
}
