use std::{collections::HashMap, net::SocketAddr};

use nearpeer_rir::Region;
use nearpeer_wire::Metric;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::*;
use crate::history::{Book, PerRegion, Sum, Tally};

const NOW: UnixTime = 1_800_000_000;

fn peers(addrs: impl IntoIterator<Item = String>) -> Vec<Peer> {
    let peer = |addr: String| Peer {
        addr: addr.parse().unwrap(),
        metric: Metric::NEUTRAL,
        seen: NOW,
        details: None,
    };
    addrs.into_iter().map(peer).collect()
}

fn kinds(audit: &Audit) -> Vec<&str> {
    audit.findings.iter().map(|finding| finding.kind.as_str()).collect()
}

#[test]
fn runs_give_the_counts_and_the_index_that_a_map_gives() {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut octet = |most| rng.random_range(1..most);
    let list = peers(
        (0..3000).map(|port| format!("{}.{}.{}.1:{}", octet(9), octet(9), octet(30), port + 1)),
    );
    let mut by_subnet = HashMap::new();
    for peer in &list {
        *by_subnet.entry(peer.addr.ip()).or_insert(0.0) += 1.0 / 3000.0;
    }

    let audit = of_list("list", [list.clone(), list].concat(), &[], &Locator::embedded(), NOW);
    let subnets = audit.concentration.iter().find(|spread| spread.by == "/24").unwrap();
    assert_eq!((audit.peers, subnets.groups), (3000, by_subnet.len() as u64));
    assert!(
        (subnets.hhi - by_subnet.values().map(|share| share * share).sum::<f64>()).abs() < 1e-12
    );
    assert!(
        (subnets.largest[0].share - by_subnet.values().copied().fold(0.0, f64::max)).abs() < 1e-12
    );
    assert_eq!(
        audit.regions.iter().map(|region| region.groups[2].count).sum::<u64>(),
        subnets.groups
    );
}

#[test]
fn the_directory_lists_its_peers_in_address_order_from_any_point() {
    let mut rng = SmallRng::seed_from_u64(2);
    let v4 = (0..900).map(|_| SocketAddr::from((rng.random::<[u8; 4]>(), 1)).to_string());
    let mut list = peers(v4.chain(["[2a01::1]:1", "[2400::1]:1", "[::1]:1"].map(String::from)));
    let (network, mut directory) =
        (NetworkName::default(), Directory::new(Locator::embedded(), 9999));
    for peer in &list {
        directory.store(&network, peer.clone(), &mut Vec::new());
    }
    list.sort_by_key(|peer| peer.addr);
    for skipped in [0usize, 1, 450, 900, 901, 903] {
        let after = skipped.checked_sub(1).map(|index| list[index].addr);
        let listed = directory.peers_after(&network, after).map(|peer| peer.addr);
        assert!(listed.eq(list[skipped..].iter().map(|peer| peer.addr)), "after {skipped}");
    }
}

#[test]
fn a_crowded_subnet_is_reported_once_and_a_lan_not_at_all() {
    let audit = |prefix| {
        of_list(
            "list",
            peers((1..=40).map(|host| format!("{prefix}.{host}:1"))),
            &[],
            &Locator::embedded(),
            NOW,
        )
    };
    assert_eq!(kinds(&audit("8.8.8")), ["crowded_prefix", "no_cache"]);
    assert!(audit("8.8.8").findings[0].text.starts_with("8.8.8.0/24 holds 40 peers"));
    assert_eq!(kinds(&audit("10.0.0")), [""; 0]);
}

#[test]
fn history_shows_a_surge_and_a_region_that_asks_in_vain() {
    let (network, directory) = (NetworkName::default(), Directory::new(Locator::embedded(), 1));
    let counts = Census::new(NOW).finish("net", &network, |lend| lend(&directory));
    let mut tallies = PerRegion::<Tally>::default();
    tallies[Region::Arin as usize].peers = 100;
    tallies[Region::Afrinic as usize][Sum::Requests] = 5;
    let mut book = Book::default();
    for ago in [3600, 900] {
        book.record(&network, NOW - ago, &tallies);
    }
    let audit = |peers| {
        let current =
            Some(Region::ALL.map(|region| [if region == Region::Arin { peers } else { 0 }, 0]));
        let caches = vec![KnownCache { url: String::new(), region: Some(Region::Afrinic) }];
        assemble(
            &counts,
            Context {
                past: Some(Past::of(&book, &network, NOW)),
                caches,
                show_prefixes: false,
                current,
            },
        )
    };
    assert_eq!(kinds(&audit(199)), ["too_few_peers"]);
    assert_eq!(kinds(&audit(200)), ["surge", "too_few_peers"]);
    assert_eq!(
        audit(1).history.unwrap().day.regions[0].requests,
        [Some(5), None, None, Some(5), None]
    );
}
