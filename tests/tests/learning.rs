//! Learning from round trips, on made-up latencies that geography cannot know.

use nearpeer_tests::latency::Latencies;
use nearpeer_tests::locality::learning::Learning;
use nearpeer_tests::sim::Underlay;
use nearpeer_tests::sim::internet::Internet;
use nearpeer_tests::sim::scenario::ctag::{self, Setup};

/// Delays follow distance, but every seventh host has a line that adds 80 ms.
fn with_slow_hosts(hosts: usize) -> Latencies {
    let internet = Internet::generated(hosts, 1);
    let line_ms = |host: usize| if host.is_multiple_of(7) { 80.0 } else { 0.0 };
    Latencies::from_fn(internet.addresses(), |from, to| {
        Some(internet.known_rtt_ms(from, to)? + line_ms(from) + line_ms(to))
    })
}

#[test]
fn learning_beats_geography_for_members_the_misplaced_and_newcomers() {
    let result = Learning::measure(&with_slow_hosts(150), 8, &[1]);
    let (geography, learnt) = (&result.geography, &result.reports);
    for (before, after, least_gain) in [
        (geography.members[3], learnt.members[3], 0.04),
        (geography.misplaced[3], learnt.misplaced[3], 0.1),
        (geography.among_liars, learnt.among_liars, 0.03),
        (geography.newcomers, learnt.newcomers, 0.02),
    ] {
        assert!(after.unwrap() >= before.unwrap() + least_gain, "{result:#?}");
    }
}

#[test]
fn a_tiny_or_empty_matrix_gives_no_score_rather_than_a_wrong_one() {
    for hosts in 1..=4 {
        let addresses = Internet::generated(hosts, 1).addresses().to_vec();
        for rtt_ms in [None, Some(0.0)] {
            let result = Learning::measure(&Latencies::from_fn(&addresses, |_, _| rtt_ms), 1, &[1]);
            assert_eq!(result.with_handshake.members, [None; 4]);
        }
    }
}

#[test]
fn nodes_of_a_cache_that_learns_get_quicker_links_with_no_probe() {
    let internet = Internet::measured(with_slow_hosts(70)).unwrap();
    let [distance, learning] =
        [Setup::DISTANCE, Setup::LEARNING].map(|setup| ctag::run(&internet, &setup, 1));
    let (before, after) = (distance.end.near_rtt_ms, learning.end.near_rtt_ms);
    assert!(after < 0.95 * before, "{after} ms against {before}");
    assert!(learning.stayed_whole() && learning.probes == 0.0, "{learning:?}");
}
