use std::{collections::HashMap, net::IpAddr};

use nearpeer_rir::Am;
use nearpeer_wire::api::Rank;
use proptest::{prelude::*, test_runner::RngSeed};
use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::IndexedRandom};

use super::{index::address::Address, *};

fn net() -> NetworkName {
    "test".parse().unwrap()
}

fn peer(addr: &str, metric: f64, seen: UnixTime) -> Peer {
    Peer { addr: addr.parse().unwrap(), metric: Metric::new(metric).unwrap(), seen, details: None }
}

fn filled(capacity: usize, peers: impl IntoIterator<Item = Peer>) -> (Directory, Vec<String>) {
    let (mut directory, mut dropped) = (Directory::new(Locator::embedded(), capacity), Vec::new());
    for peer in peers {
        directory.store(&net(), peer, &mut dropped);
    }
    (directory, dropped.iter().map(|gone| gone.addr.to_string()).collect())
}

/// Mostly close to an earlier address, so that every AM and every cap comes up.
fn clustered_ip(earlier: &[Peer], spread: f64, rng: &mut SmallRng) -> IpAddr {
    let base = match earlier.choose(rng) {
        Some(peer) if !rng.random_bool(spread) => Address::from(peer.addr.ip()),
        _ if rng.random_bool(0.8) => return IpAddr::from(rng.random::<[u8; 4]>()),
        _ => {
            let top = *[0x2a01u128, 0x2600, 0x2400, 0x2800, 0xfd00].choose(rng).unwrap();
            return Address(top << 112 | rng.random::<u128>() >> 20).ip();
        }
    };
    let level = [Level::Wide, Level::Provider, Level::Provider, Level::Subnet, Level::Host];
    let block = base.block(*level.choose(rng).unwrap());
    Address(rng.random_range(block.first.0..=block.last.0)).ip()
}

fn random_directory(size: usize, spread: f64, rng: &mut SmallRng) -> (Directory, Vec<Peer>) {
    let mut directory = Directory::new(Locator::embedded(), usize::MAX);
    let (mut peers, mut dropped) = (Vec::<Peer>::new(), Vec::new());
    for seen in 0..size as u32 {
        let addr = SocketAddr::new(clustered_ip(&peers, spread, rng), rng.random_range(1..4));
        let metric = Metric::new(rng.random_range(0.001..=1.0)).unwrap();
        let peer = Peer { addr, metric, seen, details: None };
        peers.retain(|other| other.addr != addr);
        peers.push(peer.clone());
        directory.store(&net(), peer, &mut dropped);
        for gone in dropped.drain(..) {
            peers.retain(|peer| peer.addr != gone.addr);
        }
        if rng.random_bool(0.2) {
            let leaver = peers.swap_remove(rng.random_range(0..peers.len()));
            assert!(directory.remove(&net(), leaver.addr));
        }
    }
    (directory, peers)
}

/// Ranks every peer with no index, and checks the answer against that.
fn check_against_brute_force(directory: &Directory, peers: &[Peer], query: &Query, seed: u64) {
    let locator = directory.locator();
    let here = locator.locate(query.caller);
    let nearness = |ip: IpAddr| {
        let there = locator.locate(ip);
        let am = Am::between(query.caller, here.region, ip, there.region).get();
        let assumed = [u32::MAX, 2500, 1000, 0, 0][(am + 1) as usize];
        match query.rank {
            Rank::Geo | Rank::Latency if here.cell.is_some() => {
                (here.distance_km(&there).unwrap_or(assumed), -am)
            }
            Rank::Random => (0, 0),
            _ => (0, -am),
        }
    };
    let is_caller = |addr: SocketAddr| {
        addr.ip() == query.caller
            && (!Scope::of(query.caller).is_local() || query.port == Some(addr.port()))
    };
    let eligible: Vec<SocketAddr> = (peers.iter().map(|peer| peer.addr))
        .filter(|addr| query.family.includes(addr.ip()) && !is_caller(*addr))
        .collect();

    let answer = directory.select(&net(), query, &mut SmallRng::seed_from_u64(seed)).neighbours;
    let chosen: Vec<SocketAddr> = answer.iter().map(|peer| peer.addr).collect();
    assert_eq!(chosen.len(), query.count.min(eligible.len()));
    let left_out: Vec<_> = eligible.iter().filter(|addr| !chosen.contains(addr)).collect();
    assert_eq!(left_out.len() + chosen.len(), eligible.len(), "a stranger or a duplicate");

    for peer in &answer {
        let (ip, there) = (peer.addr.ip(), locator.locate(peer.addr.ip()));
        let am = Am::between(query.caller, here.region, ip, there.region);
        assert_eq!(
            (peer.location, peer.am, peer.distance_km),
            (there, am, here.distance_km(&there))
        );
    }

    let sharing = |among: &[SocketAddr], addr: SocketAddr, level| {
        let block = Address::from(addr.ip()).block(level);
        among.iter().filter(|other| block.contains(other.ip().into())).count()
    };
    let fits = |among: &[SocketAddr], addr: SocketAddr| {
        Scope::of(addr.ip()).is_local()
            || (sharing(among, addr, Level::Subnet) < 2
                && sharing(among, addr, Level::Provider) < 10)
    };
    let gave_way = (0..chosen.len()).any(|index| !fits(&chosen[..index], chosen[index]));
    if gave_way {
        assert!(left_out.iter().all(|addr| !fits(&chosen, **addr)), "a cap gave way too early");
    }

    let near = answer.iter().take_while(|peer| !peer.remote).count();
    assert_eq!(near, (query.count - query.remote).min(chosen.len()));
    assert!(answer[near..].iter().all(|peer| peer.remote));
    if query.rank != Rank::Random {
        let key = |peer: &Neighbour| (nearness(peer.addr.ip()), std::cmp::Reverse(peer.metric));
        assert!(answer[..near].is_sorted_by_key(key));
    }
    if gave_way {
        return;
    }
    for addr in left_out.iter().copied().chain(&chosen[near..]) {
        let own = nearness(addr.ip());
        let ahead = chosen[..near].partition_point(|other| nearness(other.ip()) <= own);
        assert!(ahead == near || !fits(&chosen[..ahead], *addr), "{addr} is nearer and fits");
    }
    let abroad = |ip| locator.locate(ip).region != here.region;
    if chosen[near..].iter().any(|addr| !abroad(addr.ip())) {
        assert!(left_out.iter().all(|addr| !abroad(addr.ip()) || !fits(&chosen, **addr)));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn selection_agrees_with_a_brute_force_ranking(
        size in prop_oneof![1..40usize, 40..1500usize],
        spread in prop_oneof![Just(0.0), Just(0.01), Just(0.3), Just(1.0)],
        seed: u64,
    ) {
        let mut rng = SmallRng::seed_from_u64(seed);
        let (directory, peers) = random_directory(size, spread, &mut rng);
        prop_assert_eq!(directory.total(), peers.len());
        for _ in 0..12 {
            let count = *[1, 8, 20, 100].choose(&mut rng).unwrap();
            let query = Query { handshake: None,
                caller: clustered_ip(&peers, 0.2, &mut rng),
                port: rng.random_bool(0.5).then_some(1),
                count,
                one_per_subnet: false,
                remote: rng.random_range(0..=count / 4),
                rank: *[Rank::Geo, Rank::Latency, Rank::Am, Rank::Random].choose(&mut rng).unwrap(),
                family: *[Family::Ipv4, Family::Ipv6, Family::Any].choose(&mut rng).unwrap(),
            };
            check_against_brute_force(&directory, &peers, &query, seed);
        }
    }
}

#[test]
fn equally_near_peers_are_drawn_in_proportion_to_their_metric() {
    for size in [20u32, 2000] {
        let metric = |n: u32| if n.is_multiple_of(2) { 0.9 } else { 0.3 };
        let peers = (0..size).map(|n| peer(&format!("10.{}.{}.1:1", n / 8, n % 8), metric(n), 0));
        let (directory, _) = filled(usize::MAX, peers);
        let query = Query::new("192.168.0.1".parse().unwrap()).count(1);
        let mut rng = SmallRng::seed_from_u64(3);
        let mut draws = HashMap::new();
        for _ in 0..8000 {
            let first = directory.select(&net(), &query, &mut rng).neighbours.remove(0);
            *draws.entry((first.metric.get() > 0.5, first.addr)).or_insert(0) += 1;
        }
        let good: u32 = draws.iter().filter(|((good, _), _)| *good).map(|(_, n)| n).sum();
        assert!((5800..6200).contains(&good), "{good} of 8000 with {size} peers");
        assert!(draws.len() > size as usize * 8 / 10, "a crowd lands on few peers");
    }
}

#[test]
fn an_address_keeps_its_four_freshest_ports() {
    let (directory, dropped) = filled(99, (1..=6).map(|n| peer(&format!("8.8.8.8:{n}"), 0.5, n)));
    assert_eq!((directory.total(), dropped), (4, vec!["8.8.8.8:1".into(), "8.8.8.8:2".into()]));
    let one_customer = (1..=6).map(|n| peer(&format!("[2a01:4f8::{n}]:1"), 0.5, n));
    assert_eq!(filled(99, one_customer).0.total(), 4);
}

#[test]
fn a_public_subnet_is_capped_and_a_private_one_is_not() {
    let crowd = |prefix: &'static str| {
        (0..600).map(move |n| peer(&format!("{prefix}.{}:{}", n / 3, 1 + n % 3), 0.5, 7))
    };
    assert_eq!(filled(9999, crowd("8.8.8")).0.total(), 256);
    assert_eq!(filled(9999, crowd("10.0.0")).0.total(), 600);
}

#[test]
fn a_full_directory_with_no_crowd_evicts_the_stalest_and_a_newcomer_wins_a_tie() {
    let peers =
        [("9.0.0.1:1", 5), ("8.0.0.1:1", 6), ("7.0.0.1:1", 6), ("6.0.0.1:1", 6), ("5.0.0.1:1", 1)];
    let (directory, dropped) = filled(2, peers.map(|(addr, seen)| peer(addr, 0.5, seen)));
    assert_eq!(dropped, ["9.0.0.1:1", "7.0.0.1:1", "5.0.0.1:1"]);
    assert_eq!(directory.total(), 2);
}

#[test]
fn a_refresh_outlives_expiry_and_an_older_report_does_not_undo_it() {
    let peers = [("8.0.0.1:1", 10), ("9.0.0.1:1", 10), ("8.0.0.1:1", 30), ("8.0.0.1:1", 5)];
    let (mut directory, _) = filled(9, peers.map(|(addr, seen)| peer(addr, 0.5, seen)));
    let mut dropped = Vec::new();
    assert!(directory.expire(20, 100, &mut dropped));
    assert_eq!(dropped.len(), 1);
    assert!(directory.contains(&net(), "8.0.0.1:1".parse().unwrap()));
    assert!(directory.expire(31, 100, &mut dropped));
    assert_eq!(directory.networks().len(), 0);
}

#[test]
fn private_peers_are_not_capped_in_an_answer() {
    let sites: [fn(u32, u32) -> String; 3] = [
        |site, n| format!("10.{site}.0.{n}:1"),
        |site, n| format!("100.{}.0.{n}:1", 64 + site),
        |site, n| format!("[fd00:{site}::{n}]:1"),
    ];
    for addr in sites {
        let peers = (0..200).map(|n| peer(&addr(n % 2, 1 + n / 2), 0.5, 0));
        let (directory, _) = filled(999, peers);
        let caller = addr(0, 200).parse::<SocketAddr>().unwrap().ip();
        for one_per_subnet in [false, true] {
            let query = Query { remote: 0, one_per_subnet, ..Query::new(caller) };
            let answer = directory.select(&net(), &query, &mut SmallRng::seed_from_u64(1));
            assert_eq!(answer.neighbours.iter().filter(|peer| peer.am.get() == 3).count(), 20);
        }
    }
}

#[test]
fn a_caller_that_keeps_one_peer_of_a_public_subnet_gets_no_more() {
    let peers = (0..30).map(|n| peer(&format!("141.20.{}.{n}:1", n % 3), 0.5, 0));
    let (directory, _) = filled(99, peers);
    let query = Query { one_per_subnet: true, ..Query::new("141.20.0.99".parse().unwrap()) };
    let answer = directory.select(&net(), &query, &mut SmallRng::seed_from_u64(1));
    assert_eq!(answer.neighbours.len(), 3);
}

/// Peers in 300 providers, some of them in the wide prefixes of the floods below.
fn scattered() -> Vec<Peer> {
    let addr = |n: u32| match n {
        0..240 => format!("{}.{n}.1.1:1", 20 + n % 60),
        240..243 => format!("[2a01:{:x}::1]:1", 0x8000 + 100 * n),
        _ => format!("[{:x}:{n:x}::1]:1", 0x2400 + n % 20),
    };
    (0..300).map(|n| peer(&addr(n), 0.5, 1)).collect()
}

#[test]
fn a_flood_makes_room_at_its_own_cost_whatever_its_shape() {
    let floods: [fn(u32) -> String; 7] = [
        |n| format!("[2a01:4f8:{:x}:{:x}::1]:1", n / 200, n % 200),
        |n| format!("[2a01:4f8:{n:x}::1]:1"),
        |n| format!("[2a01:{n:x}::1]:1"),
        |n| format!("20.0.{}.{}:1", 8 + n % 200, n / 200),
        |n| format!("141.{}.{}.1:1", n % 256, n / 256),
        |n| format!("{}.{}.{}.1:1", 144 + n % 4, n / 4 % 256, n / 1024),
        |n| format!("10.0.0.1:{}", 1 + n),
    ];
    for (flood, networks) in floods.into_iter().flat_map(|flood| [(flood, 1), (flood, 12)]) {
        let (mut directory, _) = filled(1000, scattered());
        for n in 0..1200 {
            let network = format!("net{}", n % networks).parse().unwrap();
            let peer = peer(&flood(n), 0.5, 2 + n / 100);
            directory.store(&network, peer.clone(), &mut Vec::new());
            assert!(directory.contains(&network, peer.addr));
        }
        // They get in even if their reports are older than the flood's.
        let newcomers: Vec<_> =
            (0..50).map(|n| peer(&format!("{}.{n}.1.1:1", 200 + n % 20), 0.5, 1)).collect();
        for peer in &newcomers {
            directory.store(&net(), peer.clone(), &mut Vec::new());
        }
        let honest = scattered().into_iter().chain(newcomers);
        let lost = honest.filter(|peer| !directory.contains(&net(), peer.addr)).count();
        assert_eq!((lost, directory.total()), (0, 1000), "{} in {networks} networks", flood(1));
    }
}

#[test]
fn a_directory_that_was_loaded_again_evicts_the_same_peers() {
    let mut rng = SmallRng::seed_from_u64(5);
    let (_, peers) = random_directory(3000, 0.1, &mut rng);
    let (earlier, later) = peers.split_at(peers.len() / 2);
    let (mut running, _) = filled(500, earlier.iter().cloned());
    let mut loaded = running.regrouped(Locator::embedded());
    let [by_running, by_loaded] = [&mut running, &mut loaded].map(|directory| {
        let mut dropped = Vec::new();
        for peer in later {
            directory.store(&net(), peer.clone(), &mut dropped);
        }
        dropped
    });
    assert_eq!(by_running.len(), later.len());
    assert_eq!(by_running, by_loaded);
}
