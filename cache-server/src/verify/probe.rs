//! What it takes to count as a cache.

use std::net::IpAddr;

use nearpeer_client::bootstrap::Cause;
use nearpeer_wire::{
    CacheUrl, NetworkName,
    gwc::{Listing, Query, Spec},
};

use super::outbound::{Failure, Outbound, Visit};

/// The address at which `url` gave a named pong for `network`, and then its lists.
pub async fn probe(
    outbound: &Outbound,
    network: &NetworkName,
    url: &CacheUrl,
) -> Result<IpAddr, Failure> {
    let talk = async |cache: Visit<'_>| {
        let Listing { pong, networks, .. } = cache.ask(&Query::Ping.as_cache(network)).await?;
        let serves = networks.is_empty() || networks.iter().any(|name| name == network.as_str());
        let name = pong.filter(|name| serves && !name.is_empty()).ok_or(Cause::NotACache)?;
        Ok((name, lists(&cache, network).await?))
    };
    let (ip, (name, listing)) = outbound.visit(url, talk).await?;
    // nearpeer lists its own URL first, which gives away another replica of this cache.
    let is_replica = name.starts_with("nearpeer ")
        && listing.caches.first().is_some_and(|first| outbound.service.policy.own.has_url(first));
    if is_replica { Err(Failure::Itself) } else { Ok(ip) }
}

/// A cache's hosts and, in spec 2, its caches.
pub async fn lists(cache: &Visit<'_>, network: &NetworkName) -> Result<Listing, Cause> {
    match cache.ask(&Query::Get.as_cache(network)).await {
        Ok(listing) if listing.spec == Some(Spec::Two) => return Ok(listing),
        // Spec 1 has no networks, so whatever is asked for, its hosts are Gnutella's.
        Ok(_) | Err(Cause::Refused(_) | Cause::Status(_)) if network.as_str() == "gnutella" => {}
        Ok(_) => return Err(Cause::NotACache),
        Err(cause) => return Err(cause),
    }
    let listing = cache.ask(&Query::Hostfile.as_cache(network)).await?;
    let is_empty = listing.spec.is_none() && listing.unread_lines == 0;
    (is_empty || !listing.hosts.is_empty()).then_some(listing).ok_or(Cause::NotACache)
}
