//! What `rank=latency` costs beside `rank=geo`, in this process, before and after every peer reports.

use std::{
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use anyhow::{Result, ensure};
use nearpeer::{
    directory::{Directory, Peer, Query, latency::predicted_ms},
    learning::{Holder, Learner, Outlook, Report},
};
use nearpeer_rir::Locator;
use nearpeer_tests::{memory_mib, population};
use nearpeer_wire::{
    Metric, NetworkName,
    api::{Measurement, Rank},
};
use rand::{SeedableRng, rngs::SmallRng};

const NOW: u32 = 1_000_000;
const CALLERS: usize = 20_000;
const ROUNDS: usize = 15;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, default_value_t = 1_000_000)]
    peers: usize,
    /// The percentage of peers that are slower than their distance suggests
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u64).range(..=100))]
    slow: u64,
}

struct Cache {
    directory: Directory,
    learner: Learner,
    network: NetworkName,
    rng: SmallRng,
}

impl Cache {
    /// Lets `addr` measure an answer and report it.
    fn report(&mut self, addr: SocketAddr, slow_percent: u64) {
        let Self { directory, learner, network, rng } = self;
        // By geography, so that slow peers get their witnesses too.
        let query = Query { rank: Rank::Geo, ..Query::new(addr.ip()) };
        let measured: Vec<_> = (directory.select(network, &query, rng).neighbours.iter())
            .map(|peer| Measurement {
                addr: peer.addr,
                rtt_ms: predicted_ms(peer.distance_km.unwrap_or(0))
                    + slowness_ms(peer.addr, slow_percent),
            })
            .collect();
        let (holder, given) = (Holder { network, addr }, measured.iter().map(|line| line.addr));
        let ticket = &learner.ticket(holder, Outlook::default(), given, NOW, rng);
        let report = Report { holder, ticket, measured: &measured, handshake: None };
        learner.hear(directory, report, NOW, rng);
    }

    fn nanoseconds_each(&mut self, callers: &[IpAddr], rank: Rank) -> Result<f64> {
        let Self { directory, learner, network, rng } = self;
        let (began, outlook, mut listed) = (Instant::now(), Outlook::default(), 0);
        for caller in callers {
            let query = Query { rank, ..Query::new(*caller) };
            listed += learner.select(directory, network, &query, &outlook, rng).neighbours.len();
        }
        ensure!(listed == 20 * callers.len(), "some answers were short");
        Ok(began.elapsed().as_nanos() as f64 / callers.len() as f64)
    }

    /// Prints the middle one of several rounds, in which the two ranks take turns with new callers.
    fn compare(&mut self, case: &str) -> Result<()> {
        let (mut world, mut rounds) = (population::addresses(2).map(IpAddr::from), Vec::new());
        for _ in 0..ROUNDS {
            let mut callers = || world.by_ref().take(CALLERS).collect::<Vec<_>>();
            let geo = self.nanoseconds_each(&callers(), Rank::Geo)?;
            rounds.push((geo, self.nanoseconds_each(&callers(), Rank::Latency)?));
        }
        rounds.sort_by(|a, b| (a.1 / a.0).total_cmp(&(b.1 / b.0)));
        let (geo, latency) = rounds[ROUNDS / 2];
        println!("| {case} | {geo:.0} | {latency:.0} | {:.2} |", latency / geo);
        Ok(())
    }
}

/// From 3 to 42 ms for a fixed `percent` of the peers, and else 0.
fn slowness_ms(peer: SocketAddr, percent: u64) -> f32 {
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(peer);
    if hash % 100 < percent { (3 + hash / 100 % 40) as f32 } else { 0.0 }
}

pub fn run(args: &Args) -> Result<()> {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut cache = Cache {
        directory: Directory::new(Locator::embedded(), usize::MAX),
        learner: Learner::new(b"secret", usize::MAX, None, &mut rng),
        network: NetworkName::default(),
        rng,
    };
    let peers = || population::addresses(1).take(args.peers).map(|ip| SocketAddr::from((ip, 6346)));
    for addr in peers() {
        let peer = Peer { addr, metric: Metric::NEUTRAL, seen: NOW, details: None };
        cache.directory.store(&cache.network, peer, &mut Vec::new());
    }
    println!("| {} peers | `geo`, ns | `latency`, ns | Ratio |\n|---|--:|--:|--:|", args.peers);
    cache.compare("No reports")?;

    let before_mib = memory_mib(std::process::id(), "VmRSS")?;
    for addr in peers() {
        cache.report(addr, args.slow);
    }
    let grown_mib = memory_mib(std::process::id(), "VmRSS")? - before_mib;
    cache.compare(&format!("Every peer has reported, and {}% are slow", args.slow))?;
    let witnessed = cache.learner.witnessed();
    let bytes_each = grown_mib * f64::from(1 << 20) / witnessed as f64;
    println!("\n{witnessed} peers have witnesses, which take {bytes_each:.1} bytes for each.");
    Ok(())
}
