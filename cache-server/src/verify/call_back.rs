//! Calls a peer before it is listed.

use std::{
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use nearpeer_wire::NetworkName;
use tokio::sync::Semaphore;

use super::{
    handshake::{Protocol, shake_hands},
    outbound::{Dialler, may_call},
};
use crate::{
    clock::{self, UnixTime},
    limits::buckets::{Buckets, Scope},
    service::{PeerCheck, Refusal, Service},
};

/// Allows for one lost SYN, and leaves time for the commit before a client gives up.
const WAIT: Duration = Duration::from_secs(3);
const AT_ONCE: usize = 128;
/// A peer that keeps refreshing is called once in each span of this length.
const TRUST_S: u32 = 6 * 3600;

pub struct CallBack {
    dialler: Arc<dyn Dialler>,
    slots: Semaphore,
    per_source: [Buckets; 2],
    overall: Buckets,
}

impl CallBack {
    pub(super) fn new(dialler: Arc<dyn Dialler>) -> Self {
        let per_source = [
            Buckets::new(Scope::Host, Duration::from_secs(5), 16),
            Buckets::new(Scope::Subnet, Duration::from_millis(250), 64),
        ];
        let overall = Buckets::new(Scope::Everyone, Duration::from_millis(2), 500);
        Self { dialler, slots: Semaphore::new(AT_ONCE), per_source, overall }
    }

    /// Succeeds if the peer accepts a connection, or did so lately.
    async fn call(
        &self,
        service: &Service,
        network: &NetworkName,
        addr: SocketAddr,
    ) -> Result<(), Refusal> {
        if service.policy.own.has_address(addr) {
            return Err(Refusal::Itself);
        }
        let seen = service.state().directory.seen(network, addr);
        if seen.is_some_and(|seen| span(addr, seen) == span(addr, clock::now())) {
            return Ok(());
        }
        if !may_call(service, addr.ip()) {
            return Err(Refusal::NotCallable);
        }
        let allows = |buckets: &Buckets| buckets.allow(addr.ip(), 1, Instant::now());
        if !self.per_source.iter().all(allows) {
            return Err(Refusal::Busy);
        }
        let Some(_slot) = self.slots.try_acquire().ok().filter(|_| allows(&self.overall)) else {
            // A flood from elsewhere must not push out the peers that are listed.
            return if seen.is_some() { Ok(()) } else { Err(Refusal::Busy) };
        };
        let deadline = tokio::time::Instant::now() + WAIT;
        let connected = tokio::time::timeout_at(deadline, self.dialler.connect(addr)).await;
        let Ok(Ok(stream)) = connected else { return Err(Refusal::Unreachable) };
        let protocol = match network.as_str() {
            "gnutella" => Protocol::Gnutella,
            "gnutella2" => Protocol::Gnutella2,
            _ => return Ok(()),
        };
        shake_hands(stream, protocol, deadline).await
    }
}

impl PeerCheck for CallBack {
    fn confirm<'a>(
        &'a self,
        service: &'a Service,
        network: &'a NetworkName,
        addr: SocketAddr,
    ) -> BoxFuture<'a, Result<(), Refusal>> {
        Box::pin(self.call(service, network, addr))
    }
}

/// Spans start at another time for each peer, and at the same on every replica. So the time of the
/// last refresh tells whether a call is due, and no time of the last call has to be stored.
fn span(addr: SocketAddr, time: UnixTime) -> u64 {
    let offset = BuildHasherDefault::<DefaultHasher>::default().hash_one(addr) >> 32;
    (u64::from(time) + offset) / u64::from(TRUST_S)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_that_refreshes_hourly_is_called_four_times_a_day() {
        let addr = "141.20.1.3:6346".parse().unwrap();
        let calls = (0..24).filter(|hour| span(addr, hour * 3600) != span(addr, (hour + 1) * 3600));
        assert_eq!(calls.count(), 4);
    }
}
