//! What a stranger may ask of the cache, and who may not ask at all.

pub mod blocklist;
pub mod buckets;

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use self::buckets::{Buckets, Scope};

/// How many addresses' worth a /24 (IPv6 /48) may ask.
const ADDRESSES_PER_SUBNET: u32 = 10;

/// The limits on requests, of one address and of its subnet.
pub struct RateLimits([Buckets; 2]);

impl RateLimits {
    /// A minute's requests may also come all at once.
    pub fn new(per_minute: u32) -> Self {
        let limits =
            [(Scope::Host, per_minute), (Scope::Subnet, per_minute * ADDRESSES_PER_SUBNET)];
        Self(limits.map(|(scope, requests)| {
            Buckets::new(scope, Duration::from_secs(60) / requests, requests)
        }))
    }

    pub fn allow(&self, ip: IpAddr, cost: u32) -> bool {
        self.allow_at(ip, cost, Instant::now())
    }

    /// The address comes first, so that one flooding address does not use up its neighbours' share.
    pub fn allow_at(&self, ip: IpAddr, cost: u32, now: Instant) -> bool {
        self.0.iter().all(|buckets| buckets.allow(ip, cost, now))
    }
}
