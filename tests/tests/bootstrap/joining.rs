//! Against the real server.

use std::net::TcpListener;

use nearpeer_client::routing::RoundTrip;
use nearpeer_tests::Server;

use crate::*;

fn server(flags: &[&str]) -> Server {
    Server::behind_proxy(&[&["--allow-private"], flags].concat())
}

fn at(source: &str, server: &Server) -> BootstrapBuilder {
    let builder = client().allow_private(true).local_address(ip(source)).cache(url(server.addr()));
    builder.timers(timers(|t| t.update = SOON))
}

#[tokio::test]
async fn peers_find_each_other_and_leave() {
    let server = server(&[]);
    let first = at("127.0.0.2", &server).build().unwrap();
    // Spawning shows that the future is `Send`.
    let joined = tokio::spawn(async move { first.join(entry(7)).await });
    let (nobody, first) = joined.await.unwrap().unwrap();
    assert!(nobody.is_empty() && first.candidates().stored);

    let bootstrap = at("127.0.0.3", &server).build().unwrap();
    assert_eq!(addrs(&bootstrap.neighbours().await.unwrap()), ["127.0.0.2:7"]);
    assert_eq!((server.count("gnutella"), bootstrap.own_ip()), (1, Some(ip("127.0.0.3"))));
    let (_, second) = bootstrap.join(entry(7)).await.unwrap();
    first.leave().await;
    assert_eq!(server.count("gnutella"), 1);
    drop(second);
    eventually("the dropped entry is gone", || server.count("gnutella") == 0).await;
}

#[tokio::test]
async fn an_entry_is_refreshed_and_moves_when_its_cache_dies() {
    let mut servers = [server(&["--peer-ttl", "4s"]), server(&["--peer-ttl", "4s"])];
    let bootstrap = at("127.0.0.2", &servers[0]).cache(url(servers[1].addr())).build().unwrap();
    // With a peer to list, the first cache asked is enough.
    servers.iter().for_each(|server| drop(server.join("127.0.0.9", 1, 1.0)));
    let (_, mut registration) = bootstrap.join(entry(7)).await.unwrap();
    let home = registration.candidates().cache;
    let home = usize::from(home.as_str() == url(servers[1].addr()));
    servers[home].kill();
    let refreshed = registration.refreshed().await;
    assert!(refreshed.stored);
    assert_eq!(refreshed.cache.as_str(), url(servers[1 - home].addr()));
    let listed = || servers[1 - home].peers("127.0.0.9", "");
    eventually("it is listed", || listed().iter().any(|peer| peer["addr"] == "127.0.0.2:7")).await;
}

#[tokio::test]
async fn updates_reach_the_cache_and_metric_0_unlists() {
    let server = server(&[]);
    let bootstrap = at("127.0.0.2", &server).build().unwrap();
    let (_, registration) = bootstrap.join(Entry::new(7, Metric::ZERO)).await.unwrap();
    assert_eq!(server.count("gnutella"), 0);
    let listed = |key: &str, value: f64| matches!(&server.peers("127.0.0.9", "")[..], [peer] if peer[key].as_f64() == Some(value));
    registration.update(entry(7));
    eventually("it is listed", || listed("metric", 1.0)).await;
    let mut moved = entry(8);
    moved.zone_radius = Some(3);
    registration.update(moved);
    eventually("only the new port is listed", || listed("zone_radius", 3.0)).await;
    registration.update(Entry::new(8, Metric::ZERO));
    eventually("it is unlisted", || server.count("gnutella") == 0).await;
}

#[tokio::test]
async fn a_burst_of_updates_is_one_request() {
    let cache = mock::Mock::always(mock::answer(&[], &[]));
    let builder = client().cache(cache.url()).timers(timers(|t| t.update = SOON));
    let (_, mut registration) = builder.build().unwrap().join(entry(7)).await.unwrap();
    for step in 1..50 {
        registration.update(Entry::new(7, Metric::new(f64::from(step) / 50.0).unwrap()));
    }
    registration.refreshed().await;
    registration.leave().await;
    assert_eq!((cache.count("POST"), cache.count("DELETE")), (2, 1));
}

#[tokio::test]
async fn a_script_url_finds_the_api_and_a_wrong_network_is_named() {
    let server = server(&[]);
    server.join("81.2.3.4", 1, 0.9);
    let script = client().cache(url(server.addr()) + "gwc.php").build().unwrap();
    assert_eq!(script.neighbours().await.unwrap()[0].metric.get(), 0.9);
    let cause = only_cause(Bootstrap::builder("other").cache(url(server.addr()))).await;
    assert!(matches!(&cause, Cause::Refused(why) if why.contains("network")), "{cause}");
}

#[tokio::test]
async fn measuring_prefers_peers_that_answer() {
    let server = server(&[]);
    let live = TcpListener::bind("127.0.0.3:0").unwrap();
    let (_socket, dead) = mock::dead();
    server.join("127.0.0.3", live.local_addr().unwrap().port(), 0.1);
    server.join("127.0.0.3", dead.port(), 1.0);
    let builder = at("127.0.0.2", &server).routing(RoundTrip::default()).links(1);
    let bootstrap = builder.timers(timers(|t| t.measure = NEVER)).build().unwrap();
    let peers = bootstrap.neighbours().await.unwrap();
    assert!(peers[0].addr == live.local_addr().unwrap() && peers[0].rtt.is_some(), "{peers:?}");
}
