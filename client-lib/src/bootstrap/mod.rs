//! Finding neighbours through caches: CTAG's phase 1. Start at [`Bootstrap`].

mod builder;
mod connect;
mod error;
mod exchange;
#[cfg(feature = "mesh")]
mod for_mesh;
#[cfg(feature = "node")]
mod for_node;
mod host_cache;
// The server makes its own requests with this client. It is not part of the stable API.
#[doc(hidden)]
pub mod http;
mod legacy;
mod measure;
mod periods;
mod registration;
mod reporting;
mod round;
#[cfg(test)]
mod tests;
mod udp;

use std::{fmt::Display, net::IpAddr, sync::Arc};

use nearpeer_overlay::routing::sort;
use nearpeer_wire::{api::MAX_COUNT, may_dial};
use tokio::sync::watch;

pub use self::{
    builder::{BootstrapBuilder, Timers},
    error::{CacheFailure, Cause, Error},
    registration::{Entry, Registration},
};
use self::{host_cache::HostCache, http::Transport, reporting::Reporting, round::Errand};
use crate::{
    CacheUrl, NetworkName, Peer, PeerData,
    routing::{self, RoutingMetric},
};

/// Finds neighbours in one network. Clones are cheap and share their state.
///
/// The async methods need a Tokio runtime with I/O and time enabled.
///
/// | To | Call |
/// |---|---|
/// | get neighbours | [`neighbours`](Self::neighbours) |
/// | get neighbours, and be listed for others | [`join`](Self::join) |
/// | make links, sparing the caches while saved peers answer | [`connect`](Self::connect) |
/// | get every candidate and choose yourself | [`ask`](Self::ask) |
/// | get quicker neighbours over time | [`record_round_trip`](Self::record_round_trip) |
#[derive(Clone, Debug)]
pub struct Bootstrap(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    network: NetworkName,
    /// What a registration starts with.
    data: Option<PeerData>,
    allow_private: bool,
    learn_caches: bool,
    public_address: Option<IpAddr>,
    routing: Arc<dyn RoutingMetric>,
    links: usize,
    timers: Timers,
    transport: Transport,
    host_cache: Arc<HostCache>,
    listens_on: Families,
    reporting: Reporting,
    /// A GWebCache's peers, while it takes its time over our update.
    lists_before_update: watch::Sender<Option<Candidates>>,
}

/// The address families on which we take connections, and so may be listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "mesh"), expect(dead_code, reason = "only a node knows its listener"))]
pub(crate) enum Families {
    V4,
    V6,
    Both,
}

impl Families {
    pub(crate) fn has(self, ip: IpAddr) -> bool {
        match self {
            Self::V4 => ip.is_ipv4(),
            Self::V6 => ip.is_ipv6(),
            Self::Both => true,
        }
    }
}

/// A cache's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidates {
    /// Near peers, nearest first, then remote ones. All may be dialled. Empty in a new network.
    pub peers: Vec<Peer>,
    /// How many more the cache listed at private addresses, which were left out because
    /// [`BootstrapBuilder::allow_private`] is off. If that leaves none, a warning is logged too.
    pub private_peers: usize,
    /// Our address as others see it, if known.
    pub own_ip: Option<IpAddr>,
    /// The cache that listed the peers.
    pub cache: CacheUrl,
    /// Whether a cache has stored our entry.
    pub stored: bool,
}

impl Bootstrap {
    /// Starts the settings for a network, such as `gnutella` or a name of your own.
    pub fn builder(network: impl ToString) -> BootstrapBuilder {
        BootstrapBuilder::new(&network.to_string())
    }

    /// Asks the caches and chooses neighbours, near ones first. It does not register us, and it
    /// connects to no peer unless the routing metric is [`RoundTrip`](routing::RoundTrip).
    ///
    /// The list is empty in a new network, and where all peers are at private addresses that are not
    /// allowed. [`Candidates::private_peers`] tells the two apart.
    ///
    /// # Errors
    /// If no cache answers, what each did.
    pub async fn neighbours(&self) -> Result<Vec<Peer>, Error> {
        let peers = self.ask().await?.peers;
        Ok(self.choose(self.measure(peers).await))
    }

    /// As [`neighbours`](Self::neighbours), and keeps us listed while the [`Registration`] lives.
    ///
    /// # Errors
    /// If no cache answers, what each did. A cache that answers but does not store us is no error:
    /// see [`Candidates::stored`]. That is retried in the background.
    pub async fn join(&self, entry: Entry) -> Result<(Vec<Peer>, Registration), Error> {
        let registration = Registration::start(self.clone(), entry).await?;
        let peers = self.measure(registration.candidates().peers).await;
        Ok((self.choose(peers), registration))
    }

    /// Asks the caches, closest first, for about 40 candidates. It does not register us.
    ///
    /// # Errors
    /// If no cache answers, what each did.
    pub async fn ask(&self) -> Result<Candidates, Error> {
        self.run(&mut Errand::default()).await
    }

    /// The peers in the host cache, closest first.
    pub fn saved_peers(&self) -> Vec<Peer> {
        let mut peers = self.0.host_cache.peers();
        peers.retain(|peer| may_dial(peer.addr, self.0.allow_private));
        sort(&*self.0.routing, self.own_ip(), &mut peers);
        peers
    }

    /// Adds peers to the host cache, which keeps the latest 100, and writes it to disk. It blocks
    /// for that one small write.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn remember(&self, peers: &[Peer]) -> Result<(), Error> {
        let allowed = peers.iter().filter(|peer| may_dial(peer.addr, self.0.allow_private));
        self.0.host_cache.remember(allowed);
        self.0.host_cache.save()
    }

    /// Our address as others see it, once a cache has told us in this run or an earlier one.
    pub fn own_ip(&self) -> Option<IpAddr> {
        self.0.own_ip()
    }

    fn choose(&self, peers: Vec<Peer>) -> Vec<Peer> {
        routing::choose(&*self.0.routing, self.own_ip(), peers, self.0.links)
    }

    async fn save(&self) {
        self.0.save().await;
    }
}

impl Inner {
    /// A full disk is no reason to go without neighbours.
    async fn save(&self) {
        let host_cache = self.host_cache.clone();
        if let Ok(Err(error)) = tokio::task::spawn_blocking(move || host_cache.save()).await {
            tracing::warn!("{error}");
        }
    }

    fn own_ip(&self) -> Option<IpAddr> {
        self.public_address.or_else(|| self.host_cache.own_ip())
    }

    /// Takes out the peers that may not be dialled, and returns how many of those are private.
    fn keep_diallable(&self, peers: &mut Vec<Peer>, cache: impl Display) -> usize {
        let left_out = peers.extract_if(.., |peer| !may_dial(peer.addr, self.allow_private));
        let private = left_out.filter(|peer| may_dial(peer.addr, true)).count();
        if peers.is_empty() && private > 0 {
            tracing::warn!("{}", only_private_peers(cache, private));
        }
        private
    }

    /// At least 35 near peers and 5 remote ones: enough to measure 32, or to replace dead ones.
    fn candidate_count(&self) -> usize {
        let measured = self.routing.shortlist().map_or(0, |(count, _)| count);
        (measured.saturating_mul(5) / 4).max(self.links * 2).clamp(40, MAX_COUNT)
    }
}

/// What to tell a user whose cache listed `peers`, and all at private addresses.
pub(crate) fn only_private_peers(cache: impl Display, peers: usize) -> String {
    format!(
        "every peer that {cache} lists ({peers}) has a private address, and was dropped; \
         on a LAN, allow them with `allow_private(true)` or --allow-private"
    )
}

fn without_bom(text: &[u8]) -> &[u8] {
    text.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(text)
}
