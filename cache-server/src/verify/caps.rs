//! Keeps one owner from filling a network's list of caches.

use std::net::IpAddr;

use nearpeer_wire::CacheUrl;

use crate::{limits::buckets::Scope, service::State, store::CacheRecord};

/// Listed caches of one network under one domain, and at one address (IPv6 /64).
const MAX_PER_OWNER: usize = 2;

/// Whether `cache`, just found at `ip`, may be listed beside the others.
pub fn has_room(state: &State, cache: &CacheRecord, ip: IpAddr) -> bool {
    // Among imported caches, one that has answered outranks those that have yet to.
    let counts = |other: &CacheRecord| !cache.listed || (other.checked > 0 && other.failures == 0);
    let others = || {
        state.caches.records().filter(|other| {
            other.listed
                && other.network == cache.network
                && other.url != cache.url
                && counts(other)
        })
    };
    let (own_domain, host) = (domain(&cache.url), Scope::Host.key(ip));
    let is_at_host = |other: &&CacheRecord| other.ip.is_some_and(|ip| Scope::Host.key(ip) == host);
    others().filter(|other| domain(&other.url) == own_domain).count() < MAX_PER_OWNER
        && others().filter(is_at_host).count() < MAX_PER_OWNER
}

/// The name that someone registered: `example.co.uk` for `gwc.example.co.uk`.
fn domain(url: &CacheUrl) -> &str {
    let host = url.host();
    if url.ip().is_some() { host } else { psl::domain_str(host).unwrap_or(host) }
}
