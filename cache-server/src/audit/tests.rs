use std::{
    collections::{HashMap, HashSet},
    net::{IpAddr, SocketAddr},
};

use nearpeer_rir::{Provider, Region, Source};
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

/// Audits peers of which only the addresses are known.
fn audit_of(peers: Vec<Peer>, locator: &Locator) -> Audit {
    let known = Known { time: false, metric: false };
    of_list("list", peers.into_iter().map(|peer| (peer, known)).collect(), &[], locator, NOW)
}

/// An address 11.A.B.x belongs to AS 256 A + B, and any other to none.
fn with_providers() -> Locator {
    Locator::embedded().with_providers(Source::new("test", "", ""), |ip| match ip {
        IpAddr::V4(ip) if ip.octets()[0] == 11 => {
            Some(Provider::new((ip.to_bits() >> 8) & 0xffff, "Host"))
        }
        _ => None,
    })
}

/// Peers at providers of these sizes, and some at none.
fn audit_of_providers(sizes: &[u16], unknown: u16) -> Audit {
    let known = (1..).zip(sizes).flat_map(|(asn, size): (u16, _)| {
        (0..*size).map(move |port| format!("11.{}.{}.1:{}", asn / 256, asn % 256, port + 2))
    });
    let unknown = (0..unknown).map(|port| format!("240.0.0.1:{}", port + 2));
    audit_of(peers(known.chain(unknown)), &with_providers())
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

    let audit = audit_of([list.clone(), list].concat(), &Locator::embedded());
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
        audit_of(peers((1..=40).map(|host| format!("{prefix}.{host}:1"))), &Locator::embedded())
    };
    assert_eq!(kinds(&audit("8.8.8")), ["crowded_prefix"]);
    assert!(audit("8.8.8").findings[0].text.starts_with("8.8.8.0/24 holds 40 peers"));
    assert_eq!(kinds(&audit("10.0.0")), [""; 0]);
}

#[test]
fn history_shows_a_surge_and_a_region_that_asks_in_vain() {
    let (network, directory) = (NetworkName::default(), Directory::new(Locator::embedded(), 1));
    let providers = ProviderCensus::new(directory.locator());
    let counts = Census::new(NOW).finish("net", &network, providers, |lend| lend(&directory));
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

#[test]
fn a_third_and_a_half_are_of_all_peers_and_the_unknown_is_no_group() {
    let fewest = |sizes: &[u16], unknown| {
        let spread = audit_of_providers(sizes, unknown).concentration.pop().unwrap();
        assert_eq!((spread.by.as_str(), spread.groups), ("provider", sizes.len() as u64));
        (spread.groups_for_third, spread.groups_for_half)
    };
    assert_eq!(fewest(&[2, 4, 2, 2, 2], 0), (Some(1), Some(2)));
    assert_eq!(fewest(&[2, 4, 2, 2, 2], 1), (Some(2), Some(3)));
    assert_eq!(fewest(&[2, 2], 8), (Some(2), None));
    assert_eq!(fewest(&[], 8), (None, None));
    assert!(audit_of_providers(&[], 8).concentration[..2].iter().all(|spread| spread.groups == 0));
}

#[test]
fn providers_beyond_the_list_are_summed_and_still_count_towards_a_half() {
    let audit = audit_of_providers(&[1; 2100], 6);
    let totals = audit.provider_totals.unwrap();
    assert_eq!(audit.providers.len(), 1000);
    assert_eq!([totals.count, totals.other_peers, totals.unknown_peers], [2100, 1100, 6]);
    assert_eq!(audit.concentration.last().unwrap().groups_for_half, Some(1053));
}

#[test]
fn one_provider_with_a_third_or_three_with_half_are_a_finding() {
    let finding = |sizes: &[u16], unknown| {
        let findings = audit_of_providers(sizes, unknown).findings;
        findings.into_iter().find(|found| found.kind == "large_provider").map(|found| found.text)
    };
    let one = finding(&[10], 20).unwrap();
    assert!(one.starts_with("33.3% of the peers are at one provider, AS1 Host."), "{one}");
    assert_eq!(finding(&[10], 21), None);
    assert!(finding(&[10, 10, 10], 30).unwrap().contains("only 3 providers"));
    assert_eq!(finding(&[10, 10, 10], 31), None);
}

#[test]
fn only_none_is_no_percent_and_only_all_is_a_hundred() {
    let shares = [0, 1, 5000, 9999, 10_000].map(|part| wording::share(part, 10_000));
    assert_eq!(shares, ["0.0%", "<0.1%", "50.0%", ">99.9%", "100.0%"]);
}

#[test]
fn changes_are_the_differences_of_two_sets_however_they_are_grouped() {
    let (mut rng, locator) = (SmallRng::seed_from_u64(3), with_providers());
    for size in [0, 1, 40, 4000] {
        let mut addr = || {
            let first = [11, 11, 41, 193][rng.random_range(0..4)];
            let ip = [first, rng.random_range(0..8), rng.random(), 1];
            SocketAddr::from((ip, rng.random_range(2..4)))
        };
        let [old, new] = [size, 2000].map(|n| (0..n).map(|_| addr()).collect::<HashSet<_>>());
        let [came, went] = [&new - &old, &old - &new].map(|only| only.len() as u64);
        let expected = report::Turnover { came, went, stayed: (&old & &new).len() as u64 };

        let found = changes::between("old", Vec::from_iter(old), Vec::from_iter(new), &locator);
        let by_provider = found.providers.iter().map(|group| group.peers);
        let sums = [
            Some(found.total),
            report::Turnover::sum(found.regions.iter().map(|group| group.peers)),
            report::Turnover::sum(found.countries.iter().map(|group| group.peers)),
            report::Turnover::sum(by_provider.chain(found.other_providers)),
        ];
        assert_eq!(sums, [Some(expected); 4], "{size}");
        assert_eq!(found.other_providers.is_some(), size == 4000);
    }
}

#[test]
fn an_audit_without_the_later_fields_is_still_read() {
    let mut json = serde_json::to_value(audit_of_providers(&[3], 0)).unwrap();
    for field in ["source", "unplaced", "providers", "provider_totals", "changes"] {
        json.as_object_mut().unwrap().remove(field).unwrap();
    }
    let spreads = json["concentration"].as_array_mut().unwrap();
    spreads.pop();
    for spread in spreads {
        spread.as_object_mut().unwrap().retain(|field, _| !field.starts_with("groups_for"));
    }
    let text = text::render(&serde_json::from_value(json).unwrap());
    assert!(text.starts_with("list: 3 peers") && text.contains("--asn"), "{text}");
}
