//! Where a network's peers are, how concentrated they are, and how well askers are served.

mod assemble;
mod census;
pub(crate) mod changes;
mod concentration;
pub(crate) mod csv;
mod findings;
mod live;
pub(crate) mod measured;
mod prefixes;
mod providers;
pub mod report;
#[cfg(test)]
mod tests;
pub(crate) mod text;
mod tracked;
mod wording;

use std::collections::BTreeSet;

use nearpeer_rir::Locator;
use nearpeer_wire::NetworkName;

use self::{
    assemble::{Context, Past, assemble, known_cache},
    census::Census,
    providers::ProviderCensus,
    report::{Audit, KnownCache},
};
pub(crate) use self::{census::Known, live::Auditor, tracked::TRACKED_PEERS};
use crate::{
    clock::{self, UnixTime},
    directory::{Directory, Limits, Peer, Stored},
    service::{Policy, State},
    store::{CacheRecord, Store, StoreError},
};

/// Audits a list. Each address and port counts once, whatever a server would keep of them.
pub(crate) fn of_list(
    name: &str,
    mut peers: Vec<(Peer, Known)>,
    caches: &[CacheRecord],
    locator: &Locator,
    now: UnixTime,
) -> Audit {
    peers.sort_unstable_by_key(|(peer, _)| (peer.addr, std::cmp::Reverse(peer.seen)));
    peers.dedup_by_key(|(peer, _)| peer.addr);
    let limits = Limits { capacity: usize::MAX, ..Limits::DEFAULT.with_any_entries() };
    let (mut census, mut directory) =
        (Census::new(now), Directory::with_limits(locator.clone(), limits));
    let network = NetworkName::default();
    let mut providers = ProviderCensus::new(locator);
    for (peer, known) in peers {
        let Peer { addr, metric, seen, ref details } = peer;
        let location = locator.locate(addr.ip());
        census.add(Stored { addr, metric, seen, location, details: details.as_ref() }, known);
        providers.add(addr.ip());
        directory.store(&network, Peer { details: None, ..peer }, &mut Vec::new());
    }
    let caches = caches
        .iter()
        .filter(|cache| cache.listed)
        .map(|cache| known_cache(&cache.url, cache.ip, locator));
    let context =
        Context { past: None, caches: caches.collect(), show_prefixes: true, current: None };
    assemble(&census.finish(name, &network, providers, |lend| lend(&directory)), context)
}

/// Audits what a server with `policy` would load: one network, or else each that has a peer.
/// Also returns the peers.
pub(crate) async fn of_database(
    store: &mut Store,
    network: Option<&NetworkName>,
    locator: Locator,
    policy: &Policy,
) -> Result<(Vec<Audit>, Directory), StoreError> {
    // The server that stored the rows may keep more entries of an address than the default.
    let policy = &Policy { limits: policy.limits.with_any_entries(), ..policy.clone() };
    let mut dropped = Vec::new();
    let (state, _) = State::load(store, locator, policy, &mut dropped).await?;
    let left_out = state.directory.evictions();
    let cutoff = policy.cutoff(clock::now());
    let expired = dropped.iter().filter(|peer| peer.seen < cutoff).count();
    if expired > 0 {
        tracing::warn!(
            "leaving out {expired} stored peers that have expired; a longer --peer-ttl counts them"
        );
    }
    if left_out > 0 {
        tracing::warn!("leaving out {left_out} stored peers that are over --capacity");
    }
    let (book, now) = (store.history(0).await?, clock::now());
    let usual = NetworkName::default();
    let network = network.or((state.directory.total() == 0).then_some(&usual));
    let networks =
        network.map_or_else(|| state.directory.networks().collect(), |network| vec![network]);
    let audit = |network: &NetworkName| {
        let mut census = Census::new(now);
        let mut providers = ProviderCensus::new(state.directory.locator());
        for peer in state.directory.peers_after(network, None) {
            census.add(peer, Known::of_stored(&peer));
            providers.add(peer.addr.ip());
        }
        let counts =
            census.finish(network.as_str(), network, providers, |lend| lend(&state.directory));
        let (past, caches) =
            (Some(Past::of(&book, network, now)), listed_caches(&state, policy, network));
        assemble(&counts, Context { past, caches, show_prefixes: true, current: None })
    };
    let audits = networks.into_iter().map(audit).collect();
    Ok((audits, state.directory))
}

fn listed_caches(state: &State, policy: &Policy, network: &NetworkName) -> Vec<KnownCache> {
    let found = state.caches.listed(network).iter().map(|(url, _)| url);
    let urls: BTreeSet<_> = policy.caches.iter().chain(found).collect();
    let reached_at = |url| state.caches.get(network, url).and_then(|cache| cache.ip);
    urls.into_iter()
        .map(|url| known_cache(url, reached_at(url), state.directory.locator()))
        .collect()
}
