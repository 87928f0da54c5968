//! Settings.

use std::{net::IpAddr, path::PathBuf, sync::Arc, time::Duration};

use nearpeer_overlay::caches::Waits;
use nearpeer_wire::api::MAX_COUNT;
use tokio::sync::watch;

use super::{
    Bootstrap, Error, Families, Inner,
    host_cache::HostCache,
    http::{Resolver, Transport},
    reporting::Reporting,
};
use crate::{
    CacheUrl, PeerData,
    routing::{Distance, RoutingMetric},
};

/// Keeps sums of timers and instants from overflowing.
const LONGEST_TIMER: Duration = Duration::from_secs(365 * 24 * 3600);

/// How long each step may take. Start from the default and change fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// CTAG's X: how long saved peers get before a cache is asked. 5 s.
    pub saved_peers: Duration,
    /// CTAG's Y: how long the closest cache gets before the next is asked too. 10 s.
    pub first_cache: Duration,
    /// CTAG's Z: the time between further caches. 5 s.
    pub next_cache: Duration,
    /// When one cache is given up, counted from its name look-up to its last byte. A GWebCache gets
    /// as long again for an update. 20 s.
    pub request: Duration,
    /// When a call of the application's connect function is given up. 10 s.
    pub connect: Duration,
    /// When measuring a round trip is given up. 1 s.
    pub measure: Duration,
    /// The least time between two updates of an entry, and before a failed one is retried. 30 s.
    pub update: Duration,
    /// How long a join that has a GWebCache's peers waits for its verdict on the update. 1 s.
    pub verdict: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        let seconds = Duration::from_secs;
        Self {
            saved_peers: Waits::PAPER.saved_peers,
            first_cache: Waits::PAPER.first_cache,
            next_cache: Waits::PAPER.next_cache,
            request: seconds(20),
            connect: seconds(10),
            measure: seconds(1),
            update: seconds(30),
            verdict: seconds(1),
        }
    }
}

impl Timers {
    pub(super) fn waits(self) -> Waits {
        let Self { saved_peers, first_cache, next_cache, .. } = self;
        Waits { saved_peers, first_cache, next_cache }
    }

    fn check(self) -> Result<Self, Error> {
        let limits = [self.request, self.connect, self.measure, self.update];
        let waits = [self.saved_peers, self.first_cache, self.next_cache, self.verdict];
        if limits.contains(&Duration::ZERO) {
            let message = "the request, connect, measure and update timers must be above zero";
            return Err(Error::Setting(message.into()));
        }
        if limits.iter().chain(&waits).any(|&timer| timer > LONGEST_TIMER) {
            return Err(Error::Setting("a timer can be a year at most".into()));
        }
        Ok(self)
    }
}

/// The settings of a [`Bootstrap`]. Mistakes in them surface at [`build`](Self::build).
#[derive(Clone, Debug)]
#[must_use]
pub struct BootstrapBuilder {
    network: String,
    caches: Vec<String>,
    data: Option<String>,
    state_dir: Option<PathBuf>,
    allow_private: bool,
    learn_caches: bool,
    report_round_trips: bool,
    local_address: Option<IpAddr>,
    public_address: Option<IpAddr>,
    routing: Option<Arc<dyn RoutingMetric>>,
    links: usize,
    timers: Timers,
    roots: Vec<Vec<u8>>,
    resolver: Resolver,
    listens_on: Families,
}

impl BootstrapBuilder {
    pub(super) fn new(network: &str) -> Self {
        Self {
            network: network.to_owned(),
            caches: Vec::new(),
            data: None,
            state_dir: None,
            allow_private: false,
            learn_caches: true,
            report_round_trips: true,
            local_address: None,
            public_address: None,
            routing: None,
            links: 8,
            timers: Timers::default(),
            roots: Vec::new(),
            resolver: Resolver::system(),
            listens_on: Families::Both,
        }
    }

    /// Adds a cache, by its `http` or `https` URL. It may be at any address, private ones too.
    pub fn cache(self, url: impl ToString) -> Self {
        self.caches([url])
    }

    /// Adds several caches.
    pub fn caches(mut self, urls: impl IntoIterator<Item: ToString>) -> Self {
        self.caches.extend(urls.into_iter().map(|url| url.to_string()));
        self
    }

    /// Text that [`join`](Bootstrap::join) publishes with our entry, and that others get as
    /// [`Peer::data`](crate::Peer::data): an id, a key or further addresses, in up to 512 bytes.
    /// Anyone can read it. A GWebCache lists us without it.
    pub fn data(self, data: impl ToString) -> Self {
        Self { data: Some(data.to_string()), ..self }
    }

    /// The folder for the host cache, created if missing. Without one, nothing outlives the process.
    pub fn state_dir(self, path: impl Into<PathBuf>) -> Self {
        Self { state_dir: Some(path.into()), ..self }
    }

    /// Accepts peers and learnt caches at private, loopback and link-local addresses.
    pub fn allow_private(self, allow_private: bool) -> Self {
        Self { allow_private, ..self }
    }

    /// Whether to ask the caches that replies name too: yes by default. Switch it off where only
    /// the configured caches are to be believed.
    pub fn learn_caches(self, learn_caches: bool) -> Self {
        Self { learn_caches, ..self }
    }

    /// Whether a cache that asks for them is told the round-trip times to the peers that it listed:
    /// yes by default. It then lists quicker peers, but also learns which of them we have reached.
    pub fn report_round_trips(self, report_round_trips: bool) -> Self {
        Self { report_round_trips, ..self }
    }

    /// The source of outgoing connections. An unspecified address leaves it to the system.
    pub fn local_address(self, ip: IpAddr) -> Self {
        Self { local_address: Some(ip.to_canonical()).filter(|ip| !ip.is_unspecified()), ..self }
    }

    /// Our address as others see it, if the application knows it. By default caches tell us.
    pub fn public_address(self, ip: IpAddr) -> Self {
        Self { public_address: Some(ip.to_canonical()), ..self }
    }

    /// What makes a peer or a cache near: [`Distance`] by default.
    pub fn routing(self, routing: impl RoutingMetric + 'static) -> Self {
        Self { routing: Some(Arc::new(routing)), ..self }
    }

    /// How many neighbours to choose, from 1 to 100: 8 by default.
    pub fn links(self, links: usize) -> Self {
        Self { links, ..self }
    }

    /// How long each step may take.
    pub fn timers(self, timers: Timers) -> Self {
        Self { timers, ..self }
    }

    /// Trusts the certificates in this PEM text, beside the system's.
    pub fn root_certificate(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.roots.push(pem.into());
        self
    }

    /// Replaces the system's look-up of caches' host names. The function may block.
    pub fn resolver(
        self,
        resolve: impl Fn(&str) -> std::io::Result<Vec<IpAddr>> + Send + Sync + 'static,
    ) -> Self {
        Self { resolver: Resolver(Arc::new(resolve)), ..self }
    }

    /// Asks the caches from where a mesh listens, so that they list the right address.
    #[cfg(feature = "mesh")]
    pub(crate) fn for_listener(self, listen: std::net::SocketAddr) -> Self {
        let ip = listen.ip().to_canonical();
        let listens_on = match ip {
            IpAddr::V4(_) => Families::V4,
            IpAddr::V6(ip) if ip.is_unspecified() => Families::Both,
            IpAddr::V6(_) => Families::V6,
        };
        let source = self.local_address.unwrap_or(ip);
        Self { listens_on, ..self }.local_address(source)
    }

    #[cfg(feature = "node")]
    pub(crate) fn listens_on(self, listens_on: Families) -> Self {
        Self { listens_on, ..self }
    }

    /// Checks the settings and reads the host cache. It opens no connection.
    ///
    /// # Errors
    /// A setting that is not valid, or a state folder that cannot be used. A damaged host cache is
    /// no error: it is set aside with a warning.
    pub fn build(self) -> Result<Bootstrap, Error> {
        let network = self.network.parse()?;
        let parse = |url: String| url.parse().map_err(|cause| Error::Url { url, cause });
        let caches: Vec<CacheUrl> = self.caches.into_iter().map(parse).collect::<Result<_, _>>()?;
        if !(1..=MAX_COUNT).contains(&self.links) {
            let message = format!("links must be from 1 to {MAX_COUNT}, not {}", self.links);
            return Err(Error::Setting(message));
        }
        let data = self.data.map(PeerData::try_from).transpose();
        let data = data.map_err(|error| Error::Setting(error.to_string()))?;
        Ok(Bootstrap(Arc::new(Inner {
            timers: self.timers.check()?,
            transport: Transport::new(self.resolver, self.local_address, &self.roots)?,
            host_cache: Arc::new(HostCache::open(self.state_dir.as_deref(), &network, caches)?),
            listens_on: self.listens_on,
            reporting: Reporting::new(self.report_round_trips),
            lists_before_update: watch::Sender::new(None),
            routing: self.routing.unwrap_or_else(|| Arc::new(Distance::default())),
            network,
            data,
            allow_private: self.allow_private,
            learn_caches: self.learn_caches,
            public_address: self.public_address,
            links: self.links,
        })))
    }
}
