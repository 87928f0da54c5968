//! Rate limits by address, in a table that no number of addresses can grow.
//!
//! A limiter with a map of keys grows under a flood from many addresses. Here keys share slots by a
//! secret hash instead, so two callers rarely share an allowance, and nobody can choose with whom.

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

/// Whose allowance a request draws on.
#[derive(Clone, Copy)]
pub enum Scope {
    /// An IPv4 address or an IPv6 /64.
    Host,
    /// A /24 or a /48.
    Subnet,
    Everyone,
}

impl Scope {
    pub fn key(self, ip: IpAddr) -> u128 {
        match (self, ip.to_canonical()) {
            (Self::Everyone, _) => 0,
            (Self::Host, IpAddr::V4(ip)) => ip.to_bits().into(),
            (Self::Subnet, IpAddr::V4(ip)) => (ip.to_bits() >> 8).into(),
            (Self::Host, IpAddr::V6(ip)) => ip.to_bits() >> 64 << 64 | 1 << 63,
            (Self::Subnet, IpAddr::V6(ip)) => ip.to_bits() >> 80 << 80 | 1 << 63,
        }
    }
}

pub struct Buckets {
    scope: Scope,
    interval_ns: u64,
    burst: u64,
    epoch: Instant,
    hasher: RandomState,
    /// For each slot, the time up to which its allowance is spent.
    spent_until: Box<[AtomicU64]>,
}

impl Buckets {
    /// Allows `burst` at once, and then one each `interval`.
    pub fn new(scope: Scope, interval: Duration, burst: u32) -> Self {
        let slots = if matches!(scope, Scope::Everyone) { 1 } else { 1 << 17 };
        Self {
            scope,
            interval_ns: interval.as_nanos() as u64,
            burst: burst.into(),
            epoch: Instant::now(),
            hasher: RandomState::new(),
            spent_until: (0..slots).map(|_| AtomicU64::new(0)).collect(),
        }
    }

    /// Takes `cost` from the allowance, if it has that much.
    pub fn allow(&self, ip: IpAddr, cost: u32, now: Instant) -> bool {
        let slot = self.hasher.hash_one(self.scope.key(ip)) as usize % self.spent_until.len();
        let now = now.saturating_duration_since(self.epoch).as_nanos() as u64;
        let spend = |until: u64| {
            let until = until.max(now) + self.interval_ns * u64::from(cost);
            (until <= now + self.interval_ns * self.burst).then_some(until)
        };
        self.spent_until[slot].fetch_update(Relaxed, Relaxed, spend).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_shared_by_its_scope_and_comes_back_with_time() {
        let buckets = Buckets::new(Scope::Host, Duration::from_secs(1), 3);
        let start = Instant::now();
        let allowed = |ip: &str, after| {
            let now = start + Duration::from_secs(after);
            (0..9).filter(|_| buckets.allow(ip.parse().unwrap(), 1, now)).count()
        };
        assert_eq!(
            [allowed("2a01::1", 0), allowed("2a01::2", 0), allowed("2a01::2", 2)],
            [3, 0, 2]
        );
        assert_eq!([allowed("8.8.8.8", 99), allowed("::ffff:8.8.8.8", 99)], [3, 0]);
    }
}
