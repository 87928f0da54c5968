//! Times and numbers, in the forms that files give them.

use std::{str::FromStr, time::UNIX_EPOCH};

use nearpeer_wire::Metric;

use super::Fault;
use crate::clock::UnixTime;

/// Without the spaces, quotes and invisible marks that editors leave around a value.
pub fn trimmed(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || "\"'`\u{feff}\u{200b}\u{200e}\u{200f}\u{1a}\0".contains(c)
    })
}

/// Whether it is one of the ways to write that there is no value.
pub fn is_placeholder(text: &str) -> bool {
    let text = trimmed(text);
    ["", "-", "none", "null", "n/a", "nan"].iter().any(|it| it.eq_ignore_ascii_case(text))
}

pub fn parsed<T: FromStr<Err: ToString>>(text: &str) -> Result<T, Fault> {
    trimmed(text).parse().map_err(|error| Fault::new(error, text))
}

/// A whole number, which a spreadsheet may have written as `6346.0`.
pub fn number<T: FromStr>(name: &str, text: &str) -> Result<T, Fault> {
    let digits = trimmed(text);
    let digits = digits.strip_suffix(".0").or(digits.strip_suffix(",0")).unwrap_or(digits);
    digits
        .parse()
        .map_err(|_| Fault::new(format!("the {name} is not a whole number in its range"), text))
}

pub fn metric(text: &str) -> Result<Metric, Fault> {
    let value = trimmed(text).replace(',', ".").parse().ok();
    value
        .and_then(|value| Metric::new(value).ok())
        .ok_or_else(|| Fault::new("the metric is not a number from 0 to 1", text))
}

/// Unix seconds or milliseconds, or a date with the year first, in UTC unless it has an offset.
pub fn time(text: &str) -> Result<UnixTime, Fault> {
    let plain = trimmed(text);
    let unix = || {
        let value =
            plain.replace(',', ".").parse::<f64>().ok().filter(|_| !plain.contains(['e', 'E']))?;
        let seconds = if value > 1e11 { value / 1000.0 } else { value };
        // A smaller number is an age, a count or a spreadsheet's day, and would pass for 1970.
        (1e8..4e9).contains(&seconds).then_some(seconds as UnixTime)
    };
    unix().or_else(|| date(plain)).ok_or_else(|| {
        Fault::new("the time is neither Unix time nor like 2026-01-31 14:05:09", text)
    })
}

fn date(text: &str) -> Option<UnixTime> {
    let (day, clock) = text.split_at_checked(10)?;
    let clock =
        clock.trim_start_matches(['T', ' ']).trim_end_matches("UTC").trim_end_matches(['Z', ' ']);
    let (clock, zone) = clock.split_at(clock.find(['+', '-']).unwrap_or(clock.len()));
    let east_s = if zone.is_empty() {
        0
    } else {
        let hhmm: i64 = format!("{:0<5}", zone.replace(':', ""))
            .parse()
            .ok()
            .filter(|hhmm: &i64| hhmm.abs() < 2400)?;
        hhmm / 100 * 3600 + hhmm % 100 * 60
    };
    let clock = clock.trim_end();
    let padding = "00:00:00".get(clock.len()..).unwrap_or_default();
    let utc = humantime::parse_rfc3339_weak(&format!(
        "{}T{clock}{padding}",
        day.replace(['/', '.'], "-")
    ))
    .ok()?;
    (i64::try_from(utc.duration_since(UNIX_EPOCH).ok()?.as_secs()).ok()? - east_s).try_into().ok()
}
