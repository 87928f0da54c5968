//! The crate through its public API.
#![allow(clippy::unwrap_used)]

mod addresses;
mod am;
mod places;
mod real_registries;
mod registry_files;

use std::net::IpAddr;

use proptest::test_runner::{Config, RngSeed};

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
