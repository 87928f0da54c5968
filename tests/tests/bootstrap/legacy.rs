//! GWebCaches without the JSON API.

use nearpeer_client::routing::Adjacency;

use crate::{mock::*, *};

fn spec_2(hosts: Vec<String>, verdict: &'static str) -> Mock {
    Mock::start(move |line| match line {
        _ if line.contains("/v1/") => status(404, "", "<html>Not found</html>"),
        _ if line.contains("update=1") => ok(verdict),
        _ => {
            let lines: String = hosts.iter().map(|host| format!("h|{host}|9\n")).collect();
            status(200, "X-Remote-IP: 81.2.3.4\r\n", &(lines + "i|nothing"))
        }
    })
}

#[tokio::test]
async fn a_random_list_is_ranked_and_capped_by_the_client() {
    let hosts = (10..50).flat_map(|n| [format!("200.{n}.0.1:1"), format!("81.2.3.{n}:1")]);
    let cache = spec_2(hosts.chain((10..20).map(|n| format!("81.{n}.0.1:1"))).collect(), "");
    let bootstrap = client().cache(cache.url()).routing(Adjacency::default()).build().unwrap();
    let peers = bootstrap.neighbours().await.unwrap();
    let near = addrs(&peers[..7]);
    assert!(near.iter().all(|addr| addr.starts_with("81.")), "{near:?}");
    assert_eq!(near.iter().filter(|addr| addr.starts_with("81.2.3.")).count(), 2, "{near:?}");
    assert!(near[0].starts_with("81.2.3.") && peers[7].remote);
    assert_eq!(bootstrap.own_ip(), Some(ip("81.2.3.4")));
}

#[tokio::test]
async fn joining_sends_one_update_an_hour_whatever_the_verdict() {
    for (verdict, stored) in [("I|update|OK", true), ("I|update|OK|WARNING|Rejected IP", false)] {
        let cache = spec_2(vec!["81.2.3.4:7".into(), "82.0.0.1:7".into()], verdict);
        let bootstrap = client().cache(cache.url()).build().unwrap();
        for _ in 0..2 {
            let (peers, registration) = bootstrap.join(entry(7)).await.unwrap();
            assert_eq!(addrs(&peers), ["82.0.0.1:7"]);
            assert_eq!(registration.candidates().stored, stored);
            registration.leave().await;
        }
        assert_eq!((cache.count("ip=81.2.3.4%3A7"), cache.count("/v1/")), (1, 1));
    }
}

#[tokio::test]
async fn spec_1_serves_gnutella_alone() {
    let cache = Mock::start(|line| match line {
        _ if line.contains("hostfile=1") => ok("127.0.0.2:1\r\n"),
        _ if line.contains("urlfile=1") => ok(""),
        _ if line.contains("ip=127.0.0.5%3A7") => ok("OK\r\n"),
        _ => ok("ERROR: no such command"),
    });
    let builder = client().cache(cache.url()).allow_private(true).local_address(ip("127.0.0.5"));
    let (peers, registration) = builder.build().unwrap().join(entry(7)).await.unwrap();
    assert_eq!(addrs(&peers), ["127.0.0.2:1"]);
    assert!(registration.candidates().stored);
    let other = Bootstrap::builder("other").cache(cache.url());
    assert_eq!(only_cause(other).await, Cause::Refused("no such command".into()));
}
