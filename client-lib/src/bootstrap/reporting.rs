//! Round trips on their way to the caches. The rules are the protocol core's [`Reports`].

use std::{
    net::SocketAddr,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use nearpeer_overlay::caches::Reports;

use super::Bootstrap;
use crate::CacheUrl;

/// A ticket is good for one cache, and for the address and port that it was given to.
#[derive(Debug, PartialEq)]
pub(super) struct Recipient {
    pub cache: CacheUrl,
    pub by_ipv4: bool,
    pub port: u16,
}

/// Holds nothing where reports are switched off.
#[derive(Debug)]
pub(super) struct Reporting(Option<Mutex<Reports<Recipient>>>);

impl Reporting {
    pub fn new(is_on: bool) -> Self {
        Self(is_on.then(Mutex::default))
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut Reports<Recipient>) -> T) -> Option<T> {
        let mut reports = self.0.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner);
        Some(work(&mut reports))
    }
}

impl Bootstrap {
    /// Hands in a round-trip time that your transport has measured to a peer, by its listed address.
    /// It must be one round trip, such as a ping's, and not a whole TLS handshake.
    ///
    /// The least for each peer goes with the next refresh of a [`join`](Self::join) to the cache
    /// that listed that peer, which then lists quicker ones. Any other peer is ignored. The call
    /// does no I/O.
    pub fn record_round_trip(&self, peer: SocketAddr, rtt: Duration) {
        self.0.reporting.with(|reports| reports.record(peer, rtt));
    }
}
