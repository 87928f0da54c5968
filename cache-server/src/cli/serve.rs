//! `nearpeer serve`.

use std::{
    net::{IpAddr, SocketAddr, UdpSocket},
    path::PathBuf,
    pin::Pin,
    sync::Arc,
};

use anyhow::Context;
use clap::Args;
use ipnet::IpNet;
use nearpeer_cli_support::{console, stop};
use nearpeer_rir::Scope;
use nearpeer_wire::CacheUrl;
use tokio::{
    sync::{mpsc, watch},
    task::{JoinSet, spawn_local},
};
use tracing::{info, warn};

use super::{
    browsers::Browsers,
    listening::Listening,
    reload::Files,
    settings::{AddressData, Storage},
    tracker_files::{TrackerFiles, load_swarms, save_swarms},
    tracking::Tracking,
};
use crate::{
    audit::Auditor,
    files::saved_swarms::SwarmFile,
    fronts::{
        self, AdminToken, AllowedOrigins, Front, OriginChoice, Proxies, ProxyHeader, UdpTracker,
        WebTorrent, host_cache,
    },
    limits::RateLimits,
    net::{Listener, Workers, interfaces},
    prefixes::parse_prefix,
    service::{NetworkChoice, Networks, Own, Policy, Recorder, Service},
    verify::Verification,
};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Serving")]
pub struct Serve {
    /// A network to serve, or '*' for any; repeatable
    #[arg(long, value_name = "NAME", default_values = ["gnutella", "gnutella2"])]
    network: Vec<NetworkChoice>,
    /// The URL under which this cache lists itself [default: from the request's Host]
    #[arg(long, value_name = "URL")]
    public_url: Option<CacheUrl>,
    /// This cache's own address, which locates it for the audit and for timing handshakes [default: a public --listen]
    #[arg(long, value_name = "IP")]
    public_address: Option<IpAddr>,
    /// Do not use the round-trip time of a caller's TCP handshake to correct its location
    #[arg(long)]
    no_handshake_rtt: bool,
    /// The bearer token of the admin routes; better set in the variable or the file
    #[arg(long, value_name = "TOKEN")]
    admin_token: Option<AdminToken>,
    /// A further path for GWebCache, Gnutella's bootstrap protocol, such as /skulls.php; repeatable
    #[arg(long, value_name = "PATH", value_parser = url_path)]
    gwc_path: Vec<String>,
    /// Another cache to list; repeatable
    #[arg(long, value_name = "URL")]
    cache: Vec<CacheUrl>,
    /// A proxy whose forwarding header is trusted; repeatable
    #[arg(long, value_name = "CIDR", value_parser = parse_prefix)]
    trusted_proxy: Vec<IpNet>,
    /// The header in which such a proxy names its caller
    #[arg(long, value_name = "NAME", default_value = "x-forwarded-for", ignore_case = true)]
    proxy_header: ProxyHeader,
    /// A site whose pages may call the JSON API, as SCHEME://HOST:PORT, or '*' for any; repeatable
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<OriginChoice>,
    /// A file of addresses, prefixes or ranges to refuse and to remove; repeatable
    #[arg(long, value_name = "FILE")]
    blocklist: Vec<PathBuf>,
    /// The most requests a minute from one address; a /24 may send ten times as many
    #[arg(long, value_name = "N", default_value_t = 120, value_parser = clap::value_parser!(u32).range(2..=10_000_000))]
    rate_limit: u32,
    /// The most announces and scrapes a minute from one address; they do not count towards --rate-limit
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(2..=10_000_000))]
    tracker_rate_limit: u32,
    /// Answer every request, however many an address sends: for benchmarks and tests
    #[arg(long)]
    no_rate_limit: bool,
    #[command(flatten)]
    listening: Listening,
    #[command(flatten)]
    tracking: Tracking,
    #[command(flatten)]
    tracker_files: TrackerFiles,
    #[command(flatten)]
    browsers: Browsers,
    #[command(flatten)]
    verification: Verification,
    #[command(flatten)]
    storage: Storage,
    #[command(flatten)]
    address_data: AddressData,
}

fn url_path(text: &str) -> Result<String, &'static str> {
    let plain = text.bytes().all(|byte| byte.is_ascii_graphic() && !b"?#".contains(&byte));
    (plain && text.starts_with('/'))
        .then(|| text.to_owned())
        .ok_or("expected a path such as /gwc/cache.php")
}

fn udp_url(socket: &UdpSocket, path: &str) -> std::io::Result<String> {
    Ok(format!("udp://{}{path}", socket.local_addr()?))
}

#[derive(Debug, thiserror::Error)]
#[error("stopped while the database was being loaded")]
struct Stopped;

/// A server that is taking requests.
pub struct Running {
    pub service: Arc<Service>,
    pub urls: Vec<String>,
    workers: Workers,
    swarm_file: Option<SwarmFile>,
    /// The tasks that write to the database, and that finish their work when told to stop.
    writers: JoinSet<()>,
    stop_writers: watch::Sender<()>,
    stop: Pin<Box<dyn Future<Output = ()>>>,
}

impl Serve {
    pub async fn run(self) -> anyhow::Result<()> {
        let server = match self.start().await {
            Err(error) if error.is::<Stopped>() => return Ok(()),
            server => server?,
        };
        let peers = server.service.state().directory.total();
        info!(peers, database = %self.storage.database, "nearpeer {} is ready", env!("CARGO_PKG_VERSION"));
        for url in &server.urls {
            console::announce(&format!("listening on {url}"));
        }
        server.until_stopped().await
    }

    pub async fn start(&self) -> anyhow::Result<Running> {
        anyhow::ensure!(!self.network.is_empty(), "`network` names no network");
        self.verification.validate(self.public_url.as_ref())?;
        // From here on SIGHUP no longer ends the process, which a long load would leave time for.
        #[cfg(unix)]
        let _ = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
        let tls = self.listening.certificate()?;
        let listeners = self.listening.bind(tls.as_ref())?;
        let datagrams = self.listening.bind_udp()?;
        let tracker_sockets = self.listening.bind_tracker_udp(self.tracking.policy().is_some())?;
        let urls = (listeners.iter().map(Listener::url))
            .chain(datagrams.iter().map(|socket| udp_url(socket, "")))
            .chain(tracker_sockets.iter().map(|socket| udp_url(socket, "/announce")))
            .collect::<Result<_, _>>()?;
        let serves_gnutella = Networks::new(&self.network).find("gnutella").is_some();
        anyhow::ensure!(
            datagrams.is_empty() || serves_gnutella,
            "--udp-listen needs --network gnutella"
        );

        let (address_data, listening) = (self.address_data.clone(), self.listening.clone());
        let tracker = self.tracking.policy().map(|_| self.tracker_files.clone());
        let files = Files { address_data, blocklists: self.blocklist.clone(), listening, tracker };
        let (locator, blocklist) = (files.locator()?, files.blocklist()?);
        let policy = self.policy(self.own(&listeners, &datagrams)?);
        let load = async {
            let store = self.storage.open().await?;
            let history_store = store.sibling();
            let unreadable = || format!("cannot read the database {}", self.storage.database);
            let (service, writer) =
                Service::start(store, locator, blocklist, policy).await.with_context(unreadable)?;
            let recorder =
                Recorder::start(service.clone(), history_store).await.with_context(unreadable)?;
            anyhow::Ok((service, writer, recorder))
        };
        // The first process of a container ignores a signal that it does not catch.
        let mut stop = Box::pin(stop::requested()?);
        let (service, writer, recorder) = tokio::select! {
            loaded = load => loaded?,
            () = &mut stop => return Err(Stopped.into()),
        };
        let evicted = service.state().directory.evictions();
        if evicted > 0 {
            warn!(
                "dropping {evicted} stored peers that are over --capacity, --entries-per-address or --entries-per-subnet"
            );
        }
        let data_bytes = service.state().directory.data_bytes();
        if data_bytes > service.policy.limits.data_capacity {
            warn!(
                "the stored peers hold {data_bytes} bytes of data, which is over --data-capacity; they keep it, and no more is taken"
            );
        }
        if let Some(policy) = self.tracking.policy() {
            spawn_local(service.start_tracker(policy));
        }
        let swarm_file = self.prepare_tracker(&service, &files)?;
        let (stop_writers, mut writers) = (watch::Sender::new(()), JoinSet::new());
        let stopped = || {
            let mut stop = stop_writers.subscribe();
            async move { _ = stop.changed().await }
        };
        writers.spawn_local(writer.run(stopped()));
        writers.spawn_local(recorder.run(stopped()));
        self.verification.start(&service)?;
        let auditor = Auditor::new(service.clone(), self.public_url.clone(), self.own_address());
        spawn_local(auditor.clone().keep_up());
        spawn_local(service.clone().forget_stale_witnesses());

        let (reload, reloads) = mpsc::channel(1);
        spawn_local(files.watch(service.clone(), tls, reloads)?);
        let tracker_rate_limits = (!self.no_rate_limit && service.tracker().is_some())
            .then(|| Arc::new(RateLimits::new(self.tracker_rate_limit)));
        let front = Front {
            service: service.clone(),
            auditor,
            admin_token: self.admin_token.clone(),
            proxies: Proxies::new(&self.trusted_proxy, self.proxy_header),
            allowed_origins: AllowedOrigins::new(&self.allow_origin),
            public_url: self.public_url.clone(),
            gwc_paths: service.policy.own.paths.clone(),
            gwc_counters: fronts::GwcCounters::default(),
            rate_limits: (!self.no_rate_limit).then(|| RateLimits::new(self.rate_limit)),
            tracker_rate_limits: tracker_rate_limits.clone(),
            reload,
        };
        let websockets = service.tracker().map_or(0, |_| self.browsers.tracker_websockets);
        let (connections, websockets) = self.listening.connections(websockets);
        let webtorrent = service.tracker().map(|_| {
            WebTorrent::new(
                service.clone(),
                self.browsers.settings(websockets),
                !self.no_rate_limit,
            )
        });
        let workers = Workers::start(
            self.listening.workers(),
            connections,
            listeners,
            front.into_application(webtorrent),
        )
        .context("cannot start the HTTP workers")?;
        self.serve_udp(&service, datagrams).context("cannot start the UDP host cache")?;
        let udp_tracker = UdpTracker::new(service.clone(), tracker_rate_limits);
        for socket in tracker_sockets {
            udp_tracker
                .serve(socket, self.listening.workers())
                .context("cannot start the UDP tracker")?;
        }
        Ok(Running { service, urls, workers, swarm_file, writers, stop_writers, stop })
    }

    /// Gives the tracker, if it is on, its lists and its saved swarms. Returns where to save them.
    fn prepare_tracker(
        &self,
        service: &Service,
        files: &Files,
    ) -> anyhow::Result<Option<SwarmFile>> {
        let Some(tracker) = service.tracker() else { return Ok(None) };
        tracker.set_filter(files.hash_filter()?);
        let listen = self.listening.first().context("`listen` names no address")?;
        let file = self.tracker_files.claim_state(&self.storage.database, listen)?;
        if let Some(file) = &file {
            load_swarms(file, service, tracker)?;
        }
        Ok(file)
    }

    fn serve_udp(&self, service: &Arc<Service>, sockets: Vec<UdpSocket>) -> std::io::Result<()> {
        let cache = Arc::new(host_cache::HostCache {
            service: service.clone(),
            limits: (!self.no_rate_limit && !sockets.is_empty()).then(host_cache::rate_limits),
            public_address: self.public_address,
            public_url: self.public_url.clone(),
        });
        for socket in sockets {
            cache.clone().serve(socket)?;
        }
        Ok(())
    }

    fn own(&self, listeners: &[Listener], datagrams: &[UdpSocket]) -> std::io::Result<Own> {
        Ok(Own {
            web: listeners.iter().map(Listener::local_addr).collect::<Result<_, _>>()?,
            udp: datagrams.iter().map(UdpSocket::local_addr).collect::<Result<_, _>>()?,
            interfaces: interfaces::addresses(),
            public_address: self.public_address,
            public_url: self.public_url.clone(),
            paths: fronts::gwc_paths(self.public_url.as_ref(), &self.gwc_path),
            mark: Own::new_mark(),
        })
    }

    /// `--public-address`, or else a public address that it listens on.
    fn own_address(&self) -> Option<IpAddr> {
        let mut listening = self.listening.listen.iter().map(SocketAddr::ip);
        self.public_address.or_else(|| listening.find(|ip| Scope::of(*ip) == Scope::Public))
    }

    fn policy(&self, own: Own) -> Policy {
        let (aliases, mut caches): (Vec<_>, Vec<_>) =
            self.cache.iter().cloned().partition(|url| own.has_url(url));
        for url in aliases {
            info!("--cache {url} is this cache itself, and is not listed as another");
        }
        caches.sort();
        caches.dedup();
        let (networks, limits_reports) = (Networks::new(&self.network), !self.no_rate_limit);
        let handshakes_at = self.own_address().filter(|_| !self.no_handshake_rtt);
        Policy { networks, caches, own, limits_reports, handshakes_at, ..self.storage.policy() }
    }
}

impl Running {
    /// Serves until SIGTERM or Ctrl-C, then finishes the requests and commits under way.
    pub async fn until_stopped(mut self) -> anyhow::Result<()> {
        tokio::select! {
            () = &mut self.stop => info!("shutting down"),
            ended = self.writers.join_next() => anyhow::bail!("the database writer ended early: {ended:?}"),
        }
        self.workers.stop().await;
        self.stop_writers.send_replace(());
        // Before the database, which may be away and make a supervisor lose patience.
        let saved = match (&self.swarm_file, self.service.tracker()) {
            (Some(file), Some(tracker)) => save_swarms(file, tracker),
            _ => Ok(()),
        };
        self.writers.join_all().await;
        saved
    }
}
