//! Unpacking time, memory and look-up speed, beside a plain binary search over as many ranges.

use std::hint::black_box;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Instant;

use nearpeer_rir::{Locator, Scope};

const LOOKUPS: usize = 1_000_000;
const IPV4_PLACE_RANGES: u32 = 2_400_000;

fn main() {
    let locator = Locator::embedded();
    let before = status_mb("VmRSS:");
    for address in [IpAddr::from([8, 8, 8, 8]), IpAddr::from([0x2a00, 0x1450, 0, 0, 0, 0, 0, 1])] {
        let start = Instant::now();
        black_box(locator.locate(address));
        println!("first look-up of {address}: {:.0?}", start.elapsed());
    }
    if let (Some(before), Some(peak), Some(heap)) =
        (before, status_mb("VmHWM:"), status_mb("RssAnon:"))
    {
        println!(
            "memory: {heap:.1} MB of heap; peak resident grew by {:.1} MB with the packed tables",
            peak - before
        );
    }

    let numbers =
        || (1u64..).map(|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15).swap_bytes().wrapping_mul(n | 1));
    let ipv4: Vec<u32> = numbers().map(|n| (n >> 32) as u32).take(LOOKUPS).collect();
    let starts: Vec<u32> =
        (0..IPV4_PLACE_RANGES).map(|range| range * (u32::MAX / IPV4_PLACE_RANGES)).collect();
    let baseline = nanos_each(&ipv4, |&key| starts.partition_point(|&start| start <= key));
    let report = |name: &str, nanos: f64| {
        println!("{name}: {nanos:.0} ns, {:.2} of the baseline", nanos / baseline)
    };
    report("binary search (baseline)", baseline);

    let ipv4 = numbers().map(|n| IpAddr::from(Ipv4Addr::from_bits((n >> 32) as u32)));
    let ipv4: Vec<_> =
        ipv4.filter(|&address| Scope::of(address) == Scope::Public).take(LOOKUPS).collect();
    // 2a00::/12, where most allocations are.
    let ipv6 =
        numbers().map(|n| IpAddr::from(Ipv6Addr::from_bits(0x2a0 << 116 | u128::from(n) << 52)));
    let ipv6: Vec<_> = ipv6.take(LOOKUPS).collect();
    report("locate, IPv4", nanos_each(&ipv4, |&address| locator.locate(address)));
    report("locate, IPv6", nanos_each(&ipv6, |&address| locator.locate(address)));
    report("region, IPv4", nanos_each(&ipv4, |&address| locator.region(address)));
    let places: Vec<_> = ipv4.iter().map(|&address| locator.locate(address)).collect();
    report("distance", nanos_each(&places, |place| place.distance_km(&places[0])));
}

fn nanos_each<T, R>(inputs: &[T], work: impl Fn(&T) -> R) -> f64 {
    let start = Instant::now();
    for input in inputs {
        black_box(work(input));
    }
    start.elapsed().as_nanos() as f64 / inputs.len() as f64
}

/// A memory figure of this process; Linux only.
fn status_mb(field: &str) -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib: f64 = status.split_once(field)?.1.split_whitespace().next()?.parse().ok()?;
    Some(kib * 1024.0 / 1e6)
}
