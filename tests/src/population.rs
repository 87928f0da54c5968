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

/// Public addresses in 8,192 /16 prefixes, the same for every seed, as real peers sit with a few
/// providers. The nth prefix has a weight of 1 / (64 + n), so 660 of them hold half of the addresses.
pub fn clustered(seed: u64) -> impl Iterator<Item = Ipv4Addr> {
    const PROVIDERS: usize = 8192;
    const OFFSET: f64 = 64.0;
    let providers: Vec<_> = addresses(0).take(PROVIDERS).map(|ip| ip.to_bits() >> 16).collect();
    let mut rng = SmallRng::seed_from_u64(seed);
    let draw = move || {
        let growth = (1.0 + PROVIDERS as f64 / OFFSET).powf(rng.random());
        let provider = providers[((OFFSET * (growth - 1.0)) as usize).min(PROVIDERS - 1)];
        Ipv4Addr::from_bits(provider << 16 | u32::from(rng.random::<u16>()))
    };
    std::iter::repeat_with(draw).filter(|ip| Scope::of((*ip).into()) == Scope::Public)
}

/// A plain list for `nearpeer import`.
pub fn list(peers: usize) -> String {
    addresses(1).take(peers).map(|ip| format!("{ip}:6346\n")).collect()
}

/// Texts that a careless reader or writer would change, each with a public address of its own.
pub fn awkward_data() -> Vec<(String, String)> {
    let long = ["\0".repeat(512), format!("\n{}\n", "ip,".repeat(100)), "😀".repeat(128)];
    let short = [
        "",
        " ",
        "  lead",
        "trail ",
        "007",
        "1e5",
        "null",
        "=cmd|' /C calc'!A0",
        "@a",
        "-1",
        "'",
        "'a",
        "\"a\",\"b\"",
        "a\r\n\r\n# b\rc\n",
        "a\0b",
        "\\u0000",
        "\\\"a\"",
        "\u{1b}[2J\u{9b}\u{7f}",
        "\u{feff}\u{fffd}\u{2028}",
        "{\"a\": 1}",
        "<script>",
        "'); DROP TABLE peers; --",
    ];
    let texts = long.into_iter().chain(short.map(String::from));
    texts.zip(1..).map(|(text, n)| (format!("11.{n}.0.1"), text)).collect()
}
