//! Made-up peers for benchmarks.

use std::net::Ipv4Addr;

use nearpeer_rir::Scope;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

/// Public addresses, spread evenly over IPv4.
pub fn addresses(seed: u64) -> impl Iterator<Item = Ipv4Addr> {
    let mut rng = SmallRng::seed_from_u64(seed);
    std::iter::repeat_with(move || Ipv4Addr::from_bits(rng.random()))
        .filter(|ip| Scope::of((*ip).into()) == Scope::Public)
}

/// A plain list for `nearpeer import`.
pub fn list(peers: usize) -> String {
    addresses(1).take(peers).map(|ip| format!("{ip}:6346\n")).collect()
}
