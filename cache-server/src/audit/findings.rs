//! What stands out in an audit, in plain words. docs/guides/auditing.md lists the thresholds.

use ipnet::IpNet;
use nearpeer_rir::{Region, Scope};
use nearpeer_wire::api::DEFAULT_COUNT;

use super::{
    prefixes::{LEVELS, Spread},
    report::{Audit, Finding},
    wording,
};

fn finding(kind: &str, warning: bool, text: String) -> Finding {
    Finding { kind: kind.to_owned(), warning, text }
}

fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

/// A registry's name, for the regions that have one.
fn registry(region: Region) -> Option<&'static str> {
    Some(match region {
        Region::Afrinic => "AFRINIC (Africa)",
        Region::Apnic => "APNIC (Asia and the Pacific)",
        Region::Arin => "ARIN (North America)",
        Region::Lacnic => "LACNIC (Latin America)",
        Region::Ripencc => "RIPE NCC (Europe and the Middle East)",
        _ => return None,
    })
}

pub fn crowded_prefixes(
    spreads: &[Spread<IpNet>; LEVELS.len()],
    all: u64,
    show: bool,
) -> Vec<Finding> {
    let [_, providers, subnets] = spreads;
    let public = |(prefix, _): &&(IpNet, u64)| !Scope::of(prefix.addr()).is_local();
    let subnets: Vec<_> = (subnets.largest.iter().filter(public))
        .filter(|(_, peers)| *peers >= 128 || (*peers >= 10 && percent(*peers, all) >= 1.0))
        .collect();
    // A crowded subnet is not reported again as its provider.
    let providers = providers.largest.iter().filter(public).filter(|(provider, peers)| {
        let reported: u64 = subnets
            .iter()
            .filter(|(subnet, _)| provider.contains(subnet))
            .map(|(_, peers)| peers)
            .sum();
        peers - reported >= 30 && percent(peers - reported, all) >= 5.0
    });
    let crowded = subnets.iter().copied().chain(providers).map(|(prefix, peers)| {
        let family = if prefix.addr().is_ipv6() { "IPv6 " } else { "" };
        let name = if show { prefix.to_string() } else { format!("One {family}/{}", prefix.prefix_len()) };
        let text = format!(
            "{name} holds {peers} peers, {} of the network. One operator may run them all, and could \
             crowd the lists of its neighbours.",
            wording::share(*peers, all)
        );
        finding("crowded_prefix", true, text)
    });
    crowded.collect()
}

pub fn of(audit: &Audit) -> impl Iterator<Item = Finding> {
    let advice = [large_providers(audit), concentrated(audit), no_cache(audit)];
    surges(audit).chain(too_few_peers(audit)).chain(advice.into_iter().flatten())
}

fn peers_in(audit: &Audit, region: Region) -> u64 {
    audit.regions.iter().find(|count| count.region == region).map_or(0, |count| count.peers)
}

fn surges(audit: &Audit) -> impl Iterator<Item = Finding> {
    audit.history.iter().flat_map(|history| &history.day.regions).filter_map(|series| {
        let mut before: Vec<_> = series.peers.iter().rev().skip(1).take(8).flatten().copied().collect();
        before.sort_unstable();
        let (usual, now) = (*before.get(before.len().checked_sub(1)? / 2)?, peers_in(audit, series.region));
        let region = registry(series.region).unwrap_or(series.region.as_str());
        let text = format!(
            "Peers in {region} have surged to {now}, from about {usual} over the last two hours. Unless \
             you imported them, look at the largest prefixes and clients."
        );
        (now >= 2 * usual && now >= usual + 50).then(|| finding("surge", true, text))
    })
}

fn too_few_peers(audit: &Audit) -> impl Iterator<Item = Finding> {
    audit.served.regions.iter().filter(|served| served.requests > 0).filter_map(|served| {
        let peers = peers_in(audit, served.region);
        let text = format!(
            "{} has callers but too few peers to fill an answer of {DEFAULT_COUNT} (peers: {peers}; requests in \
             the last day: {}). Peers there would help most.",
            registry(served.region)?,
            served.requests
        );
        (peers < DEFAULT_COUNT as u64).then(|| finding("too_few_peers", true, text))
    })
}

fn large_providers(audit: &Audit) -> Option<Finding> {
    let spread = audit.concentration.iter().find(|spread| spread.by == "provider")?;
    let first = spread.largest.first()?;
    if spread.groups_for_third == Some(1) && first.peers >= 5 {
        let text = format!(
            "{} of the peers are at one provider, {}. Its outage, or a change in its terms, would \
             take them all at once.",
            wording::percent(first.share),
            first.name.as_deref()?
        );
        return Some(finding("large_provider", false, text));
    }
    let few = spread.largest.get(..spread.groups_for_half.filter(|few| *few <= 3)? as usize)?;
    let held: u64 = few.iter().map(|provider| provider.peers).sum();
    let names: Vec<_> = few.iter().filter_map(|provider| provider.name.as_deref()).collect();
    let text = format!(
        "{} of the peers are at only {} providers: {}.",
        wording::share(held, counted(audit)),
        few.len(),
        names.join("; ")
    );
    (held >= 25).then(|| finding("large_provider", false, text))
}

/// The peers at the time of the census.
fn counted(audit: &Audit) -> u64 {
    audit.countries.iter().map(|count| count.peers).sum()
}

fn concentrated(audit: &Audit) -> Option<Finding> {
    let all = counted(audit);
    let first = audit.countries.first().filter(|first| all >= 50 && first.peers * 2 > all)?;
    let text = format!(
        "{} of the peers are in one country, {}. An outage or a ban there would take most of the network.",
        wording::share(first.peers, all),
        wording::country(first.country?)
    );
    Some(finding("concentrated", false, text))
}

/// The regions without a cache, where one would serve the most first.
fn no_cache(audit: &Audit) -> Option<Finding> {
    // An input that names no cache says nothing of where they are, or whether the network has any.
    if audit.caches.is_empty() {
        return None;
    }
    let requests =
        |region| audit.served.regions.iter().find(|s| s.region == region).map_or(0, |s| s.requests);
    let all_requests = audit.served.regions.iter().map(|served| served.requests).sum();
    let (unit, demand): (_, &dyn Fn(Region) -> f64) = match all_requests {
        0 => ("peers", &|region| percent(peers_in(audit, region), audit.peers)),
        _ => ("requests", &|region| percent(requests(region), all_requests)),
    };
    let mut bare: Vec<_> = (Region::ALL.into_iter())
        .filter(|region| audit.caches.iter().all(|cache| cache.region != Some(*region)))
        .filter_map(|region| {
            Some((registry(region)?, demand(region))).filter(|(_, share)| *share >= 1.0)
        })
        .collect();
    bare.sort_by(|a, b| b.1.total_cmp(&a.1));
    let ((first, share), others) = bare.split_first()?;
    let mut text = format!(
        "No cache is known to be in {first}, which has {} of the {unit}: put the next one there.",
        wording::percent(share / 100.0)
    );
    if !others.is_empty() {
        let others: Vec<_> = others
            .iter()
            .map(|(name, share)| format!("{name}, {}", wording::percent(share / 100.0)))
            .collect();
        text += &format!(" Also without one: {}.", others.join("; "));
    }
    match audit.caches.iter().filter(|cache| cache.region.is_none()).count() {
        0 => {}
        unplaced => text += &format!(" Caches whose region is unknown: {unplaced}."),
    }
    Some(finding("no_cache", false, text))
}
