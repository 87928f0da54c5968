//! A node's settings.

mod start;

use std::{
    io,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use super::Role;
use crate::{Bootstrap, Item, bootstrap::BootstrapBuilder, routing::RoutingMetric};

/// The settings of a [`Node`](super::Node). Mistakes in them surface at [`start`](Self::start).
#[derive(Clone, Debug)]
#[must_use]
pub struct NodeBuilder {
    network: String,
    bootstrap: BootstrapBuilder,
    peers: Vec<SocketAddr>,
    peer_hosts: Vec<String>,
    state_dir: Option<PathBuf>,
    check_reachability: bool,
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
    domains: bool,
    zone_radius: Option<u8>,
    zone_budget: Option<usize>,
    full_zone_lists: bool,
    messages: bool,
    bordercasts: Option<u8>,
    domain_size: Option<u16>,
    domain_hops: Option<u8>,
    literal_domain_ids: Option<u32>,
    domain_wait: Option<Duration>,
    search_step: Option<Duration>,
    rescan_interval: Option<Duration>,
    update_interval: Option<Duration>,
    source_timeout: Option<Duration>,
    upload_dir: Option<PathBuf>,
    upload_limit: Option<u64>,
}

impl NodeBuilder {
    pub(super) fn new(network: String) -> Self {
        Self {
            bootstrap: Bootstrap::builder(&network),
            network,
            peers: Vec::new(),
            peer_hosts: Vec::new(),
            state_dir: None,
            check_reachability: true,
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
            domains: true,
            zone_radius: None,
            zone_budget: None,
            full_zone_lists: false,
            messages: false,
            bordercasts: None,
            domain_size: None,
            domain_hops: None,
            literal_domain_ids: None,
            domain_wait: None,
            search_step: None,
            rescan_interval: None,
            update_interval: None,
            source_timeout: None,
            upload_dir: None,
            upload_limit: None,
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

    /// Text that caches list with this node: see [`BootstrapBuilder::data`]. A leaf is not listed.
    pub fn data(self, data: impl ToString) -> Self {
        Self { bootstrap: self.bootstrap.data(data), ..self }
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

    /// Like [`peers`](Self::peers), for one given as `HOST:PORT`. A name is resolved at each try.
    pub fn peer_host(mut self, host_and_port: impl ToString) -> Self {
        let text = host_and_port.to_string();
        match text.trim().parse() {
            Ok(addr) => self.peers.push(addr),
            Err(_) => self.peer_hosts.push(text.trim().to_owned()),
        }
        self
    }

    /// Replaces the system's look-up of the host names of caches and peers. The function may block.
    pub fn resolver(
        self,
        resolve: impl Fn(&str) -> io::Result<Vec<IpAddr>> + Send + Sync + 'static,
    ) -> Self {
        Self { bootstrap: self.bootstrap.resolver(resolve), ..self }
    }

    /// The folder for the host cache and the hashes of shared files, created if missing. Without one,
    /// nothing outlives the process.
    pub fn state_dir(self, path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        Self { bootstrap: self.bootstrap.state_dir(&path), state_dir: Some(path), ..self }
    }

    /// Whether a node that listens asks neighbours to call it, and is a leaf while they cannot. By
    /// default it does.
    pub fn check_reachability(self, check_reachability: bool) -> Self {
        Self { check_reachability, ..self }
    }

    /// Dials peers at private, loopback and link-local addresses too.
    pub fn allow_private(self, allow_private: bool) -> Self {
        Self { allow_private, ..self }
    }

    /// Whether a cache that asks for them is told the round-trip times to the peers that it listed:
    /// yes by default.
    pub fn report_round_trips(self, report_round_trips: bool) -> Self {
        Self { bootstrap: self.bootstrap.report_round_trips(report_round_trips), ..self }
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

    /// Shares the files in a folder and below it as they come and go, except hidden ones and
    /// symbolic links, and 50,000 at most. The names of its subfolders become keywords.
    pub fn share_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folders.push(folder.into());
        self
    }

    /// Shares items of the application's own, like [`Node::advertise`](super::Node::advertise).
    pub fn share(mut self, items: impl IntoIterator<Item = Item>) -> Self {
        self.items.extend(items);
        self
    }

    /// What makes a peer near: [`Distance`](crate::routing::Distance) by default.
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

    /// The largest radius of its zone in hops, at most 8: 3 by default. With 0 it keeps no zone.
    pub fn zone_radius(self, radius: u8) -> Self {
        Self { zone_radius: Some(radius), ..self }
    }

    /// The members above which its zone shrinks its radius, though not below 2: 160 by default.
    pub fn zone_budget(self, members: usize) -> Self {
        Self { zone_budget: Some(members), ..self }
    }

    /// Whether it holds the full list of every member of its zone, as the ZP2P paper has it. By
    /// default it holds a digest of the words of those beyond its neighbours, which costs a tenth.
    /// A list can only come through nodes that hold it, so set this on all nodes of a network.
    pub fn full_zone_lists(self, full_zone_lists: bool) -> Self {
        Self { full_zone_lists, ..self }
    }

    /// Whether it takes and relays the messages of [`Node::send`](super::Node::send). Off by default.
    pub fn messages(self, messages: bool) -> Self {
        Self { messages, ..self }
    }

    /// How many times a search is passed on to the nodes at the border of a zone, at most 3: 1 by default.
    pub fn bordercasts(self, bordercasts: u8) -> Self {
        Self { bordercasts: Some(bordercasts), ..self }
    }

    /// Whether an ultrapeer joins a broadcast domain, as it does by default.
    pub fn domains(self, domains: bool) -> Self {
        Self { domains, ..self }
    }

    /// The most members of a domain, at least 1: 100 by default.
    pub fn domain_size(self, members: u16) -> Self {
        Self { domain_size: Some(members), ..self }
    }

    /// The most hops from a member to its super node, from 1 to 8: 4 by default.
    pub fn domain_hops(self, hops: u8) -> Self {
        Self { domain_hops: Some(hops), ..self }
    }

    /// Joins by SAOIBD's literal rule: it draws one of this many group ids, and joins only a
    /// domain that has the same.
    pub fn literal_domain_ids(self, ids: u32) -> Self {
        Self { literal_domain_ids: Some(ids), ..self }
    }

    /// The unit of the timers for joining a domain and for elections, from 250 ms to a day: 1 s by
    /// default.
    pub fn domain_wait(self, wait: Duration) -> Self {
        Self { domain_wait: Some(wait), ..self }
    }

    /// How long a search waits for hits before it tries its next method, from 250 ms to 10 s: 2 s
    /// by default.
    pub fn search_step(self, step: Duration) -> Self {
        Self { search_step: Some(step), ..self }
    }

    /// The time between looks for changes in what is shared, from 250 ms to a day: 3 s by default.
    pub fn rescan_interval(self, interval: Duration) -> Self {
        Self { rescan_interval: Some(interval), ..self }
    }

    /// The least time between reports of a new metric or domain to the cache, from 250 ms to a day:
    /// 30 s by default. Caches limit how often one address may call.
    pub fn update_interval(self, interval: Duration) -> Self {
        Self { update_interval: Some(interval), ..self }
    }

    /// How long after its last piece a download waits for a source that went away, from 250 ms to
    /// a day: 2 minutes by default.
    pub fn source_timeout(self, timeout: Duration) -> Self {
        Self { source_timeout: Some(timeout), ..self }
    }

    /// Lets anyone who can reach the node put new files into this folder, by HTTP `PUT`. They are
    /// shared only if the folder is.
    pub fn upload_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { upload_dir: Some(folder.into()), ..self }
    }

    /// The largest upload in bytes: 100 MiB by default.
    pub fn upload_limit(self, bytes: u64) -> Self {
        Self { upload_limit: Some(bytes), ..self }
    }
}
