//! Addresses, times and numbers, in the forms that files give them.

use std::{
    net::{IpAddr, SocketAddr},
    str::FromStr,
    time::UNIX_EPOCH,
};

use nearpeer_wire::Metric;

use super::Fault;
use crate::clock::UnixTime;

pub const HOST_NAME: &str = "host names are not resolved";

/// Without the spaces, quotes and invisible marks that editors leave around a value.
pub fn trimmed(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || "\"'\u{feff}\u{200b}\u{200e}\u{200f}\u{1a}\0".contains(c)
    })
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

pub fn ip(text: &str) -> Option<IpAddr> {
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    bare.parse().ok().map(|ip: IpAddr| ip.to_canonical())
}

/// `text` with its own port, or else with `port`.
pub fn endpoint(text: &str, port: Option<u16>) -> Result<SocketAddr, Fault> {
    let text = trimmed(text);
    let cause = match (
        text.parse::<SocketAddr>().ok().or_else(|| Some((ip(text)?, port?).into())),
        ip(text),
    ) {
        (Some(addr), _) if addr.port() != 0 => {
            return Ok(SocketAddr::new(addr.ip().to_canonical(), addr.port()));
        }
        (Some(_), _) => "the port is 0",
        (None, Some(_)) => "the address has no port; --port gives one",
        _ if text.split_once(['/', '-']).is_some_and(|(first, _)| ip(first).is_some()) => {
            "a range, as in a blocklist, is no peer"
        }
        _ => match text.rsplit_once(':') {
            Some((host, _)) if ip(host).is_some() => "the port is not a number from 1 to 65535",
            Some((host, _)) if host.contains('.') && host.ends_with(char::is_alphabetic) => {
                HOST_NAME
            }
            _ => "not an address and port",
        },
    };
    Err(Fault::new(cause, text))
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
