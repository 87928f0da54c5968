//! What a cache's words can make the client dial.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use crate::{mock::*, *};

/// Names `other` in its first answer, and fails from then on.
fn introducer(other: String) -> Mock {
    let asked = AtomicUsize::new(0);
    Mock::start(move |_| match asked.fetch_add(1, Ordering::Relaxed) {
        0 => answer(&[], &[&other]),
        _ => status(500, "", ""),
    })
}

#[tokio::test]
async fn only_public_peers_are_handed_on_unless_private_ones_are_allowed() {
    let private = ["10.0.0.1:1", "127.0.0.1:1", "[::ffff:192.168.0.1]:1", "[fe80::1]:1"];
    let never = ["0.0.0.0:1", "224.0.0.1:1", "81.2.3.4:0"];
    let cache = Mock::always(answer(&[&["81.2.3.4:1"], &private[..], &never].concat(), &[]));
    assert_eq!(ask(client().cache(cache.url())).await, ["81.2.3.4:1"]);
    assert_eq!(ask(client().cache(cache.url()).allow_private(true)).await.len(), 5);
}

#[tokio::test]
async fn a_learnt_cache_at_a_private_address_is_never_called() {
    let inside = Mock::always(answer(&[], &[]));
    for (url, refused_late) in [(inside.named(), true), (inside.url(), false)] {
        let bootstrap = client().cache(introducer(url).url()).build().unwrap();
        bootstrap.ask().await.unwrap();
        let Err(Error::CachesFailed(failures)) = bootstrap.ask().await else { panic!() };
        assert_eq!(failures.iter().any(|failure| failure.cause == Cause::Forbidden), refused_late);
    }
    assert_eq!(inside.count(""), 0);
}

#[tokio::test]
async fn a_learnt_cache_stands_in_at_the_next_start_unless_learning_is_off() {
    let other = Mock::always(answer(&["127.0.0.2:1"], &[]));
    let state = tempfile::tempdir().unwrap();
    let builder = lan_client().cache(introducer(other.named()).url()).state_dir(state.path());
    assert!(ask(builder.clone()).await.is_empty());
    assert_eq!(ask(builder.clone()).await, ["127.0.0.2:1"]);
    assert_eq!(only_cause(builder.learn_caches(false)).await, Cause::Status(500));
}

#[tokio::test]
async fn a_name_is_resolved_once_for_all_the_requests_to_a_cache() {
    let (cache, look_ups) = (Mock::always(ok("127.0.0.2:1\n")), Arc::new(AtomicUsize::new(0)));
    let counted = look_ups.clone();
    let builder = lan_client().cache(cache.named()).resolver(move |_| {
        counted.fetch_add(1, Ordering::Relaxed);
        Ok(vec![ip("127.0.0.1")])
    });
    assert_eq!(ask(builder).await, ["127.0.0.2:1"]);
    assert_eq!((cache.count(""), look_ups.load(Ordering::Relaxed)), (4, 1));
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let inside = Mock::always(answer(&[], &[]));
    let cache = Mock::always(status(302, &format!("Location: {}\r\n", inside.url()), ""));
    assert_eq!(only_cause(client().cache(cache.url())).await, Cause::Redirect);
    assert_eq!(inside.count(""), 0);
}

#[test]
fn a_proxy_in_the_environment_is_not_used() {
    let proxy = Mock::always(status(502, "", ""));
    // Changing this process's environment would race with the other tests.
    let child = std::process::Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "guard::a_redirect_is_not_followed"])
        .envs(["http_proxy", "HTTP_PROXY", "ALL_PROXY"].map(|name| (name, proxy.url())))
        .envs([("no_proxy", ""), ("NO_PROXY", "")])
        .output();
    assert!(String::from_utf8_lossy(&child.unwrap().stdout).contains("1 passed"));
    assert_eq!(proxy.count(""), 0);
}

#[tokio::test]
async fn peers_that_are_dropped_as_private_are_counted_from_either_kind_of_cache() {
    let listed = ["10.0.0.1:1", "127.0.0.2:1", "224.0.0.1:1"];
    for cache in [answer(&listed, &[]), ok(&listed.join("\n"))].map(Mock::always) {
        let answer = client().cache(cache.url()).build().unwrap().ask().await.unwrap();
        assert_eq!((answer.peers.len(), answer.private_peers), (0, 2));
    }
}
