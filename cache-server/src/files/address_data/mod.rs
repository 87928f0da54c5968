//! Address data beyond the embedded tables.

use std::{
    path::Path,
    time::{SystemTime, UNIX_EPOCH},
};

pub mod city;
mod database;
mod folder;
mod mmdb;
pub mod providers;
pub mod registries;
pub mod sites;
mod value;

/// When a file was written, or today for a stream.
fn day_modified(path: &Path) -> String {
    day(path.metadata().and_then(|file| file.modified()).unwrap_or_else(|_| SystemTime::now()))
}

/// As `YYYY-MM-DD`.
fn day(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time.max(UNIX_EPOCH)).to_string().chars().take(10).collect()
}
