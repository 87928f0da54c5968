//! Look-up, selection and join, in this process.

use std::{hint::black_box, net::IpAddr, time::Instant};

use anyhow::{Context, Result, ensure};
use nearpeer::{
    directory::{Directory, Limits, Peer, Query},
    swarms::{Announce, Capacity, Event, Kind, Member, Role, Storing, Swarms},
};
use nearpeer_client::{Metric, NetworkName};
use nearpeer_rir::Locator;
use nearpeer_tests::population;
use rand::{SeedableRng, rngs::SmallRng};

const SMALL: usize = 10_000;
const CALLERS: usize = 50_000;
const ROUNDS: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, default_value_t = 1_000_000)]
    peers: usize,
}

fn world(seed: u64) -> impl Iterator<Item = IpAddr> {
    population::addresses(seed).map(IpAddr::from)
}

fn nanoseconds_each(ips: &[IpAddr], work: impl FnMut(&IpAddr)) -> f64 {
    let began = Instant::now();
    ips.iter().for_each(work);
    began.elapsed().as_nanos() as f64 / ips.len() as f64
}

/// A directory, and the nanoseconds that a join took.
fn filled(ips: &[IpAddr]) -> (Directory, f64) {
    let (mut directory, network, mut seen) =
        (Directory::new(Locator::embedded(), usize::MAX), NetworkName::default(), 0);
    let each = nanoseconds_each(ips, |ip| {
        seen += 1;
        let peer = Peer {
            addr: (*ip, 6346).into(),
            metric: Metric::NEUTRAL,
            seen: seen / 100,
            details: None,
        };
        directory.store(&network, peer, &mut Vec::new());
    });
    (directory, each)
}

fn selection(directory: &Directory, callers: &[IpAddr]) -> Result<f64> {
    let (network, mut rng, mut listed) = (NetworkName::default(), SmallRng::seed_from_u64(1), 0);
    let each = nanoseconds_each(callers, |ip| {
        listed += directory.select(&network, &Query::new(*ip), &mut rng).neighbours.len()
    });
    ensure!(listed == 20 * callers.len(), "some answers were short");
    Ok(each)
}

/// Has each caller announce to one swarm, in which a quarter are seeds.
fn announces(swarms: &Swarms, callers: &[IpAddr], want: usize) -> Result<f64> {
    let (mut rng, mut listed, mut total) = (SmallRng::seed_from_u64(1), Vec::new(), 0);
    let each = nanoseconds_each(callers, |ip| {
        let is_seed = matches!(ip, IpAddr::V4(ip) if ip.to_bits() % 4 == 0);
        let announce = Announce {
            kind: Kind::Native,
            hash: [1; 20],
            member: Member { ip: *ip, tag: 6881 },
            role: if is_seed { Role::Seed } else { Role::Leecher },
            event: Event::Update,
            want,
            both_families: false,
            skip: &[],
            handshake: None,
        };
        let _ = swarms.announce(&announce, Storing::At(1), &mut rng, &mut listed);
        total += listed.len();
    });
    ensure!(total == want * callers.len(), "some answers were short");
    Ok(each)
}

/// Nanoseconds for each selection when two threads share the work.
fn selection_on_two_threads(directory: &Directory, callers: &[IpAddr]) -> Result<f64> {
    let (first, second) = callers.split_at(callers.len() / 2);
    let began = Instant::now();
    std::thread::scope(|scope| {
        let other = scope.spawn(|| selection(directory, second));
        selection(directory, first).and(other.join().expect("the selection ran"))
    })?;
    Ok(began.elapsed().as_nanos() as f64 / callers.len() as f64)
}

fn median(mut times: Vec<f64>) -> f64 {
    *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1
}

pub fn run(args: &Args) -> Result<()> {
    let (locator, callers) = (Locator::embedded(), world(2).take(CALLERS).collect::<Vec<_>>());
    let place = |ip: &IpAddr| locator.locate(*ip);
    let mut cells: Vec<_> = callers.iter().filter_map(|ip| place(ip).cell).collect();
    cells.sort();
    let city = cells.chunk_by(PartialEq::eq).max_by_key(|same| same.len()).context("no places")?[0];
    let in_city = |ip: &IpAddr| place(ip).cell == Some(city);
    let far_off = |ip: &IpAddr| place(ip).cell.is_some_and(|cell| cell.distance_km(city) > 10_000);

    let look_up = nanoseconds_each(&world(3).take(1_000_000).collect::<Vec<_>>(), |ip| {
        _ = black_box(place(ip))
    });
    let [(small, small_join), (large, large_join)] =
        [SMALL, args.peers].map(|peers| filled(&world(1).take(peers).collect::<Vec<_>>()));
    let crowd = filled(&world(1).filter(in_city).take(args.peers).collect::<Vec<_>>()).0;
    let (locals, strangers): (Vec<_>, Vec<_>) = (
        world(4).filter(in_city).take(CALLERS).collect(),
        world(5).filter(far_off).take(CALLERS).collect(),
    );
    let clustered = |seed, count| -> Vec<_> {
        population::clustered(seed).map(IpAddr::from).take(count).collect()
    };
    let (providers, customers) = (filled(&clustered(1, args.peers)).0, clustered(2, CALLERS));
    let cases = [
        ("Selection, 10,000 peers", &small, &callers),
        ("Selection", &large, &callers),
        ("Selection, clustered peers and callers", &providers, &customers),
        ("Selection, all peers and callers in one city", &crowd, &locals),
        ("Selection, all peers in one city, callers 10,000 km away", &crowd, &strangers),
    ];
    let swarms = Swarms::new(Locator::embedded(), Capacity::DEFAULT, Limits::DEFAULT);
    let members: Vec<_> = world(1).take(args.peers).collect();
    announces(&swarms, &members, 0)?;
    let (mut times, mut announce_times) = (cases.map(|_| Vec::new()), Vec::new());
    let mut shared_times = Vec::new();
    for _ in 0..ROUNDS {
        shared_times.push(selection_on_two_threads(&large, &callers)?);
        for ((_, directory, callers), times) in cases.iter().zip(&mut times) {
            times.push(selection(directory, callers)?);
        }
        announce_times.push(announces(&swarms, &members[..CALLERS.min(members.len())], 20)?);
    }
    let medians = times.map(median);
    println!(
        "| {} peers | ns | Against 10,000 peers |\n|---|--:|--:|\n| Look-up of an address | {look_up:.0} | |",
        args.peers
    );
    for ((name, ..), time) in cases.iter().zip(medians) {
        println!("| {name} | {time:.0} | {:.2} |", time / medians[0]);
    }
    let shared = median(shared_times);
    println!(
        "| Selection, shared between two threads | {shared:.0} | {:.2} |",
        shared / medians[0]
    );
    let announce = median(announce_times);
    println!(
        "| An announce to one swarm: refresh and selection | {announce:.0} | {:.2} |",
        announce / medians[0]
    );
    println!("| A join, in memory | {large_join:.0} | {:.2} |", large_join / small_join);
    Ok(())
}
