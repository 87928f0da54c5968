//! Checks a node's settings, and starts it.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    ops::RangeInclusive,
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_overlay::{
    internal::{Config, DomainRules, MAX_BORDERCASTS, Overlay},
    routing::without_measuring,
};
use nearpeer_wire::{api::MAX_ZONE_RADIUS, may_dial};
use tokio::{net::TcpListener, sync::watch};

use super::NodeBuilder;
use crate::{
    Peer,
    bootstrap::{self, Families, Timers},
    node::{
        Error, Event, Feed, Node, Role,
        address::OwnAddress,
        catalogue::Catalogue,
        driver::{Driver, Parts, Roles, Upkeep},
        energy::Energy,
        given::GivenPeers,
        scanner::Scanner,
    },
    routing::{Distance, RoutingMetric},
    running::readiness::Readiness,
    transfer::{Transfers, Uploads},
};

const NOT_LISTENING: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(250);
const LONGEST_INTERVAL: Duration = Duration::from_secs(24 * 3600);
/// Every method must get its turn within a search's life.
const LONGEST_SEARCH_STEP: Duration = Duration::from_secs(10);
const RESCAN_INTERVAL: Duration = Duration::from_secs(3);
const SOURCE_TIMEOUT: Duration = Duration::from_secs(120);
const UPLOAD_LIMIT: u64 = 100 << 20;

impl NodeBuilder {
    /// Binds the listen address, and starts the node on the current Tokio runtime. It waits a second
    /// at most for shared files to be hashed, and not for a cache or a link: see [`Node::ready`].
    ///
    /// # Errors
    /// A setting that is not valid, or an address or a folder that cannot be used.
    pub async fn start(mut self) -> Result<(Node, Feed<Event>), Error> {
        self.check()?;
        let routing = self.routing.take().unwrap_or_else(|| Arc::new(Distance::default()));
        let peer_names = self.peer_hosts.iter().map(|text| text.parse().map_err(Error::Setting));
        let peer_names = peer_names.collect::<Result<_, _>>()?;
        let (listener, local_addr) = match self.listen {
            Some(addr) => Some(bind(addr).await.map_err(|cause| Error::Listen { addr, cause })?),
            None => None,
        }
        .unzip();
        let families = listener.as_ref().map_or(Families::Both, families_of);
        let timers = Timers::default();
        let bootstrap = (self.bootstrap.clone())
            .timers(Timers { update: self.update_interval.unwrap_or(timers.update), ..timers })
            .allow_private(self.allow_private)
            .local_address(self.listen.unwrap_or(NOT_LISTENING).ip())
            .listens_on(families)
            .routing(Unmeasured(routing.clone()))
            .build()?;
        let uploads = self.uploads()?;
        let resources = std::mem::take(&mut self.items);
        let serves = listener.is_some() && !(resources.is_empty() && self.folders.is_empty());
        let (catalogue, shared) = watch::channel(Catalogue { resources, ..Catalogue::default() });
        let scanner = Scanner::new(std::mem::take(&mut self.folders), catalogue.clone())?;
        let rescan_interval = self.rescan_interval.unwrap_or(RESCAN_INTERVAL);
        scanner.start(self.state_dir.take(), rescan_interval).await;

        let role = self.role.unwrap_or(if serves { Role::Ultrapeer } else { Role::Leaf });
        let (listen, now) = (local_addr.unwrap_or(NOT_LISTENING), Instant::now());
        let config = self.config(role, listen, routing.clone())?;
        let roles = Roles {
            wanted: config.clone(),
            unreachable: self.config(Role::Leaf, listen, routing)?,
            current: watch::Sender::new(role),
        };
        let zone_radius = Some(config.zone_radius).filter(|radius| *radius > 0);
        let mut overlay = Overlay::new(config, rand::random(), now);
        let id = overlay.id();
        overlay.set_freeloader(Some(role == Role::Leaf));
        let role = roles.current.subscribe();
        let upkeep = Upkeep::new(
            OwnAddress::new(listen.ip().to_canonical(), families),
            GivenPeers::new(self.peers, peer_names),
            roles,
            self.check_reachability && listener.is_some(),
        );
        let (readiness, transfers) = (Readiness::new(now), Transfers::default());
        let verdicts = readiness.subscribe();
        let (commands, events) = Driver::spawn(Parts {
            energy: self.energy.map_or(Energy::Battery, Energy::Given),
            upkeep,
            overlay,
            bootstrap,
            listener,
            shared,
            uploads,
            transfers: transfers.clone(),
            readiness,
            zone_radius,
        });
        let allow_private = self.allow_private;
        let source_timeout = self.source_timeout.unwrap_or(SOURCE_TIMEOUT);
        Ok((
            Node {
                id,
                role,
                local_addr,
                allow_private,
                source_timeout,
                catalogue,
                transfers,
                verdicts,
                commands,
            },
            events,
        ))
    }

    fn check(&self) -> Result<(), Error> {
        within("links", self.links, 1..=64)?;
        within("energy", self.energy, 0.0..=1.0)?;
        within("the zone radius", self.zone_radius, 0..=MAX_ZONE_RADIUS)?;
        within("bordercasts", self.bordercasts, 0..=MAX_BORDERCASTS)?;
        within("the domain size", self.domain_size, 1..=u16::MAX)?;
        within("domain hops", self.domain_hops, 1..=8)?;
        within("the number of domain ids", self.literal_domain_ids, 1..=u32::MAX)?;
        within("the search step", self.search_step, SHORTEST_INTERVAL..=LONGEST_SEARCH_STEP)?;
        for (name, interval) in [
            ("the ping interval", self.ping_interval),
            ("the swap interval", self.swap_interval),
            ("the rescan interval", self.rescan_interval),
            ("the update interval", self.update_interval),
            ("the source time-out", self.source_timeout),
            ("the domain wait", self.domain_wait),
        ] {
            within(name, interval, SHORTEST_INTERVAL..=LONGEST_INTERVAL)?;
        }
        let undiallable = self.peers.iter().find(|addr| !may_dial(**addr, self.allow_private));
        let mistake = if self.role == Some(Role::Ultrapeer) && self.listen.is_none() {
            "an ultrapeer needs a listen address".into()
        } else if self.upload_dir.is_some() && self.listen.is_none() {
            "uploads need a listen address".into()
        } else if let Some(addr) = undiallable.filter(|addr| may_dial(**addr, true)) {
            format!("the peer {addr} has a private address, and those are not allowed")
        } else if let Some(addr) = undiallable {
            format!("no peer can listen at {addr}")
        } else {
            return Ok(());
        };
        Err(Error::Setting(mistake))
    }

    fn uploads(&self) -> Result<Option<Uploads>, Error> {
        let Some(folder) = self.upload_dir.clone() else { return Ok(None) };
        match std::fs::create_dir_all(&folder) {
            Ok(()) => {
                Ok(Some(Uploads { folder, max_bytes: self.upload_limit.unwrap_or(UPLOAD_LIMIT) }))
            }
            Err(cause) => Err(Error::UploadFolder { folder, cause }),
        }
    }

    fn config(
        &self,
        role: Role,
        listen: SocketAddr,
        routing: Arc<dyn RoutingMetric>,
    ) -> Result<Config, bootstrap::Error> {
        let default = Config::new(self.network.parse()?, role, listen);
        let links = self.links.unwrap_or(default.links);
        let default = default.with_links(links);
        let rules = DomainRules::default();
        Ok(Config {
            zone_radius: self.zone_radius.unwrap_or(default.zone_radius),
            zone_budget: self.zone_budget.unwrap_or(default.zone_budget),
            zone_digests: !self.full_zone_lists,
            bordercasts: self.bordercasts.unwrap_or(default.bordercasts),
            domains: self.domains.then_some(DomainRules {
                max_hops: self.domain_hops.unwrap_or(rules.max_hops),
                max_members: self.domain_size.unwrap_or(rules.max_members),
                literal_ids: self.literal_domain_ids,
            }),
            domain_wait: self.domain_wait.unwrap_or(default.domain_wait),
            search_step: self.search_step.unwrap_or(default.search_step),
            allow_private: self.allow_private,
            messages: self.messages,
            routing,
            ping_interval: self.ping_interval.unwrap_or(default.ping_interval),
            swap_interval: self.swap_interval.unwrap_or(default.swap_interval),
            ..default
        })
    }
}

fn within<T>(name: &str, value: Option<T>, range: RangeInclusive<T>) -> Result<(), Error>
where
    T: PartialOrd + std::fmt::Debug,
{
    let Some(value) = value.filter(|value| !range.contains(value)) else { return Ok(()) };
    let (least, most) = range.into_inner();
    Err(Error::Setting(format!("{name} must be from {least:?} to {most:?}, not {value:?}")))
}

async fn bind(addr: SocketAddr) -> std::io::Result<(TcpListener, SocketAddr)> {
    let listener = TcpListener::bind(addr).await?;
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}

fn families_of(listener: &TcpListener) -> Families {
    let is_dual_stack = || socket2::SockRef::from(listener).only_v6().is_ok_and(|only| !only);
    match listener.local_addr().map(|addr| addr.ip().to_canonical()) {
        Ok(IpAddr::V6(ip)) if ip.is_unspecified() && is_dual_stack() => Families::Both,
        Ok(IpAddr::V6(_)) => Families::V6,
        _ => Families::V4,
    }
}

/// A routing metric without its measuring, which the overlay does itself.
#[derive(Debug)]
struct Unmeasured(Arc<dyn RoutingMetric>);

impl RoutingMetric for Unmeasured {
    fn cost(&self, own: IpAddr, peer: &Peer) -> Option<u32> {
        without_measuring(&*self.0).cost(own, peer)
    }
}
