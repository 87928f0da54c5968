//! Clean-ups that a server derives from its memory, and sends along with a commit.
//!
//! Its memory may be behind the database, or belong to a history that was lost. So a commit checks
//! them against the journal while it holds the lock, and does only those that still apply.

use std::{collections::BTreeSet, net::SocketAddr};

use nearpeer_wire::NetworkName;

use super::{Change, journal::Commit};
use crate::{clock::UnixTime, directory::Dropped};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Chores {
    /// These go into the journal, since other replicas need not have come to the same conclusion.
    pub changes: Vec<Change>,
    /// Rows to delete, unless they are fresher by now. Every replica expires them by itself.
    pub expired: Vec<Dropped>,
    pub misdated: Vec<Misdated>,
}

/// A row whose time came from a wrong clock, and the time that it has in memory instead.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Misdated {
    pub network: NetworkName,
    pub addr: SocketAddr,
    pub stored: UnixTime,
    pub corrected: UnixTime,
}

impl Chores {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.expired.is_empty() && self.misdated.is_empty()
    }

    /// Leaves out the peers and caches that `commits` have written.
    pub(super) fn untouched_by(&self, commits: &[Commit]) -> Self {
        let (mut peers, mut caches) = (BTreeSet::new(), BTreeSet::new());
        for change in commits.iter().flat_map(|commit| &commit.changes) {
            match change {
                Change::Peer(network, peer) => _ = peers.insert((network, peer.addr)),
                Change::Cache(cache) => _ = caches.insert((&cache.network, &cache.url)),
                Change::CacheGone(network, url) => _ = caches.insert((network, url)),
                Change::PeerLeft(..) | Change::Ban(_) | Change::Unban(_) => {}
            }
        }
        let mut left = self.clone();
        left.changes.retain(|change| match change {
            Change::PeerLeft(network, addr) => !peers.contains(&(network, *addr)),
            Change::Cache(cache) => !caches.contains(&(&cache.network, &cache.url)),
            Change::CacheGone(network, url) => !caches.contains(&(network, url)),
            Change::Peer(..) | Change::Ban(_) | Change::Unban(_) => true,
        });
        left.expired.retain(|gone| !peers.contains(&(&gone.network, gone.addr)));
        left
    }
}
