//! Who is here, and who is near whom. In memory, with no HTTP, no SQL and no clock.
//!
//! `index` keeps the peers, and `select` draws an answer from them:
//!
//! ```text
//! index    Directory    has, for each network and address family, a
//!          PeerIndex    which files every peer under its region and under its place, each a
//!          Group        of peers in address order, so that any prefix is one range of slots.
//!            │
//!            ▼          An answer visits the groups from the nearest outward.
//! select   SplitGroup   is a group cut at the edges of the caller's /8, /16 and /24.
//!          Tier         gathers the ranges that are equally near: same distance, same AM.
//!          Sampler      draws from one tier after another at random, weighted by metric, into
//!          Picks        the answer so far, which refuses the caller, repeats and full prefixes.
//! ```
//!
//! Under `rank=latency`, `rerank` draws more peers than needed and keeps the quickest.
//! AM is the Adjacency Measurement: how long a prefix two addresses have in common, from -1 to 3.
//! `crowding` decides who makes room in a full directory, and `data_usage` whose data fits.

mod crowding;
mod data_usage;
mod index;
mod limits;
mod select;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc};

use nearpeer_rir::{Location, Locator, Region, Scope};
use nearpeer_wire::{Metric, NetworkName, api::Family};
use rand::Rng;

use self::{
    crowding::{Crowding, Sample},
    index::{
        PeerIndex,
        address::{Endpoint, Level},
        details::DetailsTable,
        group::Entry,
    },
    select::{Source, latency::Learnt},
};
pub use self::{
    data_usage::{DataLimit, DataUsage},
    index::{
        details::{Details, MAX_CLIENT_CHARS},
        penalties::{Penalties, TICK_S},
    },
    limits::Limits,
    select::{
        latency,
        query::{Neighbour, Query, Selection},
    },
};
// Swarms are kept and drawn by the same rules.
pub(crate) use self::{
    index::{address, sorted},
    select::picks,
};
use crate::clock::UnixTime;

/// A peer as it is reported and stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub addr: SocketAddr,
    pub metric: Metric,
    pub seen: UnixTime,
    pub details: Option<Arc<Details>>,
}

impl Peer {
    /// The bytes of its application data.
    pub fn data_len(&self) -> usize {
        self.details.as_ref().map_or(0, |details| details.data_len())
    }
}

/// A peer in the directory.
#[derive(Clone, Copy, Debug)]
pub struct Stored<'a> {
    pub addr: SocketAddr,
    pub metric: Metric,
    pub seen: UnixTime,
    pub location: Location,
    pub details: Option<&'a Arc<Details>>,
}

/// An entry that the directory evicted or expired, and whose row can be deleted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dropped {
    pub network: NetworkName,
    pub addr: SocketAddr,
    pub seen: UnixTime,
}

struct Network {
    v4: PeerIndex,
    v6: PeerIndex,
}

impl Network {
    fn index_mut(&mut self, endpoint: Endpoint) -> &mut PeerIndex {
        if endpoint.address.is_v4() { &mut self.v4 } else { &mut self.v6 }
    }
}

/// The peers of every network.
pub struct Directory {
    locator: Locator,
    limits: Limits,
    len: usize,
    evictions: u64,
    crowding: Crowding,
    revision: u64,
    /// Only networks with a peer.
    networks: BTreeMap<NetworkName, Box<Network>>,
    details: DetailsTable,
    data: DataUsage,
}

impl Directory {
    /// With the default limits on prefixes.
    pub fn new(locator: Locator, capacity: usize) -> Self {
        Self::with_limits(locator, Limits { capacity, ..Limits::DEFAULT })
    }

    pub fn with_limits(locator: Locator, limits: Limits) -> Self {
        Self {
            locator,
            limits,
            len: 0,
            evictions: 0,
            crowding: Crowding::new(),
            revision: 0,
            networks: BTreeMap::new(),
            details: DetailsTable::default(),
            data: DataUsage::default(),
        }
    }

    pub fn locator(&self) -> &Locator {
        &self.locator
    }

    /// The same peers, grouped by other address data.
    pub fn regrouped(&self, locator: Locator) -> Self {
        let mut new = Self { revision: self.revision, ..Self::with_limits(locator, self.limits) };
        for network in self.networks() {
            for Stored { addr, metric, seen, details, .. } in self.peers_after(network, None) {
                new.store(
                    network,
                    Peer { addr, metric, seen, details: details.cloned() },
                    &mut Vec::new(),
                );
            }
        }
        new
    }

    /// Peers in all networks.
    pub fn total(&self) -> usize {
        self.len
    }

    /// Bytes of application data in all networks.
    pub fn data_bytes(&self) -> usize {
        self.data.total()
    }

    /// By how many bytes the data of `peer` is longer than that of its entry here.
    pub fn data_growth(&self, network: &NetworkName, peer: &Peer) -> usize {
        if peer.data_len() == 0 {
            return 0;
        }
        let earlier = self.entry(network, peer.addr).and_then(|entry| entry.details);
        peer.data_len().saturating_sub(self.details.data_len(earlier))
    }

    /// Adds the room that the data of `peer` needs to `reserved`, if there is that room. Ask before
    /// a commit: [`Self::store`] takes any data, since what was acknowledged must be listed.
    pub fn reserve_data(
        &self,
        network: &NetworkName,
        peer: &Peer,
        reserved: &mut DataUsage,
    ) -> Result<(), DataLimit> {
        match self.data_growth(network, peer) {
            0 => Ok(()),
            bytes => self.data.reserve(peer.addr.ip(), bytes, self.limits.data_capacity, reserved),
        }
    }

    /// How many peers have been dropped to keep within the limits.
    pub fn evictions(&self) -> u64 {
        self.evictions
    }

    /// A number that changes whenever the peers do.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The peers of `network` that come after `after`, in address order.
    pub fn peers_after(
        &self,
        network: &NetworkName,
        after: Option<SocketAddr>,
    ) -> impl Iterator<Item = Stored<'_>> {
        let after = after.map(Endpoint::from);
        let (after_v4, after_v6) =
            (after.filter(|at| at.address.is_v4()), after.filter(|at| !at.address.is_v4()));
        let entries = self.networks.get(network).into_iter().flat_map(move |network| {
            let v4 = after_v6.is_none().then(|| network.v4.after(after_v4));
            v4.into_iter()
                .flatten()
                .chain(std::iter::once_with(move || network.v6.after(after_v6)).flatten())
        });
        entries.map(|Entry { endpoint, metric, seen, location, details }| Stored {
            addr: endpoint.into(),
            metric,
            seen,
            location,
            details: self.details.get(details),
        })
    }

    /// The networks that have a peer.
    pub fn networks(&self) -> impl ExactSizeIterator<Item = &NetworkName> {
        self.networks.keys()
    }

    pub fn has_network(&self, network: &NetworkName) -> bool {
        self.networks.contains_key(network)
    }

    /// The peers of `network` in `region`: IPv4, then IPv6.
    pub fn count(&self, network: &NetworkName, region: Region) -> [usize; 2] {
        self.networks.get(network).map_or([0; 2], |network| {
            [&network.v4, &network.v6].map(|index| index.regions[region as usize].len())
        })
    }

    pub fn contains(&self, network: &NetworkName, addr: SocketAddr) -> bool {
        self.seen(network, addr).is_some()
    }

    /// When the peer last reported, if it is here.
    pub fn seen(&self, network: &NetworkName, addr: SocketAddr) -> Option<UnixTime> {
        self.entry(network, addr).map(|entry| entry.seen)
    }

    fn entry(&self, network: &NetworkName, addr: SocketAddr) -> Option<Entry> {
        let network = self.networks.get(network)?;
        let index = if addr.ip().to_canonical().is_ipv4() { &network.v4 } else { &network.v6 };
        index.get(self.locator.locate(addr.ip()).region, addr.into())
    }

    /// Adds or refreshes `peer`, unless a fresher entry is here. Where that breaks a limit, the
    /// entry that makes room goes to `dropped`.
    pub fn store(&mut self, name: &NetworkName, peer: Peer, dropped: &mut Vec<Dropped>) {
        if peer.metric == Metric::ZERO {
            self.remove(name, peer.addr);
            return;
        }
        // Chosen before the insert, so that among equally stale entries the newcomer stays.
        let full = self.len >= self.limits.capacity && !self.contains(name, peer.addr);
        let stalest =
            full.then(|| self.stalest()).flatten().filter(|(seen, ..)| *seen <= peer.seen);
        let endpoint = Endpoint::from(peer.addr);
        let location = self.locator.locate(peer.addr.ip());
        let network = self.networks.entry(name.clone());
        let network = network.or_insert_with(|| {
            Box::new(Network { v4: PeerIndex::new(true), v6: PeerIndex::new(false) })
        });
        let index = network.index_mut(endpoint);
        let earlier = index.get(location.region, endpoint);
        if earlier.is_some_and(|earlier| earlier.seen > peer.seen) {
            return;
        }
        let replaced = earlier.and_then(|earlier| earlier.details);
        self.data.change(peer.addr.ip(), self.details.data_len(replaced), peer.data_len());
        self.details.release(replaced);
        let details = self.details.add(peer.details);
        let entry = Entry { endpoint, metric: peer.metric, seen: peer.seen, location, details };
        index.insert(entry);
        self.revision += 1;
        if earlier.is_some() {
            return;
        }
        self.len += 1;
        self.crowding.add(endpoint.address);
        let is_limited = !Scope::of(peer.addr.ip()).is_local();
        let crowded_out = is_limited.then(|| crowded_out(index, endpoint, &self.limits)).flatten();
        let (seen, network, victim) = match crowded_out {
            Some(victim) => (victim.seen, name.clone(), victim.endpoint),
            None if self.len <= self.limits.capacity => return,
            None => (self.most_crowded(name, endpoint).or(stalest))
                .unwrap_or_else(|| (entry.seen, name.clone(), endpoint)),
        };
        self.evictions += 1;
        self.evict(network, seen, victim, dropped);
    }

    /// The peer of the most crowded prefix that makes room for `newcomer`, if any prefix is crowded.
    fn most_crowded(
        &mut self,
        name: &NetworkName,
        newcomer: Endpoint,
    ) -> Option<(UnixTime, NetworkName, Endpoint)> {
        let block = self.crowding.most_crowded(newcomer.address)?;
        let indexes = self.networks.iter().map(|(name, network)| {
            (name, if block.first.is_v4() { &network.v4 } else { &network.v6 })
        });
        let victim = crowding::victim(&Sample::new(indexes, block, newcomer), (name, newcomer))?;
        Some((victim.seen, victim.network.clone(), victim.endpoint))
    }

    /// Returns true if the peer was here.
    pub fn remove(&mut self, name: &NetworkName, addr: SocketAddr) -> bool {
        let Some(network) = self.networks.get_mut(name) else { return false };
        let index = network.index_mut(addr.into());
        let region = self.locator.locate(addr.ip()).region;
        let Some(entry) = index.get(region, addr.into()) else { return false };
        index.remove(&entry);
        self.crowding.remove(entry.endpoint.address);
        self.data.change(addr.ip(), self.details.data_len(entry.details), 0);
        self.details.release(entry.details);
        self.len -= 1;
        self.revision += 1;
        if network.v4.len() + network.v6.len() == 0 {
            self.networks.remove(name);
        }
        true
    }

    /// Drops up to `most` peers last seen before `cutoff`. Returns true if none is left.
    pub fn expire(&mut self, cutoff: UnixTime, most: usize, dropped: &mut Vec<Dropped>) -> bool {
        for _ in 0..most {
            match self.stalest() {
                Some((seen, network, endpoint)) if seen < cutoff => {
                    self.evict(network, seen, endpoint, dropped);
                }
                _ => return true,
            }
        }
        false
    }

    fn stalest(&self) -> Option<(UnixTime, NetworkName, Endpoint)> {
        let per_index = self.networks.iter().flat_map(|(name, network)| {
            let indexes = [&network.v4, &network.v6].into_iter().filter_map(PeerIndex::stalest);
            indexes.map(move |(seen, endpoint)| (seen, name, endpoint))
        });
        per_index.min().map(|(seen, name, endpoint)| (seen, name.clone(), endpoint))
    }

    fn evict(&mut self, network: NetworkName, seen: UnixTime, at: Endpoint, to: &mut Vec<Dropped>) {
        self.remove(&network, at.into());
        to.push(Dropped { network, addr: at.into(), seen });
    }

    /// Neighbours for a caller, in time that depends on the size of the answer.
    pub fn select(
        &self,
        network: &NetworkName,
        query: &Query,
        rng: &mut impl Rng,
    ) -> Selection<'_> {
        self.select_from(network, query, self.locator.locate(query.caller), rng)
    }

    /// As [`Self::select`], for a caller that is taken to be at `location`.
    pub(crate) fn select_from(
        &self,
        network: &NetworkName,
        query: &Query,
        location: Location,
        rng: &mut impl Rng,
    ) -> Selection<'_> {
        self.select_learnt(network, query, location, &Learnt::default(), rng)
    }

    /// As [`Self::select_from`], with what `rank=latency` goes by.
    pub(crate) fn select_learnt(
        &self,
        network: &NetworkName,
        query: &Query,
        location: Location,
        learnt: &Learnt<'_>,
        rng: &mut impl Rng,
    ) -> Selection<'_> {
        let Some(network) = self.networks.get(network) else {
            return Selection { location, neighbours: Vec::new() };
        };
        let indexes: &[&PeerIndex] = match query.family {
            Family::Ipv4 => &[&network.v4],
            Family::Ipv6 => &[&network.v6],
            _ => &[&network.v4, &network.v6],
        };
        let source = Source {
            indexes,
            details: &self.details,
            limits: &self.limits,
            locator: &self.locator,
        };
        Selection { location, neighbours: select::select(&source, query, location, learnt, rng) }
    }
}

/// The stalest entry of a prefix that `newcomer` has put over its limit. In a tie, the newcomer stays.
fn crowded_out(index: &PeerIndex, newcomer: Endpoint, limits: &Limits) -> Option<Entry> {
    let at_most = index.upper_bound_within(newcomer.address.block(Level::Subnet));
    let levels =
        [(Level::Host, limits.entries_per_address), (Level::Subnet, limits.entries_per_subnet)];
    levels.into_iter().filter(|(_, most)| at_most > *most).find_map(|(level, most)| {
        let block = newcomer.address.block(level);
        index.within(block).nth(most)?;
        index
            .within(block)
            .min_by_key(|entry| (entry.seen, entry.endpoint == newcomer, entry.endpoint))
    })
}
