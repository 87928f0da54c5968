//! The application's data in an entry.

use nearpeer_tests::{Request, Server, eventually};
use serde_json::json;

use crate::support::*;

fn data_bytes(server: &Server) -> usize {
    let metrics = server.get("/metrics").send().text;
    let value = metrics.lines().find_map(|line| line.strip_prefix("nearpeer_data_bytes "));
    value.expect("the gauge").parse().expect("a number")
}

#[test]
fn it_is_repeated_as_given_also_after_a_crash() {
    let mut server = Server::behind_proxy(&[]);
    let stored = server.store_awkward_data();
    assert_eq!(server.data_by_addr(), stored);
    server.restart();
    assert_eq!(server.data_by_addr(), stored);
    assert_eq!(data_bytes(&server), stored.values().map(String::len).sum::<usize>());
}

#[test]
fn every_join_states_the_whole_entry() {
    let server = Server::behind_proxy(&[]);
    server.join_with_data(MUNICH, "first");
    server.join_with_data(MUNICH, "second");
    assert_eq!(server.peers(BERLIN, "")[0]["data"], "second");
    assert_eq!(server.join(MUNICH, 1, 0.5).get("data_bytes"), None);
    assert_eq!(server.peers(BERLIN, "")[0].get("data"), None);

    server.join_with_data(MUNICH, "third");
    server.get(&format!("/?client=TEST&version=1&ip={MUNICH}:1")).forwarded_for(MUNICH).send();
    assert_eq!(server.peers(BERLIN, "")[0].get("data"), None);
    assert_eq!(data_bytes(&server), 0);
}

#[test]
fn bad_data_is_refused_with_its_cause_and_changes_nothing() {
    let server = Server::behind_proxy(&[]);
    server.join_with_data(MUNICH, "kept");
    for (data, cause) in [(json!("é".repeat(257)), "514 bytes"), (json!({"a": 1}), "a string")] {
        let join = Request::join(server.addr(), "gnutella", &json!({"port": 1, "data": data}));
        let response = join.forwarded_for(MUNICH).send();
        assert_eq!(response.status, 400);
        assert!(response.text.contains("data") && response.text.contains(cause), "{response:?}");
    }
    assert_eq!(server.peers(BERLIN, "")[0]["data"], "kept");
}

#[test]
fn only_peers_and_the_admin_see_it() {
    let server = Server::behind_proxy(&["--admin-token=sesame"]);
    server.join_with_data(MUNICH, "walrus");
    let get = |target: &str| server.get(target).forwarded_for(BERLIN);
    for target in [
        "/",
        "/metrics",
        "/v1/networks/gnutella/audit",
        "/?client=TEST&version=1&hostfile=1",
        "/?client=TEST&version=1&get=1&net=gnutella&getvendors=1&getclusters=1",
    ] {
        let response = get(target).send();
        assert!(response.status == 200 && !response.text.contains("walrus"), "{target}");
    }
    assert!(!server.log().contains("walrus"));
    let admin = get("/v1/admin/networks/gnutella/peers").header("Authorization", "Bearer sesame");
    assert_eq!(admin.send().ok_json()["peers"][0]["details"]["data"], "walrus");
}

#[test]
fn an_answer_stays_within_128_kib_at_the_cost_of_the_longest_data() {
    let server = Server::behind_proxy(&[]);
    let (plain, escaped) = ("a".repeat(512), "\0".repeat(512));
    let join = |n: usize, data: &str| server.join_with_data(&format!("11.{n}.0.1"), data);
    for n in 0..100 {
        join(n, &plain);
    }
    assert_eq!(server.data_by_addr().len(), 100);
    for n in 0..60 {
        join(n, &escaped);
    }
    let length = server.get(&format!("{PEERS}?count=100")).forwarded_for(MUNICH).send().text.len();
    assert!((124 * 1024..=128 * 1024).contains(&length), "{length}");
    assert_eq!(server.data_by_addr().values().filter(|data| **data == plain).count(), 40);
}

#[test]
fn at_the_limit_only_growth_is_refused_until_there_is_room_again() {
    let server = Server::behind_proxy(&["--data-capacity=10"]);
    let stores = |ip, data| server.join_with_data(ip, data)["stored"] == true;
    assert!(stores(MUNICH, "123456") && stores(BERLIN, "1234"));
    let refused = server.join_with_data(TOKYO, "1");
    assert_not_stored(&refused, "--data-capacity");
    assert_eq!(refused.get("data_bytes"), None);
    assert!(!stores(BERLIN, "12345"));
    assert_eq!(server.data_by_addr()[&format!("{BERLIN}:1")], "1234");

    store(&server, [LISBON]);
    assert!(stores(MUNICH, "654321"), "a refresh needs no room");
    assert!(stores(MUNICH, "12345") && stores(TOKYO, "1"));
    server.request("DELETE", &format!("{PEERS}/1")).forwarded_for(BERLIN).send();
    assert!(stores(STANFORD, "1234"));
    assert_eq!(data_bytes(&server), 10);
}

#[test]
fn joins_at_one_moment_do_not_pass_the_limit_together() {
    let server = &Server::behind_proxy(&["--data-capacity=10"]);
    std::thread::scope(|scope| {
        for n in 0..24 {
            scope.spawn(move || server.join_with_data(&format!("11.{n}.0.1"), "12"));
        }
    });
    assert_eq!(server.data_by_addr().len(), 5);
}

#[test]
fn one_provider_cannot_take_all_the_room() {
    let server = Server::behind_proxy(&["--data-capacity=1KiB"]);
    let data = "a".repeat(400);
    assert_eq!(server.join_with_data("11.1.1.1", &data)["stored"], true);
    assert_not_stored(&server.join_with_data("11.1.2.1", &data), "/16 (IPv6 /32) is at its limit");
    assert_eq!(server.join_with_data(MUNICH, &data)["stored"], true);
}

#[test]
fn expiry_and_eviction_give_room_back() {
    let server = Server::behind_proxy(&["--capacity=1", "--peer-ttl=2s"]);
    server.join_with_data(MUNICH, "12345");
    server.join_with_data(BERLIN, "123");
    assert!(data_bytes(&server) <= 3);
    eventually("the data has expired", || data_bytes(&server) == 0);
}

#[test]
fn a_start_with_a_lower_limit_loses_nothing() {
    let mut first = Server::behind_proxy(&[]);
    first.join_with_data(MUNICH, "12345");
    first.kill();
    let database = format!("--database={}", first.database());
    let second = Server::behind_proxy(&[&database, "--data-capacity=2"]);
    assert_eq!(second.peers(BERLIN, "")[0]["data"], "12345");
    eventually("it warns", || second.log().contains("over --data-capacity"));
    assert_eq!(second.join_with_data(MUNICH, "12345")["stored"], true);
    assert_not_stored(&second.join_with_data(BERLIN, "1"), "--data-capacity");
}
