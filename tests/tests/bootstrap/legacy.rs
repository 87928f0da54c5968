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

#[tokio::test]
async fn periods_are_kept_across_restarts_and_the_last_list_stands_in() {
    for (stated, lists) in [("I|access|period|1800", 1), ("", 1), ("I|access|period|0", 3)] {
        let cache = Mock::start(move |line| match line {
            _ if line.contains("/v1/") => status(404, "", ""),
            _ if line.contains("update=1") => ok("I|update|OK"),
            _ => ok(&format!("H|82.0.0.1:7|9\n{stated}")),
        });
        let state = tempfile::tempdir().unwrap();
        let builder = client().cache(cache.url()).state_dir(state.path());
        for (port, stored) in [(7, true), (7, true), (8, false)] {
            let bootstrap = builder.clone().public_address(ip("81.2.3.4")).build().unwrap();
            let (peers, registration) = bootstrap.join(entry(port)).await.unwrap();
            assert_eq!(addrs(&peers), ["82.0.0.1:7"]);
            assert_eq!(registration.candidates().stored, stored);
        }
        let counts = (cache.count("/v1/"), cache.count("get=1"), cache.count("update=1"));
        assert_eq!(counts, (lists, lists, 1), "{stated}");
    }
}

#[tokio::test]
async fn a_cache_that_turns_us_away_is_left_alone() {
    for (refusal, requests) in [
        (ok("ERROR: Client returned too early"), 2),
        (ok("I|WARNING|You came back too early"), 2),
        (status(429, "", ""), 2),
        (status(503, "Retry-After: 600\r\n", ""), 1),
    ] {
        let (cache, state) = (Mock::always(refusal), tempfile::tempdir().unwrap());
        let builder = client().cache(cache.url()).state_dir(state.path());
        only_cause(builder.clone()).await;
        assert!(only_cause(builder).await.to_string().contains("not asked again"));
        assert_eq!(cache.count("HTTP"), requests);
    }
}

#[tokio::test]
async fn another_cache_is_asked_while_the_first_rests() {
    let caches = ["82.0.0.1:7", "83.0.0.1:7"].map(|host| spec_2(vec![host.into()], ""));
    let bootstrap = client().caches(caches.iter().map(Mock::url)).build().unwrap();
    assert_ne!(bootstrap.ask().await.unwrap().peers, bootstrap.ask().await.unwrap().peers);
}

#[tokio::test]
async fn a_slow_update_does_not_hold_the_hosts_back() {
    let cache = Mock::start(|line| match line {
        _ if line.contains("/v1/") => status(404, "", ""),
        _ if line.contains("update=1") => Act::Silent,
        _ => ok("H|82.0.0.1:7|9"),
    });
    let timers = timers(|timers| (timers.verdict, timers.request) = (SOON, NEVER));
    let builder = client().cache(cache.url()).public_address(ip("81.2.3.4")).timers(timers);
    let bootstrap = builder.build().unwrap();
    let joined = tokio::time::timeout(Duration::from_secs(60), bootstrap.join(entry(7))).await;
    let (peers, registration) = joined.unwrap().unwrap();
    assert_eq!(addrs(&peers), ["82.0.0.1:7"]);
    assert!(!registration.candidates().stored);
    registration.leave().await;
}

#[tokio::test]
async fn an_address_from_an_earlier_run_is_not_submitted() {
    let state = tempfile::tempdir().unwrap();
    let saved = r#"{"version": 1, "own_ip": "81.2.3.4", "peers": [], "caches": []}"#;
    std::fs::write(state.path().join("hosts-gnutella.json"), saved).unwrap();
    let cache = Mock::always(ok("H|82.0.0.1:7|9"));
    let bootstrap = client().cache(cache.url()).state_dir(state.path()).build().unwrap();
    let (peers, _registration) = bootstrap.join(entry(7)).await.unwrap();
    assert_eq!((peers.len(), cache.count("update=1")), (1, 0));
}
