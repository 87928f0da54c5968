//! Names and figures as the findings and the text both write them.

use nearpeer_rir::Country;

use crate::places::country_name;

/// A stranger's text with line breaks, terminal escapes and direction marks spelled out.
pub fn printable(text: &str) -> String {
    let spell =
        |c: char| if "\"'\\".contains(c) { c.to_string() } else { c.escape_debug().to_string() };
    text.chars().map(spell).collect()
}

/// A share from 0 to 1. Only none is 0%, and only all is 100%.
pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.001 {
        "<0.1%".to_owned()
    } else if share > 0.999 && share < 1.0 {
        ">99.9%".to_owned()
    } else {
        format!("{:.1}%", 100.0 * share)
    }
}

pub fn share(part: u64, whole: u64) -> String {
    percent(part as f64 / whole.max(1) as f64)
}

pub fn peers(count: u64) -> String {
    if count == 1 { "1 peer".to_owned() } else { format!("{count} peers") }
}

pub fn provider(asn: u32, name: &str) -> String {
    if name.is_empty() { format!("AS{asn}") } else { format!("AS{asn} {name}") }
}

pub fn country(country: Country) -> String {
    match country_name(country) {
        name if name == country.as_str() => name.to_owned(),
        name => format!("{name} ({country})"),
    }
}
