//! Counts peers by autonomous system. It is apart from the census so that a server can look
//! addresses up without holding the directory's lock.

use std::{cmp::Reverse, collections::HashMap, net::IpAddr, sync::Arc};

use nearpeer_rir::Locator;

use super::{
    concentration,
    report::{Audit, Concentration, ProviderCount, ProviderTotals},
    wording,
};

pub const PROVIDERS_LISTED: usize = 1000;

pub struct ProviderCensus {
    locator: Locator,
    /// By AS number. A table may give one number several names, of which the first stands.
    known: HashMap<u32, (Arc<str>, u64)>,
    unknown: u64,
}

impl ProviderCensus {
    pub fn new(locator: &Locator) -> Self {
        Self { locator: locator.clone(), known: HashMap::new(), unknown: 0 }
    }

    pub fn add(&mut self, ip: IpAddr) {
        let Some(provider) = self.locator.provider(ip) else {
            self.unknown += 1;
            return;
        };
        let (name, peers) = self.known.entry(provider.asn).or_default();
        if name.is_empty() {
            *name = provider.name;
        }
        *peers += 1;
    }

    /// Puts the providers into `audit`, and returns their concentration. Without a table there is
    /// neither.
    pub fn finish(self, audit: &mut Audit) -> Option<Concentration> {
        if !self.locator.has_providers() {
            return None;
        }
        let mut ranked: Vec<_> =
            self.known.iter().map(|(asn, (name, peers))| ((*asn, &**name), *peers)).collect();
        ranked.sort_unstable_by_key(|((asn, _), peers)| (Reverse(*peers), *asn));
        let (listed, others) = ranked.split_at(ranked.len().min(PROVIDERS_LISTED));
        audit.providers = (listed.iter())
            .map(|&((asn, name), peers)| ProviderCount { asn, name: name.to_owned(), peers })
            .collect();
        audit.provider_totals = Some(ProviderTotals {
            count: ranked.len() as u64,
            other_peers: others.iter().map(|(_, peers)| peers).sum(),
            unknown_peers: self.unknown,
        });
        let name = |(asn, name): &(u32, &str)| wording::provider(*asn, name);
        Some(concentration::of_ranked("provider", &ranked, audit.peers, name))
    }
}
