//! Phase 1 in full. The port of a made-up peer says how it behaves, and nothing is dialled.

use crate::{mock::*, *};

async fn dial(peer: Peer) -> Result<(), &'static str> {
    match peer.addr.port() {
        1 => Ok(()),
        2 => Err("refused"),
        _ => std::future::pending().await,
    }
}

async fn connect(builder: BootstrapBuilder, saved: &[&str]) -> (Vec<String>, Vec<String>) {
    let bootstrap = builder.build().unwrap();
    bootstrap.remember(&Vec::from_iter(saved.iter().map(|addr| peer(addr)))).unwrap();
    let clone = bootstrap.clone();
    let links = tokio::spawn(async move { clone.connect(dial).await }).await.unwrap().unwrap();
    let linked = links.iter().map(|(peer, ())| peer.addr.to_string()).collect();
    (linked, addrs(&bootstrap.saved_peers()))
}

#[tokio::test]
async fn the_closest_saved_peer_spares_the_caches() {
    let cache = Mock::always(answer(&["127.0.0.9:1"], &[]));
    let saved = ["127.9.0.1:1", "127.0.0.2:2", "127.0.5.1:1"];
    let (linked, kept) = connect(lan_client().cache(cache.url()).links(1), &saved).await;
    assert_eq!(linked, ["127.0.5.1:1"]);
    assert_eq!(kept, ["127.0.5.1:1", "127.9.0.1:1"]);
    assert_eq!(cache.count(""), 0);
}

#[tokio::test]
async fn caches_are_asked_after_x_or_at_once_if_no_saved_peer_is_left() {
    let cache = Mock::always(answer(&["127.0.0.9:1"], &[]));
    for (saved, x) in [(&[][..], NEVER), (&["127.0.0.2:2"], NEVER), (&["127.0.0.2:3"], SOON)] {
        let timers = timers(|t| (t.saved_peers, t.connect) = (x, NEVER));
        let builder = lan_client().cache(cache.url()).links(1).timers(timers);
        assert_eq!(connect(builder, saved).await.0, ["127.0.0.9:1"]);
    }
}

#[tokio::test]
async fn dead_peers_are_replaced_and_a_remote_link_is_kept() {
    let listed = Vec::from_iter((1..=40).map(|n| format!("127.{n}.0.1:{}", 1 + n % 2)));
    let cache = Mock::always(answer(&Vec::from_iter(listed.iter().map(String::as_str)), &[]));
    let links = lan_client().cache(cache.url()).build().unwrap().connect(dial).await.unwrap();
    assert_eq!(links.len(), 8);
    assert!(links.iter().filter(|(peer, ())| peer.remote).count() >= 1, "{links:?}");
}

#[tokio::test]
async fn a_cache_that_lists_only_dead_peers_is_passed_over() {
    let liar = Mock::always(answer(&["127.0.0.8:2"], &[]));
    let far = Mock::far(answer(&["127.0.0.9:1"], &[]));
    assert_eq!(connect(lan_client().caches([liar.url(), far.url()]), &[]).await.0, ["127.0.0.9:1"]);

    let bootstrap = lan_client().cache(liar.url()).build().unwrap();
    bootstrap.remember(&[peer("127.0.0.2:2")]).unwrap();
    let message = bootstrap.connect(dial).await.unwrap_err().to_string();
    assert!(message.contains(&liar.url()) && message.ends_with("refused"), "{message}");
    assert_eq!(bootstrap.saved_peers().len(), 1, "being offline must not empty the host cache");
}
