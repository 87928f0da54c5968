//! Address data beyond the embedded tables.

pub mod city;
mod mmdb;
pub mod registries;
pub mod sites;

/// As `YYYY-MM-DD`.
fn day(time: std::time::SystemTime) -> String {
    humantime::format_rfc3339_seconds(time.max(std::time::UNIX_EPOCH))
        .to_string()
        .chars()
        .take(10)
        .collect()
}
