//! The names of countries and cities, from GeoNames (CC BY 4.0), as `make_tables.py` writes them.

mod cities;

use std::{collections::HashMap, sync::LazyLock};

use nearpeer_rir::Country;

pub use self::cities::{cities, city_named, city_near, describe, location_of};

/// The country's English name, or else its code.
pub fn country_name(country: Country) -> &'static str {
    static NAMES: LazyLock<HashMap<&str, &str>> = LazyLock::new(|| {
        include_str!("countries.tsv").lines().filter_map(|line| line.split_once('\t')).collect()
    });
    match country.as_str() {
        // The registries' own codes, for blocks that are used in several countries.
        "EU" => "Europe",
        "AP" => "Asia and the Pacific",
        code => NAMES.get(code).copied().unwrap_or(code),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_country_has_its_name_or_keeps_its_code() {
        let names = ["de", "NL", "EU", "QQ"].map(|code| country_name(code.parse().unwrap()));
        assert_eq!(names, ["Germany", "Netherlands", "Europe", "QQ"]);
    }
}
