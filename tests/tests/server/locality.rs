//! The point of it all: near peers really are near.

use nearpeer_tests::data_folder;
use nearpeer_tests::latency::Latencies;
use nearpeer_tests::locality::Locality;

#[test]
fn the_rankings_close_the_latency_gap_between_real_hosts() {
    let Some(folder) = data_folder() else { return };
    let data = Latencies::read(&folder.join("atlas-hosts.csv"), &folder.join("atlas-rtt.csv"));
    let result = Locality::measure(&data.unwrap(), 8, 2).unwrap();
    assert!(result.gap_closed(result.geo_ms) >= 0.82, "{result:?}");
    assert!(result.gap_closed(result.am_ms) >= 0.27, "{result:?}");
    assert!(result.gap_closed(result.random_ms).abs() < 0.1, "{result:?}");
}
