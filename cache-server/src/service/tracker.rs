//! The tracker behind its three fronts: which swarms are served, who is stored, and for how long.

use std::{collections::HashSet, sync::Arc, time::Duration};

use parking_lot::RwLock;

use super::{
    RNG, Service,
    admission::{Refusal, admit_address},
};
use crate::{
    clock::{self, UnixTime},
    swarms::{Announce, Capacity, Counts, Full, InfoHash, Kind, Member, Storing, Swarms},
};

/// Passes over all swarms in an interval, so a peer is listed for at most a thirtieth too long.
const SWEEPS_PER_INTERVAL: u32 = 20;
const SHORTEST_SWEEP_PAUSE: Duration = Duration::from_millis(500);

/// The operator's rules for the tracker.
#[derive(Clone, Copy, Debug)]
pub struct TrackerPolicy {
    pub interval_s: u32,
    pub capacity: Capacity,
    pub max_peers: usize,
}

/// Which swarms are served. A hash on both lists is denied.
#[derive(Debug, Default)]
pub struct HashFilter {
    /// None allows any hash.
    pub allowed: Option<HashSet<InfoHash>>,
    pub denied: HashSet<InfoHash>,
}

impl HashFilter {
    fn serves(&self, hash: &InfoHash) -> bool {
        !self.denied.contains(hash)
            && self.allowed.as_ref().is_none_or(|allowed| allowed.contains(hash))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("this tracker does not serve that info hash")]
pub struct HashRefused;

/// Why a caller got neighbours and is not listed itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotStored {
    #[error("not listed: {0}")]
    Address(Refusal),
    #[error("not listed: nobody can connect to port 0")]
    NoPort,
    #[error("not listed: {0}")]
    Full(Full),
}

#[derive(Clone, Copy, Debug)]
pub struct Reply {
    pub counts: Counts,
    pub not_stored: Option<NotStored>,
}

pub struct Tracker {
    pub swarms: Swarms,
    policy: TrackerPolicy,
    allow_private: bool,
    filter: RwLock<HashFilter>,
}

impl Service {
    /// None unless the tracker is on.
    pub fn tracker(&self) -> Option<&Tracker> {
        self.tracker.get()
    }

    /// Turns the tracker on. Its peers expire for as long as the returned future runs.
    pub fn start_tracker(
        self: &Arc<Self>,
        policy: TrackerPolicy,
    ) -> impl Future<Output = ()> + use<> {
        let locator = self.state().directory.locator().clone();
        self.tracker.get_or_init(|| Tracker {
            swarms: Swarms::new(locator, policy.capacity, self.policy.limits),
            policy,
            allow_private: self.policy.allow_private,
            filter: RwLock::default(),
        });
        let pause = Duration::from_secs(policy.interval_s.into()) / SWEEPS_PER_INTERVAL;
        let service = self.clone();
        async move {
            loop {
                tokio::time::sleep(pause.max(SHORTEST_SWEEP_PAUSE)).await;
                let service = service.clone();
                let expire = move || service.tracker().map(Tracker::expire);
                let _ = tokio::task::spawn_blocking(expire).await;
            }
        }
    }
}

impl Tracker {
    /// Stores, refreshes or removes the caller, and puts its neighbours in `listed`.
    /// `is_proxy` says that the address is that of a proxy which named no client.
    pub fn announce(
        &self,
        announce: Announce<'_>,
        is_proxy: bool,
        listed: &mut Vec<Member>,
    ) -> Result<Reply, HashRefused> {
        listed.clear();
        // Held to the end, so that a new filter's sweep comes after this entry.
        let filter = self.filter.read();
        if !filter.serves(&announce.hash) {
            return Err(HashRefused);
        }
        let admission = self.admit(&announce, is_proxy);
        let storing = if admission.is_ok() { Storing::At(clock::now()) } else { Storing::No };
        let announce = Announce { want: announce.want.min(self.policy.max_peers), ..announce };
        let (counts, stored) =
            RNG.with_borrow_mut(|rng| self.swarms.announce(&announce, storing, rng, listed));
        let not_stored = admission.and(stored.map_err(NotStored::Full)).err();
        Ok(Reply { counts, not_stored })
    }

    fn admit(&self, announce: &Announce<'_>, is_proxy: bool) -> Result<(), NotStored> {
        if is_proxy {
            return Err(NotStored::Address(Refusal::Proxy));
        }
        if announce.kind == Kind::Native && announce.member.tag == 0 {
            return Err(NotStored::NoPort);
        }
        admit_address(announce.member.ip, self.allow_private).map_err(NotStored::Address)
    }

    /// Browsers do not expire, so their front calls this when a socket closes.
    pub fn leave(&self, kind: Kind, hash: &InfoHash, member: Member) {
        self.swarms.remove(kind, hash, member);
    }

    /// All zero for a hash that is unknown or not served.
    pub fn scrape(&self, kind: Kind, hash: &InfoHash) -> Counts {
        self.swarms.counts(kind, hash)
    }

    /// Seconds between a BitTorrent client's announces.
    pub fn interval_s(&self) -> u32 {
        self.policy.interval_s
    }

    /// BitTorrent peers last seen before this have expired.
    pub fn cutoff(&self, now: UnixTime) -> UnixTime {
        let interval_s = self.policy.interval_s;
        now.saturating_sub(interval_s + interval_s.div_ceil(2))
    }

    fn expire(&self) {
        // Nobody expires only because the clock has just stepped forward.
        let now = clock::now().saturating_sub(clock::recent_leap());
        self.swarms.expire(self.cutoff(now));
    }

    pub fn serves(&self, hash: &InfoHash) -> bool {
        self.filter.read().serves(hash)
    }

    /// Also empties the swarms that `filter` refuses, which takes a pass over all of them.
    pub fn set_filter(&self, filter: HashFilter) {
        // The old one is freed after the lock is released.
        let _old = std::mem::replace(&mut *self.filter.write(), filter);
        let filter = self.filter.read();
        self.swarms.remove_swarms(|hash| !filter.serves(hash));
    }
}
