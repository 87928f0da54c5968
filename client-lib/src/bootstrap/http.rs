//! HTTP to one cache: resolved once, checked, pinned and bounded.

use std::{
    fmt, io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket},
    sync::Arc,
    time::Duration,
};

use nearpeer_wire::{api::MAX_ANSWER_BYTES, gwc::printable};
use reqwest::{Client, RequestBuilder, StatusCode, header, redirect};
use rustls::{
    ClientConfig, RootCertStore,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio::{sync::OnceCell, task::spawn_blocking};

use super::{Cause, Error};
use crate::CacheUrl;

const MAX_ADDRESSES: usize = 8;
pub(super) const SOFTWARE: &str = concat!("nearpeer-client/", env!("CARGO_PKG_VERSION"));

pub type Resolve = dyn Fn(&str) -> io::Result<Vec<IpAddr>> + Send + Sync;

#[derive(Clone)]
pub struct Resolver(pub Arc<Resolve>);

impl Resolver {
    pub fn system() -> Self {
        Self(Arc::new(|name| Ok((name, 0).to_socket_addrs()?.map(|addr| addr.ip()).collect())))
    }
}

impl fmt::Debug for Resolver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Resolver")
    }
}

#[derive(Debug)]
pub struct Transport {
    pub local_address: Option<IpAddr>,
    resolver: Resolver,
    extra_roots: RootCertStore,
    /// Read at the first https request, since many applications never make one.
    all_roots: OnceCell<Arc<RootCertStore>>,
}

impl Transport {
    pub fn new(
        resolver: Resolver,
        local_address: Option<IpAddr>,
        pems: &[Vec<u8>],
    ) -> Result<Self, Error> {
        let mut extra_roots = RootCertStore::empty();
        for pem in pems {
            add_roots(&mut extra_roots, pem).map_err(|cause| {
                Error::Setting(format!("the root certificate cannot be used: {cause}"))
            })?;
        }
        Ok(Self { local_address, resolver, extra_roots, all_roots: OnceCell::new() })
    }

    /// The cache's addresses that our source address can reach: at least one.
    pub async fn resolve(&self, url: &CacheUrl) -> Result<Vec<SocketAddr>, Cause> {
        let ips = match url.ip() {
            Some(ip) => vec![ip],
            None => self.look_up(url.host()).await?,
        };
        self.reachable(&ips, url.port())
    }

    pub(super) async fn look_up(&self, name: &str) -> Result<Vec<IpAddr>, Cause> {
        let (resolver, name) = (self.resolver.clone(), name.to_owned());
        let found = spawn_blocking(move || resolver.0(&name)).await;
        let found = found.unwrap_or_else(|error| Err(error.into()));
        found.map_err(|error| Cause::Unresolved(error.to_string()))
    }

    pub(super) fn reachable(&self, ips: &[IpAddr], port: u16) -> Result<Vec<SocketAddr>, Cause> {
        let reachable =
            |ip: &IpAddr| self.local_address.is_none_or(|own| own.is_ipv4() == ip.is_ipv4());
        let ips = ips.iter().map(IpAddr::to_canonical).filter(reachable).take(MAX_ADDRESSES);
        let addrs: Vec<_> = ips.map(|ip| SocketAddr::new(ip, port)).collect();
        if addrs.is_empty() {
            return Err(Cause::Unresolved("it has no address in our address family".into()));
        }
        Ok(addrs)
    }

    /// A client that connects to `addrs` and nowhere else.
    pub async fn client(&self, url: &CacheUrl, addrs: &[SocketAddr]) -> Result<Client, Cause> {
        let roots =
            if url.is_https() { self.roots().await } else { Arc::new(RootCertStore::empty()) };
        let tls = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| Cause::Connect(error.to_string()))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Client::builder()
            .tls_backend_preconfigured(tls)
            .resolve_to_addrs(url.host(), addrs)
            .redirect(redirect::Policy::none())
            .no_proxy()
            // Old caches close after each reply, and not all of them say so.
            .pool_max_idle_per_host(0)
            .http1_title_case_headers()
            .local_address(self.local_address)
            .user_agent(SOFTWARE)
            .build()
            .map_err(cause)
    }

    /// The address that a connection to `to` would come from. No packet is sent.
    pub fn source_towards(&self, to: SocketAddr) -> Option<IpAddr> {
        let any: IpAddr =
            if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let socket = UdpSocket::bind((self.local_address.unwrap_or(any), 0)).ok()?;
        socket.connect(to).ok()?;
        Some(socket.local_addr().ok()?.ip())
    }

    pub(super) fn local_address(&self) -> Option<IpAddr> {
        self.local_address
    }

    async fn roots(&self) -> Arc<RootCertStore> {
        let load = || async {
            let system = spawn_blocking(|| rustls_native_certs::load_native_certs().certs).await;
            let mut roots = self.extra_roots.clone();
            roots.add_parsable_certificates(system.unwrap_or_default());
            Arc::new(roots)
        };
        self.all_roots.get_or_init(load).await.clone()
    }
}

/// The application's choice if it has made one, which we leave to it.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but peer lists are public")]
pub fn provider() -> Arc<CryptoProvider> {
    let chosen = CryptoProvider::get_default().cloned();
    chosen.unwrap_or_else(|| rustls::crypto::ring::default_provider().into())
}

fn add_roots(roots: &mut RootCertStore, pem: &[u8]) -> Result<(), Box<dyn std::error::Error>> {
    let before = roots.len();
    for certificate in CertificateDer::pem_slice_iter(super::without_bom(pem)) {
        roots.add(certificate?)?;
    }
    if roots.len() == before {
        return Err("it is not PEM text in UTF-8 with a BEGIN CERTIFICATE line".into());
    }
    Ok(())
}

pub struct Response {
    pub status: StatusCode,
    /// The `X-Remote-IP` header, in which some GWebCaches tell a caller its address.
    pub remote_ip: Option<IpAddr>,
    /// The `Retry-After` header, if it is in seconds.
    pub retry_after: Option<Duration>,
    pub body: Vec<u8>,
}

pub async fn send(request: RequestBuilder) -> Result<Response, Cause> {
    send_limited(request, MAX_ANSWER_BYTES).await
}

pub async fn send_limited(request: RequestBuilder, limit: usize) -> Result<Response, Cause> {
    let mut response = request.header(header::CONNECTION, "close").send().await.map_err(cause)?;
    let status = response.status();
    if status.is_redirection() {
        return Err(Cause::Redirect);
    }
    let remote_ip =
        response.headers().get("x-remote-ip").and_then(|ip| ip.to_str().ok()?.parse().ok());
    let retry_after = (response.headers().get(header::RETRY_AFTER))
        .and_then(|seconds| seconds.to_str().ok()?.parse().ok())
        .map(Duration::from_secs);
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(cause)? {
        if body.len() + chunk.len() > limit {
            let success = status.is_success();
            return Err(if success { Cause::TooLong(limit) } else { Cause::Status(status.into()) });
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Response { status, remote_ip, retry_after, body })
}

/// The innermost error is the one that says what happened.
fn cause(error: reqwest::Error) -> Cause {
    let mut root: &dyn std::error::Error = &error;
    while let Some(source) = root.source() {
        root = source;
    }
    let text = printable(&root.to_string());
    if error.is_connect() { Cause::Connect(text) } else { Cause::Broken(text) }
}
