//! `nearpeer serve`.

use std::{
    io::Write,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    num::NonZeroUsize,
    pin::Pin,
    sync::Arc,
};

use anyhow::Context;
use clap::Args;
use ipnet::IpNet;
use nearpeer_client::{CacheUrl, program::stop};
use nearpeer_rir::Scope;
use tokio::{
    sync::watch,
    task::{JoinSet, spawn_local},
};
use tracing::info;

use super::settings::{AddressData, Storage};
use crate::{
    audit::Auditor,
    http::{self, AdminToken, Front, Proxies, Workers},
    prefixes::parse_prefix,
    service::{NetworkChoice, Networks, Policy, Recorder, Service},
};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Serving")]
pub struct Serve {
    /// Where to take HTTP connections; repeatable
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: Vec<SocketAddr>,
    /// A network to serve, or '*' for any; repeatable
    #[arg(long, value_name = "NAME", default_values = ["gnutella", "gnutella2"])]
    network: Vec<NetworkChoice>,
    /// This cache's own URL in lists [default: from the request's Host]
    #[arg(long, value_name = "URL")]
    public_url: Option<CacheUrl>,
    /// This cache's own address, so that the audit knows its region [default: a public --listen]
    #[arg(long, value_name = "IP")]
    public_address: Option<IpAddr>,
    /// The bearer token that shows prefixes in the audit; better set in the variable or the file
    #[arg(long, value_name = "TOKEN")]
    admin_token: Option<AdminToken>,
    /// A further path that answers GWebCache, such as /skulls.php; repeatable
    #[arg(long, value_name = "PATH", value_parser = url_path)]
    gwc_path: Vec<String>,
    /// Another cache to list; repeatable
    #[arg(long, value_name = "URL")]
    cache: Vec<CacheUrl>,
    /// A proxy whose forwarding header is believed; repeatable
    #[arg(long, value_name = "CIDR", value_parser = parse_prefix)]
    trusted_proxy: Vec<IpNet>,
    /// Answer every request, however many an address sends: for benchmarks and tests
    #[arg(long)]
    no_rate_limit: bool,
    /// Threads that serve HTTP [default: one a core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    workers: Option<u16>,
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

/// A server that is taking requests.
pub struct Running {
    pub service: Arc<Service>,
    pub addresses: Vec<SocketAddr>,
    workers: Workers,
    /// The tasks that write to the database, and that finish their work when told to stop.
    writers: JoinSet<()>,
    stop_writers: watch::Sender<()>,
    stop: Pin<Box<dyn Future<Output = ()>>>,
}

impl Serve {
    pub async fn run(self) -> anyhow::Result<()> {
        let server = self.start().await?;
        let peers = server.service.state().directory.total();
        info!(peers, database = %self.storage.database, "nearpeer {} is ready", env!("CARGO_PKG_VERSION"));
        for address in &server.addresses {
            // A closed stdout is no reason to stop serving.
            let _ = writeln!(std::io::stdout(), "listening on http://{address}");
        }
        server.until_stopped().await
    }

    pub async fn start(&self) -> anyhow::Result<Running> {
        let bind = |addr: &SocketAddr| {
            http::bind(*addr).with_context(|| format!("cannot listen on {addr}"))
        };
        let listeners = self.listen.iter().map(bind).collect::<anyhow::Result<Vec<_>>>()?;
        anyhow::ensure!(!listeners.is_empty(), "`listen` names no address");
        anyhow::ensure!(!self.network.is_empty(), "`network` names no network");
        let addresses = listeners.iter().map(|l| l.local_addr()).collect::<Result<_, _>>()?;

        let locator = self.address_data.locator()?;
        // The tables unpack on first use, which should not be in a request.
        locator.locate(Ipv4Addr::new(1, 0, 0, 0).into());
        locator.locate(Ipv6Addr::new(0x2a00, 0, 0, 0, 0, 0, 0, 0).into());
        let store = self.storage.open().await?;
        let history_store = store.sibling();
        let unreadable = || format!("cannot read the database {}", self.storage.database);
        let (service, writer) =
            Service::start(store, locator, self.policy()).await.with_context(unreadable)?;
        let recorder =
            Recorder::start(service.clone(), history_store).await.with_context(unreadable)?;
        let (stop_writers, mut writers) = (watch::Sender::new(()), JoinSet::new());
        let stopped = || {
            let mut stop = stop_writers.subscribe();
            async move { _ = stop.changed().await }
        };
        writers.spawn_local(writer.run(stopped()));
        writers.spawn_local(recorder.run(stopped()));
        let listening =
            self.listen.iter().map(SocketAddr::ip).find(|ip| Scope::of(*ip) == Scope::Public);
        let auditor = Auditor::new(
            service.clone(),
            self.public_url.clone(),
            self.public_address.or(listening),
        );
        spawn_local(auditor.clone().keep_up());

        let stop = Box::pin(stop::requested()?);
        let proxies = Proxies::new(&self.trusted_proxy);
        let front = Front::new(
            service.clone(),
            auditor,
            self.admin_token.clone(),
            proxies,
            self.public_url.clone(),
            &self.gwc_path,
        );
        let cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let workers =
            Workers::start(self.workers.map_or_else(cores, usize::from), listeners, front)
                .context("cannot start the HTTP workers")?;
        Ok(Running { service, addresses, workers, writers, stop_writers, stop })
    }

    fn policy(&self) -> Policy {
        let mut caches = self.cache.clone();
        caches.sort();
        caches.dedup();
        Policy { networks: Networks::new(&self.network), caches, ..self.storage.policy() }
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
        self.writers.join_all().await;
        Ok(())
    }
}
