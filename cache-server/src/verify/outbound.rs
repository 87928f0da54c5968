//! The way out, and the guard that every call passes.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use nearpeer_client::bootstrap::{
    Cause,
    http::{Resolver, Transport, send_limited},
};
use nearpeer_rir::Scope;
use nearpeer_wire::{CacheUrl, gwc::Listing};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time::timeout,
};

use super::Listed;
use crate::{
    limits::buckets::{self, Buckets},
    service::{ITSELF, Own, Service},
};

/// For a look-up, and for each request.
const WAIT: Duration = Duration::from_secs(10);
/// The longest list of a deployed cache is about 10 KB.
const MAX_BODY: usize = 64 * 1024;

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Resolves and dials, with no guard of its own. Tests put a fake in its place.
pub trait Dialler: Send + Sync {
    fn resolve<'a>(&'a self, url: &'a CacheUrl) -> BoxFuture<'a, Result<Vec<SocketAddr>, Cause>>;

    fn connect(&self, addr: SocketAddr) -> BoxFuture<'_, io::Result<Box<dyn Stream>>>;

    /// The body that `addr`, and no other address, answers for `url` with a 2xx status.
    fn get<'a>(
        &'a self,
        url: &'a CacheUrl,
        addr: SocketAddr,
        query: &'a str,
    ) -> BoxFuture<'a, Result<Vec<u8>, Cause>>;
}

pub struct Internet(Transport);

impl Internet {
    pub fn new() -> anyhow::Result<Self> {
        Ok(Self(Transport::new(Resolver::system(), None, &[])?))
    }
}

impl Dialler for Internet {
    fn resolve<'a>(&'a self, url: &'a CacheUrl) -> BoxFuture<'a, Result<Vec<SocketAddr>, Cause>> {
        Box::pin(self.0.resolve(url))
    }

    fn connect(&self, addr: SocketAddr) -> BoxFuture<'_, io::Result<Box<dyn Stream>>> {
        Box::pin(async move { Ok(Box::new(TcpStream::connect(addr).await?) as _) })
    }

    fn get<'a>(
        &'a self,
        url: &'a CacheUrl,
        addr: SocketAddr,
        query: &'a str,
    ) -> BoxFuture<'a, Result<Vec<u8>, Cause>> {
        Box::pin(async move {
            let request = self.0.client(url, &[addr]).await?.get(format!("{url}?{query}"));
            let response = send_limited(request, MAX_BODY).await?;
            let status = response.status;
            status.is_success().then_some(response.body).ok_or(Cause::Status(status.into()))
        })
    }
}

/// Whether the server may open a connection to `ip`.
pub fn may_call(service: &Service, ip: IpAddr) -> bool {
    let scope = Scope::of(ip);
    (scope == Scope::Public || (scope.is_local() && service.policy.allow_private))
        && !service.is_blocked(ip)
}

/// Keeps what a third party names away from mail, shells and the other well-known services.
pub fn is_open_port(port: u16) -> bool {
    matches!(port, 80 | 443 | 1024..)
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// Says nothing about the cache.
    #[error("the rate limit on outgoing connections is reached")]
    Postponed,
    #[error("its address or port may not be called")]
    Forbidden,
    #[error("its domain or address is at its limit of listed caches")]
    Crowded,
    #[error("it is this cache itself")]
    Itself,
    #[error(transparent)]
    Call(#[from] Cause),
}

/// Calls to other caches.
pub struct Outbound {
    pub service: Arc<Service>,
    dialler: Arc<dyn Dialler>,
    overall: Buckets,
    per_address: Buckets,
}

/// A cache at an address that the guard has passed. Its name is not resolved again.
pub struct Visit<'a> {
    dialler: &'a dyn Dialler,
    own: &'a Own,
    url: &'a CacheUrl,
    addr: SocketAddr,
}

impl Outbound {
    pub fn new(dialler: Arc<dyn Dialler>, service: Arc<Service>) -> Self {
        let overall = Buckets::new(buckets::Scope::Everyone, Duration::from_millis(250), 64);
        let per_address = Buckets::new(buckets::Scope::Host, Duration::from_secs(10), 32);
        Self { service, dialler, overall, per_address }
    }

    /// Runs `talk` at the cache's first IPv4 address and, failing that, at its first IPv6 one.
    pub async fn visit<T>(
        &self,
        url: &CacheUrl,
        talk: impl AsyncFn(Visit<'_>) -> Result<T, Cause>,
    ) -> Result<(IpAddr, T), Failure> {
        let own = &self.service.policy.own;
        if own.has_url(url) {
            return Err(Failure::Itself);
        }
        if !is_open_port(url.port()) || self.service.is_blocked_cache(url) {
            return Err(Failure::Forbidden);
        }
        if !self.overall.allow([0; 4].into(), 1, Instant::now()) {
            return Err(Failure::Postponed);
        }
        let resolved = timeout(WAIT, self.dialler.resolve(url)).await;
        let mut addrs = resolved.map_err(|_| Cause::TimedOut(WAIT))??;
        if addrs.iter().any(|addr| own.serves_web_at(*addr)) {
            return Err(Failure::Itself);
        }
        addrs.retain(|addr| may_call(&self.service, addr.ip()));
        addrs.sort_by_key(SocketAddr::is_ipv6);
        addrs.dedup_by_key(|addr| addr.is_ipv6());
        let mut first_failure = None;
        for addr in addrs {
            if !self.per_address.allow(addr.ip(), 1, Instant::now()) {
                return Err(Failure::Postponed);
            }
            match talk(Visit { dialler: &*self.dialler, own, url, addr }).await {
                Ok(outcome) => return Ok((addr.ip(), outcome)),
                Err(Cause::Refused(error)) if error == ITSELF => return Err(Failure::Itself),
                Err(cause) => _ = first_failure.get_or_insert(cause),
            }
        }
        Err(first_failure.map_or(Failure::Forbidden, Failure::Call))
    }

    /// The other caches that clients of the named networks are told of.
    pub fn listed(&self) -> Vec<Listed> {
        let (policy, state) = (&self.service.policy, self.service.state());
        let mut all = Vec::new();
        for network in &policy.networks.named {
            let found = state.caches.listed(network).iter().map(|(url, _)| url);
            let urls = policy.caches.iter().chain(found.filter(|url| !policy.caches.contains(url)));
            all.extend(urls.map(|url| (network.clone(), url.clone())));
        }
        all
    }
}

impl Visit<'_> {
    /// A reply that holds an error is a refusal.
    pub async fn ask(&self, query: &str) -> Result<Listing, Cause> {
        let query = format!("{query}&{}", self.own.mark);
        let body = timeout(WAIT, self.dialler.get(self.url, self.addr, &query)).await;
        let mut listing = Listing::parse(&body.map_err(|_| Cause::TimedOut(WAIT))??);
        listing.error.take().map_or(Ok(listing), |error| Err(Cause::Refused(error)))
    }
}
