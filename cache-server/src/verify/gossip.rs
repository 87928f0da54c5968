//! `--announce` and `--fill`: what this cache tells other caches, and takes from them.

use std::{collections::HashMap, net::SocketAddr, sync::Arc};

use futures_util::future::join_all;
use nearpeer_client::bootstrap::Cause;
use nearpeer_wire::{CacheUrl, Metric, NetworkName, gwc::Query};
use rand::seq::{IteratorRandom, SliceRandom};
use tracing::info;

use super::{
    Listed,
    outbound::{Failure, Outbound, Visit, is_open_port},
    probe::lists,
};
use crate::{
    clock::{self, UnixTime},
    directory::Peer,
    service::Admission,
    store::Change,
};

/// Deployed caches take one update an hour from an address, whatever its network.
const HOUR_S: u32 = 3600;
const DAY_S: u32 = 86_400;
/// The wait before a cache that left us empty is asked again.
const ASK_AGAIN_S: u32 = 1800;
const PEERS_PER_ANSWER: usize = 50;
const CACHES_PER_ANSWER: usize = 10;

pub struct Announcer {
    outbound: Arc<Outbound>,
    told_until: HashMap<Listed, UnixTime>,
    resting_until: HashMap<CacheUrl, UnixTime>,
}

impl Announcer {
    pub fn new(outbound: Arc<Outbound>) -> Self {
        Self { outbound, told_until: HashMap::new(), resting_until: HashMap::new() }
    }

    /// Submits our URL to one cache that is due.
    pub async fn round(&mut self, now: UnixTime) {
        self.told_until.retain(|_, until| *until > now);
        self.resting_until.retain(|_, until| *until > now);
        let is_due = |cache: &Listed| {
            !self.told_until.contains_key(cache) && !self.resting_until.contains_key(&cache.1)
        };
        let Some(own) = &self.outbound.service.policy.own.public_url else { return };
        let Some((network, url)) = self.outbound.listed().into_iter().find(is_due) else { return };
        let query = Query::submit_cache(own, &network);
        let talk = async |cache: Visit<'_>| match cache.ask(&query).await? {
            reply if reply.accepted => Ok(reply.warning.unwrap_or_else(|| "OK".into())),
            reply => Err(reply.warning.map_or(Cause::NotACache, Cause::Refused)),
        };
        match self.outbound.visit(&url, talk).await {
            Ok((_, reply)) => {
                info!(%network, %url, reply, "announced this cache");
                self.told_until.insert((network, url.clone()), now + DAY_S);
            }
            Err(failure) => {
                info!(%network, %url, "could not announce this cache: {failure}");
                // Long enough for the cache's other networks to have their turn.
                self.told_until.insert((network, url.clone()), now + 4 * HOUR_S);
            }
        }
        self.resting_until.insert(url, now + HOUR_S);
    }
}

pub struct Filler {
    outbound: Arc<Outbound>,
    asked_until: HashMap<Listed, UnixTime>,
}

impl Filler {
    pub fn new(outbound: Arc<Outbound>) -> Self {
        Self { outbound, asked_until: HashMap::new() }
    }

    /// Asks one cache for a network that has no peer.
    pub async fn round(&mut self, now: UnixTime) {
        self.asked_until.retain(|_, until| *until > now);
        let service = &self.outbound.service;
        let wanted = self.outbound.listed().into_iter().filter(|cache| {
            !self.asked_until.contains_key(cache)
                && !service.state().directory.has_network(&cache.0)
        });
        let Some((network, url)) = wanted.choose(&mut rand::rng()) else { return };
        let wait_s = self.fill_from(&network, &url).await.unwrap_or_else(|failure| {
            info!(%network, %url, "could not fill from a cache: {failure}");
            0
        });
        self.asked_until.insert((network, url), now + wait_s.clamp(ASK_AGAIN_S, DAY_S));
    }

    /// Returns the seconds that the cache wants between requests.
    async fn fill_from(&self, network: &NetworkName, url: &CacheUrl) -> Result<u32, Failure> {
        let talk = async |cache: Visit<'_>| lists(&cache, network).await;
        let (_, mut listing) = self.outbound.visit(url, talk).await?;
        listing.hosts.shuffle(&mut rand::rng());
        listing.hosts.truncate(PEERS_PER_ANSWER);
        let stored = join_all(listing.hosts.iter().map(|addr| self.adopt(network, *addr))).await;
        let others = listing
            .caches
            .into_iter()
            .filter(|named| named != url && !self.outbound.service.policy.own.has_url(named));
        for other in others.take(CACHES_PER_ANSWER) {
            self.outbound.service.submit_cache(network, other).await;
        }
        let (tried, stored) = (stored.len(), stored.iter().filter(|stored| **stored).count());
        info!(%network, %url, tried, stored, "asked a cache for peers");
        Ok(listing.access_period_s.unwrap_or(0))
    }

    async fn adopt(&self, network: &NetworkName, addr: SocketAddr) -> bool {
        let service = &self.outbound.service;
        let Some(call_back) = service.peer_check.get() else { return false };
        if !is_open_port(addr.port()) || call_back.confirm(service, network, addr).await.is_err() {
            return false;
        }
        // It may have joined by itself meanwhile, with a metric of its own.
        if service.state().directory.contains(network, addr) {
            return false;
        }
        let peer = Peer { addr, metric: Metric::NEUTRAL, seen: clock::now(), details: None };
        service.write(Change::Peer(network.clone(), peer)).await == Admission::Stored
    }
}
