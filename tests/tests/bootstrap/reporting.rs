//! Round trips on their way to a cache, and the order that comes back.

use std::{
    net::TcpListener,
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
};

use nearpeer_client::{
    Registration,
    routing::{Distance, RoundTrip, choose},
};
use nearpeer_tests::Server;
use serde_json::{Value, json};

use crate::{mock::*, *};

fn updating() -> BootstrapBuilder {
    lan_client().timers(timers(|t| t.update = SOON))
}

fn with_ticket(ticket: Value, peer: &str) -> Act {
    let (you, peers) = (json!({"ip": "127.0.0.1"}), json!([{"addr": peer, "metric": 0.5}]));
    let answer =
        json!({"you": you, "stored": true, "ttl_s": 7200, "peers": peers, "ticket": ticket});
    ok(&answer.to_string())
}

async fn refresh(registration: &mut Registration) -> Vec<Peer> {
    registration.set_data(Some(rand::random::<u64>().to_string().parse().unwrap()));
    registration.refreshed().await.peers
}

/// Joins, measures a listed peer and a stranger, joins again, and returns the last body.
async fn second_join(builder: BootstrapBuilder, cache: &Mock) -> Value {
    let bootstrap = builder.cache(cache.url()).build().unwrap();
    let (_, mut registration) = bootstrap.join(entry(7)).await.unwrap();
    for (addr, ms) in [("127.0.0.5:1", 12), ("127.0.0.6:1", 3), ("127.0.0.5:1", 20)] {
        bootstrap.record_round_trip(addr.parse().unwrap(), Duration::from_millis(ms));
    }
    refresh(&mut registration).await;
    cache.bodies().pop().unwrap()
}

fn has_no_report(body: &Value) -> bool {
    body["port"] == 7 && body.get("ticket").is_none() && body.get("measured").is_none()
}

#[tokio::test]
async fn a_real_cache_puts_a_slow_neighbour_last_and_the_client_keeps_that_order() {
    let folder = tempfile::tempdir().unwrap();
    let sites = folder.path().join("sites.csv");
    let rows = (0..=5).map(|site| format!("127.{site}.0.0/16,50.5,{site}.5,DE\n"));
    std::fs::write(&sites, rows.collect::<String>()).unwrap();
    let server = Server::behind_proxy(&["--allow-private", "--sites", sites.to_str().unwrap()]);
    for site in 1..=5 {
        server.join(&format!("127.{site}.0.1"), 1, 0.5);
    }
    let builder = updating().local_address(ip("127.0.0.2")).cache(url(server.addr()));
    let bootstrap = builder.build().unwrap();
    let (_, mut registration) = bootstrap.join(entry(7)).await.unwrap();
    let best = |peers| addrs(&choose(&Distance::default(), bootstrap.own_ip(), peers, 1));
    assert_eq!(best(registration.candidates().peers), ["127.1.0.1:1"]);

    for (site, ms) in (1..).zip([90, 9, 8, 6, 7]) {
        bootstrap.record_round_trip(([127, site, 0, 1], 1).into(), Duration::from_millis(ms));
    }
    let peers = refresh(&mut registration).await;
    assert_eq!(addrs(&peers), [4, 5, 3, 2, 1].map(|site| format!("127.{site}.0.1:1")));
    assert_eq!(best(peers), ["127.4.0.1:1"]);
}

#[tokio::test]
async fn a_cache_gets_its_ticket_back_with_the_least_rtt_of_its_own_peers() {
    let cache = Mock::always(with_ticket(json!("\"é\n"), "127.0.0.5:1"));
    let body = second_join(updating(), &cache).await;
    assert_eq!(body["ticket"], "\"é\n");
    assert_eq!(body["measured"], json!([{"addr": "127.0.0.5:1", "rtt_ms": 12.0}]));
    assert!(has_no_report(&second_join(updating().report_round_trips(false), &cache).await));
}

#[tokio::test]
async fn a_cache_that_gives_no_usable_ticket_gets_no_report() {
    let bad = [json!(null), json!(7), json!("a".repeat(1025))];
    let bad = bad.map(|ticket| with_ticket(ticket, "127.0.0.5:1"));
    for act in bad.into_iter().chain([answer(&["127.0.0.5:1"], &[])]) {
        let cache = Mock::always(act);
        assert!(has_no_report(&second_join(updating(), &cache).await));
        assert_eq!((cache.count("/join"), cache.count("rank=")), (2, 0));
    }
}

#[tokio::test]
async fn a_join_that_is_too_large_is_sent_again_without_its_report() {
    let requests = AtomicUsize::new(0);
    let cache = Mock::start(move |_| match requests.fetch_add(1, SeqCst) {
        1 => status(413, "", ""),
        _ => with_ticket(json!("ticket"), "127.0.0.5:1"),
    });
    assert!(has_no_report(&second_join(updating(), &cache).await));
    assert_eq!((cache.count("/join"), &cache.bodies()[1]["ticket"]), (3, &json!("ticket")));
}

#[tokio::test]
async fn the_probes_of_the_round_trip_metric_are_reported_by_themselves() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let listed = listener.local_addr().unwrap().to_string();
    let cache = Mock::always(with_ticket(json!("ticket"), &listed));
    let patient = timers(|t| (t.update, t.measure) = (SOON, NEVER));
    let body =
        second_join(lan_client().timers(patient).routing(RoundTrip::default()), &cache).await;
    assert_eq!(body["measured"][0]["addr"], listed);
}
