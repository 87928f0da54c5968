//! A node's settings, and its start.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::net::TcpListener;

use super::{Error, Event, Feed, Node, Role, driver::Driver, energy::Energy, folder};
use crate::{
    Bootstrap, Item, Peer,
    bootstrap::{self, BootstrapBuilder},
    overlay::{Config, Overlay},
    peer::may_dial,
    routing::{Distance, RoutingMetric},
};

const NOT_LISTENING: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);
const MAX_LINKS: usize = 64;
const LINKS_PER_REMOTE: usize = 8;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(250);
const LONGEST_INTERVAL: Duration = Duration::from_secs(24 * 3600);

/// The settings of a [`Node`]. Mistakes in them surface at [`start`](Self::start).
#[derive(Clone, Debug)]
#[must_use]
pub struct NodeBuilder {
    network: String,
    bootstrap: BootstrapBuilder,
    peers: Vec<SocketAddr>,
    allow_private: bool,
    listen: Option<SocketAddr>,
    role: Option<Role>,
    folders: Vec<PathBuf>,
    items: Vec<Item>,
    routing: Option<Arc<dyn RoutingMetric>>,
    links: Option<usize>,
    energy: Option<f64>,
    ping_interval: Option<Duration>,
    swap_interval: Option<Duration>,
}

impl NodeBuilder {
    pub(super) fn new(network: String) -> Self {
        Self {
            bootstrap: Bootstrap::builder(&network),
            network,
            peers: Vec::new(),
            allow_private: false,
            listen: None,
            role: None,
            folders: Vec::new(),
            items: Vec::new(),
            routing: None,
            links: None,
            energy: None,
            ping_interval: None,
            swap_interval: None,
        }
    }

    /// Adds a cache, by its `http` or `https` URL.
    pub fn cache(self, url: impl ToString) -> Self {
        self.caches([url])
    }

    /// Adds several caches.
    pub fn caches(self, urls: impl IntoIterator<Item: ToString>) -> Self {
        Self { bootstrap: self.bootstrap.caches(urls), ..self }
    }

    /// Trusts the certificates in this PEM text for caches, beside the system's.
    pub fn root_certificate(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { bootstrap: self.bootstrap.root_certificate(pem), ..self }
    }

    /// Adds ultrapeers to try beside those that caches name, at the start and whenever it is alone.
    pub fn peers(mut self, addrs: impl IntoIterator<Item = SocketAddr>) -> Self {
        self.peers.extend(addrs);
        self
    }

    /// The folder for the host cache, created if missing. Without one, nothing outlives the process.
    pub fn state_dir(self, path: impl Into<PathBuf>) -> Self {
        Self { bootstrap: self.bootstrap.state_dir(path), ..self }
    }

    /// Dials peers at private, loopback and link-local addresses too.
    pub fn allow_private(self, allow_private: bool) -> Self {
        Self { allow_private, ..self }
    }

    /// Accepts connections here. The address is also the source of outgoing ones.
    pub fn listen(self, addr: SocketAddr) -> Self {
        Self { listen: Some(addr), ..self }
    }

    /// By default a node is an ultrapeer if it listens and shares something, and else a leaf. One
    /// that is made an ultrapeer is no freeloader, even if relaying is all that it does.
    pub fn role(self, role: Role) -> Self {
        Self { role: Some(role), ..self }
    }

    /// Shares the files in a folder and below it as they are at the start, except hidden ones and
    /// symbolic links, and 50,000 at most.
    pub fn share_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folders.push(folder.into());
        self
    }

    /// Shares items of the application's own.
    pub fn share(mut self, items: impl IntoIterator<Item = Item>) -> Self {
        self.items.extend(items);
        self
    }

    /// What makes a peer near: [`Distance`] by default.
    pub fn routing(self, routing: impl RoutingMetric + 'static) -> Self {
        Self { routing: Some(Arc::new(routing)), ..self }
    }

    /// How many ultrapeers to link to, from 1 to 64: by default 8, and 3 for a leaf. One in eight,
    /// rounded up, is remote. An ultrapeer takes callers up to twice the number.
    pub fn links(self, links: usize) -> Self {
        Self { links: Some(links), ..self }
    }

    /// The remaining energy, from 0 to 1. By default it follows the battery on Linux, and is 1
    /// on mains power and on other systems.
    pub fn energy(self, energy: f64) -> Self {
        Self { energy: Some(energy), ..self }
    }

    /// The time between pings on a link, from 250 ms to a day: 30 s by default.
    pub fn ping_interval(self, interval: Duration) -> Self {
        Self { ping_interval: Some(interval), ..self }
    }

    /// The least time between swaps of a link for a closer one, from 250 ms to a day: 10 s by
    /// default.
    pub fn swap_interval(self, interval: Duration) -> Self {
        Self { swap_interval: Some(interval), ..self }
    }

    /// Binds the listen address, hashes the shared folders, and starts the node on the current
    /// Tokio runtime. It does not wait for a cache or a link: the feed tells of those.
    ///
    /// # Errors
    /// A setting that is not valid, or an address or a folder that cannot be used.
    pub async fn start(mut self) -> Result<(Node, Feed<Event>), Error> {
        self.check()?;
        let routing = self.routing.take().unwrap_or_else(|| Arc::new(Distance::default()));
        let bootstrap = (self.bootstrap.clone())
            .allow_private(self.allow_private)
            .local_address(self.listen.unwrap_or(NOT_LISTENING).ip())
            .routing(Unmeasured(routing.clone()))
            .build()?;
        let (listener, local_addr) = match self.listen {
            Some(addr) => Some(bind(addr).await.map_err(|cause| Error::Listen { addr, cause })?),
            None => None,
        }
        .unzip();
        let mut items = std::mem::take(&mut self.items);
        for folder in std::mem::take(&mut self.folders) {
            let scanned = folder::scan(folder.clone()).await;
            items.extend(scanned.map_err(|cause| Error::Share { folder, cause })?);
        }

        let serves = listener.is_some() && !items.is_empty();
        let role = self.role.unwrap_or(if serves { Role::Ultrapeer } else { Role::Leaf });
        let (listen, now) = (local_addr.unwrap_or(NOT_LISTENING), Instant::now());
        let mut overlay = Overlay::new(self.config(role, listen, routing)?, rand::random(), now);
        let (id, shared_items) = (overlay.id(), items.len());
        overlay.share(now, items);
        overlay.set_freeloader(Some(role == Role::Leaf));
        // What a cache saw in an earlier run says less than an address that others can dial.
        if let Some(ip) = bootstrap.own_ip().filter(|_| !may_dial(listen, self.allow_private)) {
            overlay.set_own_ip(now, ip);
        }
        let energy = self.energy.map_or(Energy::Battery, Energy::Given);
        let peers = self.peers.into_iter().map(Peer::new).collect();
        let (commands, events) = Driver::spawn(overlay, bootstrap, listener, peers, energy);
        Ok((Node { id, role, local_addr, shared_items, commands }, events))
    }

    fn check(&self) -> Result<(), Error> {
        let in_range = |interval| (SHORTEST_INTERVAL..=LONGEST_INTERVAL).contains(&interval);
        let undiallable = self.peers.iter().find(|addr| !may_dial(**addr, self.allow_private));
        let mistake = if self.role == Some(Role::Ultrapeer) && self.listen.is_none() {
            "an ultrapeer needs a listen address".into()
        } else if let Some(links) = self.links.filter(|links| !(1..=MAX_LINKS).contains(links)) {
            format!("links must be from 1 to {MAX_LINKS}, not {links}")
        } else if let Some(energy) = self.energy.filter(|energy| !(0.0..=1.0).contains(energy)) {
            format!("energy must be from 0 to 1, not {energy}")
        } else if !self.ping_interval.is_none_or(in_range) {
            "the ping interval must be from 250 ms to a day".into()
        } else if !self.swap_interval.is_none_or(in_range) {
            "the swap interval must be from 250 ms to a day".into()
        } else if let Some(addr) = undiallable.filter(|addr| may_dial(**addr, true)) {
            format!("the peer {addr} has a private address, and those are not allowed")
        } else if let Some(addr) = undiallable {
            format!("no peer can listen at {addr}")
        } else {
            return Ok(());
        };
        Err(Error::Setting(mistake))
    }

    fn config(
        &self,
        role: Role,
        listen: SocketAddr,
        routing: Arc<dyn RoutingMetric>,
    ) -> Result<Config, bootstrap::Error> {
        let default = Config::new(self.network.parse()?, role, listen);
        let links = self.links.unwrap_or(default.links);
        Ok(Config {
            allow_private: self.allow_private,
            routing,
            links,
            remote_links: links.div_ceil(LINKS_PER_REMOTE).min(links - 1),
            max_links: 2 * links,
            ping_interval: self.ping_interval.unwrap_or(default.ping_interval),
            swap_interval: self.swap_interval.unwrap_or(default.swap_interval),
            ..default
        })
    }
}

async fn bind(addr: SocketAddr) -> std::io::Result<(TcpListener, SocketAddr)> {
    let listener = TcpListener::bind(addr).await?;
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}

/// A routing metric without its measuring, which the overlay does itself.
#[derive(Debug)]
struct Unmeasured(Arc<dyn RoutingMetric>);

impl RoutingMetric for Unmeasured {
    fn cost(&self, own: IpAddr, peer: &Peer) -> Option<u32> {
        self.0.shortlist().map_or(&*self.0, |(_, cheaper)| cheaper).cost(own, peer)
    }
}
