//! One cache and its peers, in this process: the server's learner, and the client's reports.

use std::collections::{HashMap, HashSet};
use std::f64::consts::TAU;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use nearpeer::directory::latency::Handshake;
use nearpeer::directory::{Directory, Peer, Query};
use nearpeer::learning::{Holder, Learner, Outlook, Report};
use nearpeer_overlay::caches::Reports;
use nearpeer_rir::Locator;
use nearpeer_wire::api::{Family, Rank};
use nearpeer_wire::{Metric, NetworkName};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::latency::Latencies;
use crate::sim::Host;

const PORT: u16 = 6346;
/// Nothing ages here, so any time will do.
const NOW: u32 = 1_000_000;
/// Each measurement is slower than the matrix by a log-normal jitter, as on Wi-Fi.
const JITTER_MEDIAN_MS: f64 = 2.5;
const JITTER_SIGMA: f64 = 1.25;
/// A liar claims this for every other liar.
const PRAISE_MS: f64 = 1.0;
/// It adds this much for the honest peers among the first few of its list.
const SLANDER_MS: f64 = 100.0;
const SLANDERED: usize = 3;

/// Each caller, with the hosts that it was given.
pub(super) type Lists = Vec<(Host, Vec<Host>)>;

/// How the cache answers.
#[derive(Clone, Copy)]
pub(super) struct Cache {
    pub rank: Rank,
    pub neighbours: usize,
    /// Where it runs, if it times its callers' handshakes.
    pub timing_from: Option<Host>,
}

pub(super) struct Swarm<'a> {
    data: &'a Latencies,
    cache: Cache,
    network: NetworkName,
    directory: Directory,
    learner: Learner,
    addrs: Vec<SocketAddr>,
    hosts: HashMap<SocketAddr, Host>,
    reports: Vec<Reports<()>>,
    pub liars: HashSet<Host>,
    rng: StdRng,
}

impl<'a> Swarm<'a> {
    /// `addresses` are where the hosts call from. The `members` are listed from the start.
    pub fn new(
        data: &'a Latencies,
        cache: Cache,
        addresses: &[IpAddr],
        members: &[Host],
        seed: u64,
    ) -> Self {
        let (network, mut rng) = (NetworkName::default(), StdRng::seed_from_u64(seed));
        let addrs: Vec<_> = addresses.iter().map(|&ip| SocketAddr::new(ip, PORT)).collect();
        let mut directory = Directory::new(Locator::embedded(), usize::MAX);
        for &host in members {
            let peer =
                Peer { addr: addrs[host], metric: Metric::NEUTRAL, seen: NOW, details: None };
            directory.store(&network, peer, &mut Vec::new());
        }
        Self {
            learner: Learner::new(b"locality", addrs.len(), None, &mut rng),
            hosts: addrs.iter().copied().zip(0..).collect(),
            reports: addrs.iter().map(|_| Reports::default()).collect(),
            liars: HashSet::new(),
            data,
            cache,
            network,
            directory,
            addrs,
            rng,
        }
    }

    /// Each of `callers` joins with its report, in a random order, and measures its answer.
    pub fn round(&mut self, callers: &[Host]) -> Lists {
        let mut callers = callers.to_vec();
        callers.shuffle(&mut self.rng);
        callers.into_iter().map(|host| (host, self.join(host))).collect()
    }

    /// The lists of the first round, which has no reports, and of so many more.
    pub fn rounds(&mut self, callers: &[Host], reports: usize) -> Vec<Lists> {
        (0..=reports).map(|_| self.round(callers)).collect()
    }

    fn join(&mut self, host: Host) -> Vec<Host> {
        let (addr, handshake) = (self.addrs[host], self.handshake(host));
        let Self { cache, network, directory, learner, rng, .. } = self;
        let holder = Holder { network, addr };
        let outlook = self.reports[host].report(&()).map_or_else(Outlook::default, |sent| {
            let (ticket, measured) = (&sent.ticket, &sent.measured);
            learner.hear(directory, Report { holder, ticket, measured, handshake }, NOW, rng)
        });
        let query = Query {
            port: Some(PORT),
            count: cache.neighbours,
            remote: 0,
            rank: cache.rank,
            family: Family::Any,
            handshake,
            ..Query::new(addr.ip())
        };
        let found = learner.select(directory, network, &query, &outlook, rng).neighbours;
        let given: Vec<_> = found.iter().map(|peer| peer.addr).collect();
        let listed: Vec<_> = given.iter().map(|addr| self.hosts[addr]).collect();
        if cache.rank == Rank::Latency {
            let ticket = learner.ticket(holder, outlook, given.iter().copied(), NOW, rng);
            if self.liars.contains(&host) {
                self.reports[host].forget(&());
            }
            self.reports[host].handle_answer((), addr.ip(), Some(&ticket), given);
            self.measure(host, &listed);
        }
        listed
    }

    fn measure(&mut self, host: Host, listed: &[Host]) {
        for (position, &peer) in listed.iter().enumerate() {
            let Some(mut ms) = self.sample_ms(host, peer) else { continue };
            if self.liars.contains(&host) && self.liars.contains(&peer) {
                ms = PRAISE_MS;
            } else if self.liars.contains(&host) && position < SLANDERED {
                ms += SLANDER_MS;
            }
            let rtt = Duration::try_from_secs_f64(ms / 1000.0).unwrap_or(Duration::MAX);
            self.reports[host].record(self.addrs[peer], rtt);
        }
    }

    fn handshake(&mut self, caller: Host) -> Option<Handshake> {
        let server = self.cache.timing_from?;
        let cache = self.directory.locator().locate(self.data.hosts()[server]);
        Some(Handshake { cache, rtt_ms: self.sample_ms(server, caller)? as f32 })
    }

    fn sample_ms(&mut self, from: Host, to: Host) -> Option<f64> {
        // The Box-Muller transform.
        let radius = (-2.0 * (1.0 - self.rng.random::<f64>()).ln()).sqrt();
        let normal = radius * (TAU * self.rng.random::<f64>()).cos();
        Some(self.data.rtt_ms(from, to)? + JITTER_MEDIAN_MS * (JITTER_SIGMA * normal).exp())
    }
}
