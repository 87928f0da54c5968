//! Figures as people read them. Templates pass fields by reference and locals by value.

use std::{
    borrow::Borrow,
    time::{Duration, UNIX_EPOCH},
};

pub fn count(number: impl Borrow<u64>) -> String {
    let mut text = number.borrow().to_string();
    for at in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(at, ',');
    }
    text
}

pub fn percent(part: impl Borrow<u64>, whole: impl Borrow<u64>) -> String {
    format!("{:.1}%", 100.0 * *part.borrow() as f64 / (*whole.borrow()).max(1) as f64)
}

pub fn km(distance: &Option<f64>) -> String {
    distance.map_or("–".into(), |km| format!("{}\u{a0}km", count(km.round() as u64)))
}

pub fn am(mean: &Option<f64>) -> String {
    mean.map_or("–".into(), |am| format!("{am:.2}"))
}

pub fn time(unix_s: &u32) -> String {
    let time = UNIX_EPOCH + Duration::from_secs((*unix_s).into());
    let text = humantime::format_rfc3339_seconds(time).to_string();
    format!("{} {} UTC", &text[..10], &text[11..16])
}

pub fn region(code: impl ToString) -> String {
    code.to_string().to_uppercase().replace("RIPENCC", "RIPE NCC")
}
