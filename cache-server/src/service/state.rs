//! The database's contents, in memory.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;
use nearpeer_rir::Locator;
use nearpeer_wire::NetworkName;
use tracing::warn;

use super::{Policy, admission::admit_address, caches::CacheBook};
use crate::{
    clock::{self, UnixTime},
    directory::{Directory, Dropped, Peer},
    store::{Change, Misdated, Position, Precedence, Store, StoreError},
};

/// Networks that a warning about unserved peers names.
const NETWORKS_NAMED: usize = 10;

/// How stored times are judged at one moment.
#[derive(Clone, Copy)]
pub(super) struct Dating {
    now: UnixTime,
    cutoff: UnixTime,
    /// Seconds by which the clock has just stepped forward.
    leap_s: u32,
}

impl Dating {
    pub fn now(policy: &Policy) -> Self {
        let now = clock::now();
        Self { now, cutoff: policy.cutoff(now), leap_s: clock::recent_leap() }
    }

    /// No peer was seen in the future, and none expires only because the clock stepped.
    fn correct(self, seen: UnixTime) -> UnixTime {
        let after_leap = seen.saturating_add(self.leap_s);
        if seen > clock::latest_plausible(self.now) {
            self.now
        } else if seen < self.cutoff && after_leap >= self.cutoff {
            after_leap.min(self.now)
        } else {
            seen
        }
    }
}

/// Stored peers that this server's settings leave out.
#[derive(Default)]
pub(super) struct Unserved {
    by_network: BTreeMap<NetworkName, usize>,
    not_public: usize,
}

impl Unserved {
    pub fn warn(&self) {
        for (network, peers) in self.by_network.iter().take(NETWORKS_NAMED) {
            warn!(
                "the database holds {peers} peers of the network {network}, which is not served; \
                 to serve them, add --network {network}"
            );
        }
        if self.by_network.len() > NETWORKS_NAMED {
            let more = self.by_network.len() - NETWORKS_NAMED;
            warn!("it holds peers of {more} more networks that are not served");
        }
        if self.not_public > 0 {
            warn!(
                "the database holds {} peers at addresses that are not public; \
                 to serve them, add --allow-private",
                self.not_public
            );
        }
    }
}

pub struct State {
    pub directory: Directory,
    pub caches: CacheBook,
    pub bans: BTreeSet<IpNet>,
    /// Rows whose time was corrected here, until the writer takes them.
    pub(super) misdated: Vec<Misdated>,
}

impl State {
    pub fn new(locator: Locator, policy: &Policy) -> Self {
        Self {
            directory: Directory::with_limits(locator, policy.limits),
            caches: CacheBook::default(),
            bans: BTreeSet::new(),
            misdated: Vec::new(),
        }
    }

    /// Reads the whole database. Rows that no longer belong there go to `dropped`.
    pub async fn load(
        store: &mut Store,
        locator: Locator,
        policy: &Policy,
        dropped: &mut Vec<Dropped>,
    ) -> Result<(Self, Position), StoreError> {
        Self::load_counting(store, locator, policy, dropped, &mut Unserved::default()).await
    }

    pub(super) async fn load_counting(
        store: &mut Store,
        locator: Locator,
        policy: &Policy,
        dropped: &mut Vec<Dropped>,
        unserved: &mut Unserved,
    ) -> Result<(Self, Position), StoreError> {
        let (mut state, dating) = (Self::new(locator, policy), Dating::now(policy));
        let take = |change: Change| {
            if let Change::Peer(network, peer) = &change
                && peer.seen >= dating.cutoff
            {
                if !policy.networks.serves(network) {
                    *unserved.by_network.entry(network.clone()).or_default() += 1;
                } else if admit_address(peer.addr.ip(), policy.allow_private).is_err() {
                    unserved.not_public += 1;
                }
            }
            state.apply(change, Precedence::Fresher, policy, dating, dropped);
        };
        let position = store.load(take).await?;
        Ok((state, position))
    }

    pub(super) fn apply(
        &mut self,
        change: Change,
        precedence: Precedence,
        policy: &Policy,
        dating: Dating,
        dropped: &mut Vec<Dropped>,
    ) {
        match change {
            Change::Peer(network, peer) => {
                let Peer { addr, seen: stored, .. } = peer;
                let seen = dating.correct(stored);
                if seen != stored {
                    let network = network.clone();
                    self.misdated.push(Misdated { network, addr, stored, corrected: seen });
                }
                if precedence == Precedence::Later
                    && self.directory.seen(&network, addr).is_some_and(|earlier| earlier > seen)
                {
                    self.directory.remove(&network, addr);
                }
                // Rows that other settings admitted stay in the database until they expire.
                let admitted = admit_address(addr.ip(), policy.allow_private).is_ok()
                    && !policy.own.has_address(addr);
                if seen < dating.cutoff {
                    dropped.push(Dropped { network, addr, seen });
                } else if admitted && policy.networks.serves(&network) {
                    self.directory.store(&network, Peer { seen, ..peer }, dropped);
                }
            }
            Change::PeerLeft(network, addr) => _ = self.directory.remove(&network, addr),
            Change::Ban(prefix) => _ = self.bans.insert(prefix),
            Change::Unban(prefix) => _ = self.bans.remove(&prefix),
            Change::Cache(mut record) => {
                record.listed &= !policy.own.has_url(&record.url);
                self.caches.put(record);
            }
            Change::CacheGone(network, url) => self.caches.remove(&network, &url),
        }
    }
}
