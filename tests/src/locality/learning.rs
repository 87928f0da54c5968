//! How much nearer do the neighbours get when peers report their round trips?

use std::collections::{BTreeSet, HashSet};
use std::net::IpAddr;

use nearpeer::limits::buckets::Scope;
use nearpeer_wire::api::Rank;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngExt, SeedableRng};
use rayon::prelude::*;

use super::mean;
use super::swarm::{Cache, Lists, Swarm};
use crate::latency::Latencies;
use crate::sim::Host;

/// The numbers of reports after which members' lists are scored.
pub const REPORTS: [usize; 4] = [0, 1, 3, 5];
const MOST_REPORTS: usize = REPORTS[REPORTS.len() - 1];
const REPORTS_BEFORE_NEWCOMERS: usize = 3;
/// The subnets are split into this many parts, each of which comes late in turn.
const FOLDS: usize = 5;

/// What one kind of cache achieves. A score is the share of the gap between a random and the best
/// choice that is closed. A figure is `None` where the hosts are too few to give it.
#[derive(Clone, Debug)]
pub struct Scores {
    /// After each of [`REPORTS`].
    pub members: [Option<f64>; REPORTS.len()],
    /// The same when a tenth of the hosts call from an address far from where they are.
    pub misplaced: [Option<f64>; REPORTS.len()],
    /// The honest hosts' last score when a fifth lie.
    pub among_liars: Option<f64>,
    /// The liars' share of honest hosts' lists, over their share of hosts.
    pub liars_listed: Option<f64>,
    /// The first answer to a host from a new subnet.
    pub newcomers: Option<f64>,
    /// The most listed member's share of all listings in the last round.
    pub busiest: Option<f64>,
}

/// Three kinds of cache on the same hosts.
#[derive(Clone, Debug)]
pub struct Learning {
    /// `rank=geo`.
    pub geography: Scores,
    /// `rank=latency` behind a proxy.
    pub reports: Scores,
    /// `rank=latency` where the cache also times its callers' handshakes.
    pub with_handshake: Scores,
}

impl Learning {
    /// Means over one run for each seed, which also picks the cache's host.
    pub fn measure(data: &Latencies, neighbours: usize, seeds: &[u64]) -> Self {
        let scores = |rank, times_handshakes: bool| {
            let run = |&seed: &u64| {
                let mut rng = StdRng::seed_from_u64(seed);
                let server = rng.random_range(0..data.hosts().len());
                let timing_from = times_handshakes.then_some(server);
                Trial { data, cache: Cache { rank, neighbours, timing_from }, rng }.run()
            };
            Scores::mean(&seeds.par_iter().map(run).collect::<Vec<_>>())
        };
        Self {
            geography: scores(Rank::Geo, false),
            reports: scores(Rank::Latency, false),
            with_handshake: scores(Rank::Latency, true),
        }
    }
}

impl Scores {
    fn mean(runs: &[Self]) -> Self {
        let of = |figure: &dyn Fn(&Self) -> Option<f64>| mean(runs.iter().filter_map(figure));
        Self {
            members: std::array::from_fn(|step| of(&|run| run.members[step])),
            misplaced: std::array::from_fn(|step| of(&|run| run.misplaced[step])),
            among_liars: of(&|run| run.among_liars),
            liars_listed: of(&|run| run.liars_listed),
            newcomers: of(&|run| run.newcomers),
            busiest: of(&|run| run.busiest),
        }
    }
}

/// One run. Its seed gives every kind of cache the same misplaced hosts, liars and newcomers.
struct Trial<'a> {
    data: &'a Latencies,
    cache: Cache,
    rng: StdRng,
}

impl<'a> Trial<'a> {
    fn run(mut self) -> Scores {
        let addresses = self.data.hosts();
        let all: Vec<Host> = (0..addresses.len()).collect();
        let members = self.swarm(addresses, &all).rounds(&all, MOST_REPORTS);
        let wrong_addresses = misplace_a_tenth(self.data, &mut self.rng);
        let misplaced = self.swarm(&wrong_addresses, &all).rounds(&all, MOST_REPORTS);
        let (among_liars, liars_listed) = self.among_liars(&all);
        Scores {
            members: REPORTS.map(|round| self.gap_closed(&members[round], &all)),
            misplaced: REPORTS.map(|round| self.gap_closed(&misplaced[round], &all)),
            among_liars,
            liars_listed,
            newcomers: self.newcomers(&all),
            busiest: busiest_share(&members[MOST_REPORTS], all.len()),
        }
    }

    fn swarm(&mut self, addresses: &[IpAddr], members: &[Host]) -> Swarm<'a> {
        Swarm::new(self.data, self.cache, addresses, members, self.rng.random())
    }

    fn among_liars(&mut self, all: &[Host]) -> (Option<f64>, Option<f64>) {
        let liars: HashSet<_> =
            all.sample(&mut self.rng, (all.len() / 5).max(1)).copied().collect();
        let mut swarm = self.swarm(self.data.hosts(), all);
        swarm.liars.clone_from(&liars);
        let mut lists = swarm.rounds(all, MOST_REPORTS).swap_remove(MOST_REPORTS);
        lists.retain(|(host, _)| !liars.contains(host));
        let listings = lists.iter().flat_map(|(_, listed)| listed);
        let share = mean(listings.map(|peer| f64::from(liars.contains(peer))));
        let fair_share = liars.len() as f64 / all.len() as f64;
        (self.gap_closed(&lists, all), share.map(|share| share / fair_share))
    }

    /// Whole subnets come late, so that no newcomer's twin has prepared the way.
    fn newcomers(&mut self, all: &[Host]) -> Option<f64> {
        let addresses = self.data.hosts();
        let subnet = |host: &Host| Scope::Subnet.key(addresses[*host]);
        let mut subnets = Vec::from_iter(all.iter().map(subnet).collect::<BTreeSet<_>>());
        subnets.shuffle(&mut self.rng);
        mean((0..FOLDS).filter_map(|fold| {
            let late_subnets: HashSet<_> = subnets.iter().skip(fold).step_by(FOLDS).collect();
            let (late, early): (Vec<Host>, Vec<Host>) =
                all.iter().partition(|host| late_subnets.contains(&subnet(host)));
            let mut swarm = self.swarm(addresses, &early);
            swarm.rounds(&early, REPORTS_BEFORE_NEWCOMERS);
            self.gap_closed(&swarm.round(&late), &early)
        }))
    }

    /// For the callers of `lists`, who could have been given any of `members`.
    fn gap_closed(&self, lists: &Lists, members: &[Host]) -> Option<f64> {
        let (mut gained_ms, mut gap_ms) = (0.0, 0.0);
        for (host, listed) in lists {
            let rtt_ms = |peer: &Host| self.data.rtt_ms(*host, *peer).filter(|_| peer != host);
            let Some(given_ms) = mean(listed.iter().filter_map(rtt_ms)) else { continue };
            let mut times: Vec<_> = members.iter().filter_map(rtt_ms).collect();
            times.sort_unstable_by(f64::total_cmp);
            let blind_ms = mean(times.iter().copied())?;
            gained_ms += blind_ms - given_ms;
            gap_ms += blind_ms - mean(times.into_iter().take(self.cache.neighbours))?;
        }
        (gap_ms > 0.0).then(|| gained_ms / gap_ms)
    }
}

/// The hosts' addresses, with a tenth replaced by a free one beside a host of their slowest quarter.
fn misplace_a_tenth(data: &Latencies, rng: &mut impl Rng) -> Vec<IpAddr> {
    let (hosts, mut addresses) = (data.hosts(), data.hosts().to_vec());
    for host in rand::seq::index::sample(rng, hosts.len(), (hosts.len() / 10).max(1)) {
        let others = (0..hosts.len()).filter(|&other| other != host);
        let mut far: Vec<_> =
            others.filter_map(|other| Some((data.rtt_ms(host, other)?, hosts[other]))).collect();
        far.sort_by(|(a, _), (b, _)| b.total_cmp(a));
        let Some(&(_, beside)) = far[..far.len().div_ceil(4)].choose(rng) else { continue };
        let same_subnet = (1..u8::MAX).map(|byte| with_last_byte(beside, byte));
        let free: Vec<_> = same_subnet.filter(|ip| !addresses.contains(ip)).collect();
        addresses[host] = free.choose(rng).copied().unwrap_or(hosts[host]);
    }
    addresses
}

fn with_last_byte(ip: IpAddr, byte: u8) -> IpAddr {
    match ip {
        IpAddr::V4(ip) => IpAddr::V4((ip.to_bits() & !0xff | u32::from(byte)).into()),
        IpAddr::V6(ip) => IpAddr::V6((ip.to_bits() & !0xff | u128::from(byte)).into()),
    }
}

fn busiest_share(lists: &Lists, hosts: usize) -> Option<f64> {
    let mut listings = vec![0_u32; hosts];
    for &peer in lists.iter().flat_map(|(_, listed)| listed) {
        listings[peer] += 1;
    }
    let (most, total) = (*listings.iter().max()?, listings.iter().sum::<u32>());
    (total > 0).then(|| f64::from(most) / f64::from(total))
}
