//! What a command keeps of a file: each peer and cache once, in bounded memory.

use std::{
    collections::{HashMap, HashSet, hash_map::Entry},
    sync::Arc,
};

use anyhow::{Context, ensure};
use nearpeer_wire::{CacheUrl, NetworkName};

use super::Cache;
use crate::directory::{Details, Peer};

pub const MAX_NETWORKS: usize = 1024;
/// Most peers say no more than which of a few clients they run, so this many details are shared.
const SHARED_DETAILS: usize = 65_536;
const FIRST_CAPACITY: usize = 4096;

#[derive(Clone, Copy)]
struct Limits {
    peers: usize,
    caches: usize,
    details_mib: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { peers: 12_000_000, caches: 100_000, details_mib: 1280 }
    }
}

/// Peers or caches, each with its network and its line.
type Rows<T> = Vec<(NetworkName, T, usize)>;

/// Repeats among the peers are dropped by sorting whenever their list is full, which needs no
/// index beside it.
#[derive(Default)]
pub struct Distinct {
    limits: Limits,
    peers: Rows<Peer>,
    caches: Rows<Cache>,
    cache_positions: HashMap<(NetworkName, CacheUrl), usize>,
    networks: HashSet<NetworkName>,
    shared_details: HashSet<Arc<Details>>,
    unshared_bytes: usize,
    duplicates: usize,
}

pub struct Kept {
    /// In order of network and address.
    pub peers: Rows<Peer>,
    /// In the file's order.
    pub caches: Rows<Cache>,
    pub duplicates: usize,
}

/// A quarter over a limit, so that a list close to it is not sorted again for every repeat.
fn with_slack(limit: usize) -> usize {
    limit + limit / 4 + 1
}

fn unshared_bytes(peer: &Peer) -> usize {
    let Some(details) = peer.details.as_ref().filter(|details| Arc::strong_count(details) == 1)
    else {
        return 0;
    };
    size_of::<(Details, [usize; 2])>() + details.texts().map(str::len).sum::<usize>()
}

impl Distinct {
    /// Of a repeated peer the freshest stands, and of equally fresh ones the last.
    pub fn add_peer(
        &mut self,
        network: NetworkName,
        mut peer: Peer,
        line: usize,
    ) -> anyhow::Result<()> {
        if self.peers.len() == self.peers.capacity()
            || self.unshared_bytes > with_slack(self.limits.details_mib << 20)
        {
            self.drop_repeats()?;
            let wanted = FIRST_CAPACITY.max(self.peers.len() * 2);
            let room = wanted.min(with_slack(self.limits.peers)) - self.peers.len();
            self.peers.try_reserve_exact(room).context("its peers do not fit in memory")?;
        }
        peer.details = peer.details.map(|details| self.share_details(details));
        self.unshared_bytes += unshared_bytes(&peer);
        let network = self.share_network(network)?;
        self.peers.push((network, peer, line));
        Ok(())
    }

    /// Of a repeated cache the last stands, unless only an earlier one is listed.
    pub fn add_cache(
        &mut self,
        network: NetworkName,
        cache: Cache,
        line: usize,
    ) -> anyhow::Result<()> {
        let network = self.share_network(network)?;
        match self.cache_positions.entry((network.clone(), cache.url.clone())) {
            Entry::Occupied(position) => {
                self.duplicates += 1;
                let known = &mut self.caches[*position.get()];
                // Cachechu marks a second line for a good cache as a duplicate.
                if cache.listed || !known.1.listed {
                    *known = (network, cache, line);
                }
            }
            Entry::Vacant(position) => {
                let most = self.limits.caches;
                ensure!(self.caches.len() < most, "it has more than the limit of {most} caches");
                position.insert(self.caches.len());
                self.caches.push((network, cache, line));
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> anyhow::Result<Kept> {
        self.drop_repeats()?;
        Ok(Kept { peers: self.peers, caches: self.caches, duplicates: self.duplicates })
    }

    fn drop_repeats(&mut self) -> anyhow::Result<()> {
        let before = self.peers.len();
        self.peers.sort_unstable_by(|(net_a, a, line_a), (net_b, b, line_b)| {
            (net_a, a.addr, b.seen, line_b).cmp(&(net_b, b.addr, a.seen, line_a))
        });
        self.peers.dedup_by(|a, b| (&a.0, a.1.addr) == (&b.0, b.1.addr));
        self.duplicates += before - self.peers.len();
        self.unshared_bytes = self.peers.iter().map(|(_, peer, _)| unshared_bytes(peer)).sum();

        let Limits { peers, details_mib, .. } = self.limits;
        ensure!(self.peers.len() <= peers, "it has more than the limit of {peers} peers; split it");
        ensure!(
            self.unshared_bytes <= details_mib << 20,
            "its peers' client names and other details exceed the limit of {details_mib} MiB; split it"
        );
        Ok(())
    }

    fn share_network(&mut self, network: NetworkName) -> anyhow::Result<NetworkName> {
        if let Some(known) = self.networks.get(&network) {
            return Ok(known.clone());
        }
        ensure!(
            self.networks.len() < MAX_NETWORKS,
            "it names more than the limit of {MAX_NETWORKS} networks"
        );
        self.networks.insert(network.clone());
        Ok(network)
    }

    fn share_details(&mut self, details: Arc<Details>) -> Arc<Details> {
        if let Some(known) = self.shared_details.get(&details) {
            return known.clone();
        }
        if self.shared_details.len() < SHARED_DETAILS {
            self.shared_details.insert(details.clone());
        }
        details
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use nearpeer_wire::Metric;

    use super::*;

    fn peer(number: u32, seen: u32) -> Peer {
        let addr = (Ipv4Addr::from_bits(number), 1).into();
        Peer { addr, metric: Metric::NEUTRAL, seen, details: None }
    }

    #[test]
    fn repeats_take_no_memory_and_the_freshest_stands() {
        let mut distinct = Distinct::default();
        for line in 0..50_000 {
            let peer = peer(line % 10, 50_000 - line);
            distinct.add_peer(NetworkName::default(), peer, line as usize).unwrap();
        }
        let kept = distinct.finish().unwrap();
        assert!(kept.peers.capacity() <= FIRST_CAPACITY);
        assert!(kept.peers.iter().map(|(_, _, line)| *line).eq(0..10));
        assert_eq!(kept.duplicates, 49_990);
    }

    #[test]
    fn whatever_a_file_can_grow_meets_a_limit() {
        type Add = fn(&mut Distinct, u32) -> anyhow::Result<()>;
        let cases: [(Add, &str); 4] = [
            (|all, n| all.add_peer(NetworkName::default(), peer(n, 0), 1), "100000 peers"),
            (|all, n| all.add_peer(format!("n{n}").parse()?, peer(1, 0), 1), "1024 networks"),
            (
                |all, n| {
                    let details = Details { uptime: Some(n), ..Details::default() }.shared();
                    all.add_peer(NetworkName::default(), Peer { details, ..peer(n, 0) }, 1)
                },
                "1 MiB",
            ),
            (
                |all, n| {
                    let url = format!("http://a{n}.example/").parse()?;
                    let cache =
                        Cache { url, listed: true, seen: 0, checked: 0, failures: 0, ip: None };
                    all.add_cache(NetworkName::default(), cache, 1)
                },
                "10 caches",
            ),
        ];
        for (add, limit) in cases {
            let limits = Limits { peers: 100_000, caches: 10, details_mib: 1 };
            let mut all = Distinct { limits, ..Distinct::default() };
            let error = (0..200_000).try_for_each(|n| add(&mut all, n)).unwrap_err().to_string();
            assert!(error.contains(limit), "{error}");
        }
    }
}
