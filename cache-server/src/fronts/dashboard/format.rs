//! Figures as people read them. Templates pass fields by reference and locals by value.

use std::{
    borrow::Borrow,
    time::{Duration, UNIX_EPOCH},
};

use nearpeer_rir::{Country, Region};

use crate::{audit::report::Share, places::country_name};

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

pub fn count(number: impl Borrow<u64>) -> String {
    let mut text = number.borrow().to_string();
    for at in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(at, ',');
    }
    text
}

pub fn optional(number: &Option<u64>) -> String {
    number.map_or("–".into(), count)
}

pub fn counted(number: impl Borrow<usize>, noun: &str) -> String {
    let number = *number.borrow();
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// For where there is little room, such as `15k`.
pub fn short(number: impl Borrow<u64>) -> String {
    match *number.borrow() {
        number @ ..10_000 => count(number),
        number @ ..1_000_000 => format!("{}k", number / 1000),
        number => format!("{}M", (number / 100_000) as f64 / 10.0),
    }
}

/// The next number that has a single digit before its zeros.
pub fn round_up(number: u64) -> u64 {
    let unit = 10u64.pow(number.max(1).ilog10());
    number.max(1).div_ceil(unit).saturating_mul(unit)
}

pub fn percent(part: impl Borrow<u64>, whole: impl Borrow<u64>) -> String {
    format!("{:.1}%", 100.0 * *part.borrow() as f64 / (*whole.borrow()).max(1) as f64)
}

pub fn share(fraction: impl Borrow<f64>) -> String {
    match 100.0 * fraction.borrow() {
        ..0.05 => "<0.1%".to_owned(),
        percent => format!("{percent:.1}%"),
    }
}

/// Prefixes are named only to the operator.
pub fn are_named(shares: &[Share]) -> bool {
    shares.iter().any(|share| share.name.is_some())
}

pub fn km(distance: &Option<f64>) -> String {
    distance.map_or("–".into(), |km| format!("{}\u{a0}km", count(km.round() as u64)))
}

pub fn ms(time: &f64) -> String {
    if *time < 10.0 { format!("{time:.1}\u{a0}ms") } else { format!("{time:.0}\u{a0}ms") }
}

pub fn am(mean: &Option<f64>) -> String {
    mean.map_or("–".into(), |am| format!("{am:.2}"))
}

/// Such as `2026-01-31T12:00:00Z`.
fn rfc3339(unix_s: u32) -> String {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(unix_s.into())).to_string()
}

pub fn time(unix_s: &u32) -> String {
    format!("{} {} UTC", &rfc3339(*unix_s)[..10], hour(*unix_s))
}

pub fn hour(unix_s: u32) -> String {
    rfc3339(unix_s)[11..16].to_owned()
}

pub fn day(unix_s: u32) -> String {
    let text = rfc3339(unix_s);
    let month = text[5..7].parse().map_or("", |month: usize| MONTHS[month - 1]);
    format!("{} {month}", text[8..10].trim_start_matches('0'))
}

fn region_names(region: Region) -> (&'static str, Option<&'static str>) {
    match region {
        Region::Afrinic => ("AFRINIC", Some("Africa")),
        Region::Apnic => ("APNIC", Some("Asia, Pacific")),
        Region::Arin => ("ARIN", Some("North America")),
        Region::Lacnic => ("LACNIC", Some("Latin America")),
        Region::Ripencc => ("RIPE\u{a0}NCC", Some("Europe, Middle East")),
        Region::Private => ("Private", None),
        Region::Unknown => ("Unknown", None),
    }
}

pub fn region(region: &Region) -> &'static str {
    region_names(*region).0
}

pub fn region_in_full(region: &Region) -> String {
    match region_names(*region) {
        (registry, Some(area)) => format!("{area} ({registry})"),
        (name, None) => name.to_owned(),
    }
}

pub fn country(country: &Option<Country>) -> &'static str {
    country.map_or("Unknown", country_name)
}

pub fn provider(asn: Option<u32>, name: &str) -> String {
    match asn {
        None => "Unknown".to_owned(),
        Some(asn) if name.is_empty() => format!("AS{asn}"),
        Some(asn) => format!("{name} (AS{asn})"),
    }
}

/// A title as the id of an element.
pub fn id(title: &str) -> String {
    title.to_lowercase().replace(' ', "-")
}
