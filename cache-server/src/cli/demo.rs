//! `nearpeer demo`: a throwaway cache full of made-up peers.

use std::net::{IpAddr, SocketAddr};

use anyhow::Context;
use clap::{Args, FromArgMatches};
use nearpeer_cli_support::console::announce;
use nearpeer_rir::{Country, Locator, Region, Scope};
use nearpeer_wire::{Metric, NetworkName};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::serve::Serve;
use crate::{
    clock,
    directory::{Details, Peer, Query},
    fronts::dashboard,
    service::Service,
    store::{Change, DatabaseUrl, Store},
};

const PEERS: usize = 5000;
const SHOWN: usize = 6;

#[derive(Args, Debug)]
pub struct Demo {
    /// The loopback port to listen on [default: any free one]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    port: u16,
}

impl Demo {
    pub async fn run(self) -> anyhow::Result<()> {
        let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
        let database = DatabaseUrl::Sqlite(folder.path().join("demo.db"));
        let network: NetworkName = "gnutella".parse()?;
        let (locator, mut rng) = (Locator::embedded(), SmallRng::seed_from_u64(1));
        let peers = std::iter::repeat_with(|| made_up_peer(&locator, &mut rng));
        let changes: Vec<_> =
            peers.take(PEERS).map(|peer| Change::Peer(network.clone(), peer)).collect();
        let mut store = Store::open(&database).await?;
        store.merge(&changes, clock::now()).await?;
        store.close().await;

        // Parsed apart from the real command line, so that no NEARPEER_* variable reaches it.
        let flags = [
            "demo".to_owned(),
            format!("--listen=127.0.0.1:{}", self.port),
            format!("--database={database}"),
            "--trusted-proxy=127.0.0.1".to_owned(),
            "--peer-ttl=1d".to_owned(),
        ];
        let matches =
            Serve::augment_args(clap::Command::new("demo")).try_get_matches_from(flags)?;
        let server = Serve::from_arg_matches(&matches)?.start().await?;

        announce(&format!(
            "A throwaway cache with {PEERS} made-up peers. Their addresses are random, and never called."
        ));
        let callers = [Region::Ripencc, Region::Lacnic, Region::Apnic].map(|region| {
            loop {
                let ip = made_up_address(&locator, &mut rng);
                if locator.locate(ip).region == region {
                    break ip;
                }
            }
        });
        for caller in &callers {
            show_answer(&server.service, &network, *caller);
        }
        let (url, caller) = (&server.urls[0], callers[0]);
        announce("\nAsk as any address:");
        announce(&format!(
            "  curl -H 'X-Forwarded-For: {caller}' '{url}/v1/networks/gnutella/peers?count=3'"
        ));
        announce(&format!(
            "  curl -H 'X-Forwarded-For: {caller}' '{url}/?get=1&client=TEST&version=1'"
        ));
        announce("\nThe dashboard draws such answers on a map, for any address or place.");
        announce(&format!("Ctrl-C stops the demo and deletes its data. Dashboard: {url}/"));
        server.until_stopped().await
    }
}

fn made_up_address(locator: &Locator, rng: &mut SmallRng) -> IpAddr {
    loop {
        let ip = IpAddr::from(rng.random::<[u8; 4]>());
        if Scope::of(ip) == Scope::Public && locator.locate(ip).cell.is_some() {
            return ip;
        }
    }
}

fn made_up_peer(locator: &Locator, rng: &mut SmallRng) -> Peer {
    Peer {
        addr: SocketAddr::new(made_up_address(locator, rng), 6346),
        metric: Metric::from_steps(rng.random_range(10..=100) * 100).unwrap_or(Metric::NEUTRAL),
        seen: clock::now().saturating_sub(rng.random_range(0..3600)),
        details: Details { client: Some(dashboard::DEMO_CLIENT.into()), ..Details::default() }
            .shared(),
    }
}

fn show_answer(service: &Service, network: &NetworkName, caller: IpAddr) {
    let country = |country: Option<Country>| country.map_or("--".to_owned(), |c| c.to_string());
    let query = Query::new(caller).count(SHOWN);
    let directory = &service.state().directory;
    let answer = directory.select(network, &query, &mut rand::rng());
    announce(&format!(
        "\n{caller} ({}, {}) asks and gets:",
        country(answer.location.country),
        answer.location.region
    ));
    for peer in &answer.neighbours {
        announce(&format!(
            "  {:<21}  {}  {:<7}  {:>6} km  AM {:>2}  metric {:.2}{}",
            peer.addr,
            country(peer.location.country),
            peer.location.region.as_str(),
            peer.distance_km.unwrap_or_default(),
            peer.am.get(),
            peer.metric.get(),
            if peer.remote { "  remote: keeps the overlay in one piece" } else { "" },
        ));
    }
    let random = directory.select(network, &query.count(100).at_random(), &mut rand::rng());
    let total: u32 = random.neighbours.iter().filter_map(|peer| peer.distance_km).sum();
    announce(&format!(
        "  A cache that picks at random averages {} km.",
        total as usize / random.neighbours.len().max(1)
    ));
}
