//! Who may be stored, and the reasons why not.

use std::net::{IpAddr, SocketAddr};

use futures_util::future::BoxFuture;
use nearpeer_rir::Scope;
use nearpeer_wire::NetworkName;

use super::{Service, networks::MAX_OPEN_NETWORKS};
use crate::directory::DataLimit;

/// Where a request came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caller {
    pub ip: IpAddr,
    /// A trusted proxy that named no client.
    pub is_proxy: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    /// In the database, durably.
    Stored,
    Refused(Refusal),
}

/// Why something was not stored. The texts reach GWebCache lines, so they hold no comma or `|`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("a peer with metric 0 is served but not stored")]
    ZeroMetric,
    #[error("the request came from a proxy (--trusted-proxy) whose header names no client address")]
    Proxy,
    #[error("a {0} address is stored only when the cache runs with --allow-private")]
    NotPublic(Scope),
    #[error("the cache already holds its limit of {MAX_OPEN_NETWORKS} networks")]
    TooManyNetworks,
    #[error("the cache has no room for more data (--data-capacity)")]
    TooMuchData,
    #[error("this /16 (IPv6 /32) is at its limit for data (--data-capacity)")]
    TooMuchDataOfProvider,
    #[error("the table of caches is full")]
    TooManyCaches,
    #[error("it is blocked here")]
    Blocked,
    #[error("the cache calls peers back (--verify) and may not call this address")]
    NotCallable,
    #[error("the call-back to this port got no connection; is it open to the outside?")]
    Unreachable,
    #[error("the call-back to this port got no Gnutella handshake")]
    NoHandshake,
    #[error("the call-back found a leaf; only ultrapeers and hubs are listed")]
    Leaf,
    #[error("it is this cache's own address and port")]
    Itself,
    #[error("the cache is busy; try again shortly")]
    Busy,
    #[error("the database is unavailable; try again later")]
    DatabaseAway,
    #[error("the database refuses to store it; the cache's log has the reason")]
    Unstorable,
}

impl From<DataLimit> for Refusal {
    fn from(limit: DataLimit) -> Self {
        match limit {
            DataLimit::Total => Self::TooMuchData,
            DataLimit::Provider => Self::TooMuchDataOfProvider,
        }
    }
}

/// A test that a peer must pass before it is stored. `--verify` supplies one that calls it back.
pub trait PeerCheck: Send + Sync {
    fn confirm<'a>(
        &'a self,
        service: &'a Service,
        network: &'a NetworkName,
        addr: SocketAddr,
    ) -> BoxFuture<'a, Result<(), Refusal>>;
}

/// Whether a peer at `ip` may be stored.
pub fn admit_address(ip: IpAddr, allow_private: bool) -> Result<(), Refusal> {
    match Scope::of(ip) {
        Scope::Public => Ok(()),
        _ if allow_private => Ok(()),
        scope => Err(Refusal::NotPublic(scope)),
    }
}
