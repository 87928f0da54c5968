//! The simulator's engine, and the overlay's targets on a few seeds.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use nearpeer_overlay::{Method, Role};
use nearpeer_tests::data_folder;
use nearpeer_tests::latency::Latencies;
use nearpeer_tests::sim::internet::Internet;
use nearpeer_tests::sim::manet::{HOSTS, Manet, Mobility};
use nearpeer_tests::sim::scenario::cross_layer::{self, System};
use nearpeer_tests::sim::scenario::ctag::{self, Setup};
use nearpeer_tests::sim::scenario::saoibd::{self, Joining};
use nearpeer_tests::sim::scenario::{item, shipped, zp2p};
use nearpeer_tests::sim::{Host, Kind, Sim, Underlay};
use nearpeer_wire::api::Rank;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

const HOP: Duration = Duration::from_millis(10);

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Every packet takes [`HOP`], or the given share is lost and the rest take random times.
struct Lan {
    addresses: Vec<IpAddr>,
    loss: f64,
    rng: StdRng,
}

fn lan(hosts: u8, loss: f64) -> Sim<Lan> {
    let addresses = (1..=hosts).map(|host| Ipv4Addr::new(10, 0, 0, host).into()).collect();
    Sim::new(Lan { addresses, loss, rng: StdRng::seed_from_u64(1) }, 1)
}

impl Underlay for Lan {
    fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    fn carry(&mut self, _from: Host, _to: Host, _bytes: usize) -> Option<Duration> {
        let delay = if self.loss > 0.0 { HOP * self.rng.random_range(1..20) } else { HOP };
        (!self.rng.random_bool(self.loss)).then_some(delay)
    }
}

/// Node 0 is linked to 1, 1 to 2, and so on.
fn chain(nodes: u8, loss: f64) -> Sim<Lan> {
    let mut sim = lan(nodes, loss);
    let edges: Vec<_> = (1..usize::from(nodes)).map(|host| (host - 1, host)).collect();
    for host in 0..nodes.into() {
        let mut config = sim.plain_config(Role::Ultrapeer);
        config.links = edges.iter().filter(|(a, b)| [a, b].contains(&&host)).count();
        (config.remote_links, config.revise) = (0, false);
        sim.join(host, config, vec![item(host)]);
    }
    sim.pin_graph(&edges);
    sim.run_until(seconds(60));
    let built: Vec<_> =
        sim.graph().edges.iter().map(|e| (e.from.min(e.to), e.from.max(e.to))).collect();
    assert_eq!(built, edges);
    sim
}

fn join(sim: &mut Sim<Lan>, hosts: std::ops::Range<Host>) {
    for host in hosts {
        sim.join(host, sim.plain_config(Role::Ultrapeer), vec![item(host)]);
        sim.run_until(sim.now() + seconds(1));
    }
}

#[test]
fn a_search_along_a_chain_takes_the_time_and_messages_that_it_must() {
    let mut sim = chain(5, 0.0);
    sim.take_traffic();
    sim.search(0, &item(4).name).unwrap();
    sim.run_until(seconds(61));
    assert_eq!(sim.searches()[0].response, Some(8 * HOP));
    let traffic = sim.take_traffic();
    assert_eq!([Kind::Query, Kind::Hit].map(|kind| traffic.of(kind).messages), [4, 4]);
    // A header, two bytes of flags, the text and its terminator.
    assert_eq!(traffic.of(Kind::Query).bytes, 4 * (23 + 2 + 10 + 1));
}

#[test]
fn connections_deliver_everything_despite_loss_and_jitter() {
    let mut sim = chain(4, 0.1);
    for _ in 0..20 {
        sim.search(0, &item(3).name).unwrap();
    }
    sim.run_until(seconds(120));
    let times: Vec<_> = sim.searches().iter().map(|search| search.response.unwrap()).collect();
    assert!(times.is_sorted(), "answers overtook each other: {times:?}");
    assert!(times[19] > seconds(1), "nothing was resent");
}

#[test]
fn a_goodbye_is_noticed_at_once_and_a_crash_only_by_silence() {
    let mut sim = chain(3, 0.0);
    let links = |sim: &Sim<Lan>| sim.node(1).unwrap().links().count();
    sim.leave(0);
    sim.crash(2);
    sim.run_until(seconds(61));
    assert_eq!(links(&sim), 1);
    sim.run_until(seconds(200));
    assert_eq!(links(&sim), 0);
}

#[test]
fn the_overlay_heals_after_crashes_and_takes_the_hosts_back() {
    let mut sim = lan(30, 0.0);
    sim.add_caches(&[29], Rank::Geo);
    join(&mut sim, 0..30);
    (0..10).for_each(|host| sim.crash(host));
    sim.run_until(seconds(240));
    assert_eq!((sim.graph().nodes.len(), sim.graph().pieces()), (20, 1));
    for host in 10..30 {
        let links: Vec<_> = sim.node(host).unwrap().links().map(|(_, link)| link.addr).collect();
        assert!(links.len() >= 7, "host {host} has only {links:?}");
        assert!(links.iter().all(|&addr| sim.host_at(addr) >= Some(10)), "{links:?}");
    }
    join(&mut sim, 0..10);
    sim.run_until(seconds(300));
    assert_eq!((sim.graph().nodes.len(), sim.graph().pieces()), (30, 1));
}

#[test]
fn nodes_with_no_cache_stay_apart() {
    let mut sim = lan(3, 0.0);
    join(&mut sim, 0..3);
    assert_eq!(sim.graph().pieces(), 3);
}

#[test]
fn a_radio_path_costs_time_by_the_hop_and_energy_on_the_way() {
    let mut manet = Manet::new(Mobility { top_speed: 1.0, pause: seconds(300) }, 1);
    let [near, far] =
        [1, 4].map(|hops| (0..HOSTS).find(|&to| manet.hops(0, to) == Some(hops)).unwrap());
    let one_hop = manet.carry(0, near, 176).unwrap();
    assert_eq!(one_hop, Duration::from_millis(2));
    assert!((manet.traffic_j(0) - 0.002 * (0.66 - 0.035)).abs() < 1e-9);
    assert!((manet.traffic_j(near) - 0.002 * (0.395 - 0.035)).abs() < 1e-9);
    assert_eq!(manet.traffic_j(far), 0.0);
    assert_eq!(manet.carry(0, far, 176), Some(4 * one_hop));
}

#[test]
fn a_seed_fixes_the_run() {
    // As text, since a mean of nothing is not a number, which is unequal to itself.
    let internet = Internet::generated(60, 1);
    let wired = |seed| format!("{:?}", ctag::run(&internet, &Setup::ROUND_TRIP, seed));
    assert_eq!(wired(1), wired(1));
    assert_ne!(wired(1), wired(2));
    let mobility = Mobility { top_speed: 20.0, pause: seconds(30) };
    let radio = |seed| cross_layer::run(System::Revising, mobility, seed);
    assert_eq!(radio(1), radio(1));
    assert_ne!(radio(1), radio(2));
}

#[test]
fn on_measured_latencies_links_are_short_and_the_overlay_is_whole() {
    let Some(folder) = data_folder() else { return };
    let data = Latencies::read(&folder.join("atlas-hosts.csv"), &folder.join("atlas-rtt.csv"));
    let internet = Internet::measured(data.unwrap()).unwrap();
    let setups = [Setup::RANDOM, Setup::DISTANCE, Setup::ROUND_TRIP];
    let outcomes: Vec<_> = setups.par_iter().map(|setup| ctag::run(&internet, setup, 1)).collect();
    // One seed strays from the means of docs/background/evaluation.md by about a point.
    for (outcome, most) in outcomes.iter().zip([1.0, 0.255, 0.147]) {
        let share = outcome.end.near_rtt_ms / outcomes[0].end.near_rtt_ms;
        assert!(share <= most, "{share:.3} of random, not {most}");
        assert!(outcome.stayed_whole(), "{:?}", outcome.history);
        assert!(outcome.success >= 99.5, "{}% found", outcome.success);
    }
}

#[test]
fn the_shipped_settings_find_and_reach_nearly_everything_at_a_low_cost() {
    let outcome = shipped::run(&shipped::Setup::of(500), 1);
    assert!(outcome.answers.len() > 300 && outcome.success() >= 99.5, "{}", outcome.success());
    assert!(outcome.two_stage.coverage >= 99.9, "{:?}", outcome.two_stage);
    assert!(outcome.median_domain() >= 25, "{:?}", outcome.domain_sizes);
    // The first stage floods, and in so small a network that is most of a query's messages.
    assert!(outcome.redundancy() <= 60.0, "{}", outcome.redundancy());
    assert!(outcome.rate() <= 1000.0, "{} B/s", outcome.rate());
}

#[test]
fn equally_near_nodes_do_not_form_a_chain() {
    let addresses = (1..=130).map(|host| Ipv4Addr::new(10, host, 0, 1).into()).collect();
    let mut sim = Sim::new(Lan { addresses, loss: 0.0, rng: StdRng::seed_from_u64(1) }, 1);
    sim.add_caches(&[0], Rank::Geo);
    join(&mut sim, 0..130);
    let hops = sim.trace(0, "absent", Method::Flood, 2 * HOP);
    assert_eq!(hops.iter().take(4).map(|hop| hop.first).sum::<u64>(), 129, "{hops:?}");
}

#[test]
fn in_a_manet_both_metrics_answer_nearly_every_search_without_swaps() {
    let success = |(seed, top_speed)| {
        let mobility = Mobility { top_speed, pause: seconds(60) };
        cross_layer::run(System::BothMetrics, mobility, seed).success
    };
    let runs = [(1, 1.0), (2, 1.0), (3, 20.0), (4, 20.0)];
    let mean = runs.into_par_iter().map(success).sum::<f64>() / runs.len() as f64;
    assert!(mean >= 95.0, "{mean}");
}

#[test]
fn digests_find_as_much_as_floods_for_a_third_of_the_bytes_of_full_lists() {
    let systems = [zp2p::System::Gnutella, zp2p::System::FullLists(3), zp2p::System::Digests];
    let [floods, lists, digests] =
        systems.map(|system| zp2p::run(&zp2p::Setup { system, nodes: 500, sessions: 100 }, 1));
    assert!(digests.success >= floods.success - 3.0, "{digests:?} {floods:?}");
    assert!(digests.total_rate <= lists.total_rate / 3.0, "{digests:?} {lists:?}");
    // Half of what Gnutella sends at 10,000 nodes, where a zone is little larger than here.
    assert!(digests.total_rate <= 350.0, "{digests:?}");
}

#[test]
fn a_traced_flood_crosses_every_link_that_it_must() {
    let mut sim = lan(20, 0.0);
    sim.add_caches(&[0], Rank::Random);
    join(&mut sim, 0..20);
    sim.run_until(seconds(120));
    let hops = sim.trace(3, "absent", Method::Flood, 2 * HOP);
    assert_eq!(hops[0].first, sim.node(3).unwrap().links().count() as u64);
    assert_eq!(hops.iter().map(|hop| hop.first).sum::<u64>(), 19);
    // A link outside the tree of first arrivals carries a copy each way.
    let spare_links = sim.graph().edges.len() as u64 - 19;
    assert_eq!(hops.iter().map(|hop| hop.redundant).sum::<u64>(), 2 * spare_links);
}

#[test]
fn domains_save_messages_and_a_shorter_ttl_only_cuts_the_last_hops() {
    let setup = saoibd::Setup::random(Joining::Nearest(20));
    let [long, short] = [16, 5].map(|ttl| saoibd::run(300, &saoibd::Setup { ttl, ..setup }, 1));
    assert_eq!(long.domain_sizes.iter().sum::<usize>(), 300);
    assert_eq!(long.super_nodes, long.domain_sizes.len());
    assert!(long.two_stage.coverage(16) >= 99.9, "{long:?}");
    assert!(long.two_stage.redundant(16) < long.flood.redundant(16));
    assert_eq!(long.flood.redundant(5), short.flood.redundant(10));
    assert_eq!(long.two_stage.coverage(5), short.two_stage.coverage(10));
}

#[test]
fn after_churn_zone_tables_match_the_graph_and_a_bordercast_finds_more() {
    let setup = zp2p::Setup { system: zp2p::System::FullLists(2), nodes: 80, sessions: 30 };
    let outcome = zp2p::run(&setup, 1);
    assert!((2.0..4.0).contains(&outcome.degree), "{outcome:?}");
    assert!((outcome.zone - outcome.within[0].nodes).abs() < 1e-9, "{outcome:?}");
    assert!(0.0 < outcome.in_zone && outcome.in_zone < outcome.success, "{outcome:?}");
    assert!(0.0 < outcome.search_rate && outcome.search_rate < outcome.total_rate);
}

#[test]
fn an_advertised_item_takes_at_least_its_name_and_hash() {
    assert!((26.0..64.0).contains(&zp2p::bytes_an_item()), "{}", zp2p::bytes_an_item());
}
