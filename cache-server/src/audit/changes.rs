//! Who came, went and stayed between two lists.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    ops::AddAssign,
    sync::Arc,
};

use nearpeer_rir::Locator;

use super::{
    providers::PROVIDERS_LISTED,
    report::{Changes, CountryChange, ProviderChange, RegionChange, Turnover},
};

/// Stands in for the port of an address that has none. No peer listens there.
pub const NO_PORT: u16 = 1;

impl AddAssign for Turnover {
    fn add_assign(&mut self, other: Self) {
        self.came = self.came.saturating_add(other.came);
        self.went = self.went.saturating_add(other.went);
        self.stayed = self.stayed.saturating_add(other.stayed);
    }
}

impl Turnover {
    /// `None` if there is nothing to add.
    pub(super) fn sum(parts: impl IntoIterator<Item = Self>) -> Option<Self> {
        parts.into_iter().reduce(|mut sum, part| {
            sum += part;
            sum
        })
    }
}

/// `since` names the list `old`. Neither list may have repeats.
pub fn between(
    since: &str,
    mut old: Vec<SocketAddr>,
    mut new: Vec<SocketAddr>,
    locator: &Locator,
) -> Changes {
    let lacks_ports =
        |list: &[SocketAddr]| !list.is_empty() && list.iter().all(|addr| addr.port() == NO_PORT);
    let ports_ignored = lacks_ports(&old) || lacks_ports(&new);
    for list in [&mut old, &mut new] {
        list.sort_unstable();
        if ports_ignored {
            list.dedup_by_key(|addr| addr.ip());
            list.iter_mut().for_each(|addr| addr.set_port(NO_PORT));
        }
    }

    let mut total = Turnover::default();
    let (mut regions, mut countries, mut providers) =
        (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
    let mut names = BTreeMap::<u32, Arc<str>>::new();
    let (mut old, mut new) = (old.as_slice(), new.as_slice());
    while let Some(ip) = old.first().into_iter().chain(new.first()).map(SocketAddr::ip).min() {
        let turnover = at_one_address(take_run(&mut old, ip), take_run(&mut new, ip));
        let location = locator.locate(ip);
        total += turnover;
        *regions.entry(location.region).or_default() += turnover;
        *countries.entry(location.country).or_default() += turnover;
        if locator.has_providers() {
            let provider = locator.provider(ip);
            *providers.entry(provider.as_ref().map(|known| known.asn)).or_default() += turnover;
            if let Some(provider) = provider.filter(|known| !known.name.is_empty()) {
                names.entry(provider.asn).or_insert(provider.name);
            }
        }
    }

    let mut providers = most_changed_first(providers);
    let listed = providers.by_ref().take(PROVIDERS_LISTED).map(|(asn, peers)| {
        let name = asn.and_then(|asn| names.get(&asn));
        ProviderChange { asn, name: name.map(ToString::to_string).unwrap_or_default(), peers }
    });
    Changes {
        since: since.to_owned(),
        ports_ignored,
        total,
        regions: most_changed_first(regions)
            .map(|(region, peers)| RegionChange { region, peers })
            .collect(),
        countries: most_changed_first(countries)
            .map(|(country, peers)| CountryChange { country, peers })
            .collect(),
        providers: listed.collect(),
        other_providers: Turnover::sum(providers.map(|(_, peers)| peers)),
    }
}

/// Takes the peers at `ip` off the front of a sorted list.
fn take_run<'a>(list: &mut &'a [SocketAddr], ip: IpAddr) -> &'a [SocketAddr] {
    let (run, rest) = list.split_at(list.iter().take_while(|addr| addr.ip() == ip).count());
    *list = rest;
    run
}

fn at_one_address(old: &[SocketAddr], new: &[SocketAddr]) -> Turnover {
    let mut stayed = old.iter().filter(|addr| new.binary_search(addr).is_ok()).count();
    // A peer that one list gives without a port may be any that is left in the other.
    let has_portless = |run: &[SocketAddr]| run.iter().any(|addr| addr.port() == NO_PORT);
    if has_portless(old) != has_portless(new) && stayed < old.len().min(new.len()) {
        stayed += 1;
    }
    let [came, went, stayed] = [new.len() - stayed, old.len() - stayed, stayed].map(|n| n as u64);
    Turnover { came, went, stayed }
}

fn most_changed_first<K>(groups: BTreeMap<K, Turnover>) -> impl Iterator<Item = (K, Turnover)> {
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(_, peers)| Reverse((peers.came + peers.went, peers.stayed)));
    groups.into_iter()
}
