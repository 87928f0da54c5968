use nearpeer_wire::{Metric, NetworkName};

use super::*;
use crate::directory::{Details, Dropped, Peer};

fn net() -> NetworkName {
    "test".parse().unwrap()
}

fn joined(addr: &str, seen: u32) -> Change {
    let details = Details { client: Some("it's \"mine\"\n".into()), ..Details::default() }.shared();
    Change::Peer(net(), Peer { addr: addr.parse().unwrap(), metric: Metric::MAX, seen, details })
}

async fn contents(store: &mut Store) -> Vec<Change> {
    let mut all = Vec::new();
    store.load(|change| all.push(change)).await.unwrap();
    all
}

/// Two connections to one new database.
async fn two_stores() -> (Store, Store, impl Sized) {
    let folder = tempfile::tempdir().unwrap();
    let url = DatabaseUrl::Sqlite(folder.path().join("test.db"));
    (Store::open(&url).await.unwrap(), Store::open(&url).await.unwrap(), folder)
}

#[tokio::test]
async fn a_commit_has_the_effect_of_its_changes_in_order() {
    let (mut store, mut other, _keep) = two_stores().await;
    let left = |addr: &str| Change::PeerLeft(net(), addr.parse().unwrap());
    store.commit(&[joined("8.8.8.8:1", 50), joined("9.9.9.9:1", 50)], &[], 1).await.unwrap();
    let changes = [
        joined("8.8.8.8:1", 40),
        left("9.9.9.9:1"),
        joined("9.9.9.9:1", 30),
        joined("[2a01::1]:1", 60),
        left("[2a01::1]:1"),
    ];
    store.commit(&changes, &[], 1).await.unwrap();
    let stored = contents(&mut other).await;
    assert_eq!(stored.len(), 2);
    assert!(stored.contains(&joined("8.8.8.8:1", 50)) && stored.contains(&joined("9.9.9.9:1", 30)));
}

#[tokio::test]
async fn dropping_a_peer_spares_a_later_join() {
    let (mut store, _, _keep) = two_stores().await;
    store.commit(&[joined("8.8.8.8:1", 50), joined("9.9.9.9:1", 10)], &[], 1).await.unwrap();
    let dropped = ["8.8.8.8:1", "9.9.9.9:1"].map(|addr| Dropped {
        network: net(),
        addr: addr.parse().unwrap(),
        seen: 10,
    });
    store.commit(&[], &dropped, 1).await.unwrap();
    assert_eq!(contents(&mut store).await, [joined("8.8.8.8:1", 50)]);
}

#[tokio::test]
async fn a_follower_gets_every_commit_or_learns_of_the_gap() {
    let (mut store, mut follower, _keep) = two_stores().await;
    let changes = [joined("8.8.8.8:1", 1), joined("[2a01::1]:1", 2)];
    store.commit(&changes[..1], &[], 100).await.unwrap();
    store.commit(&changes[1..], &[], 200).await.unwrap();
    assert!(matches!(follower.follow(0).await.unwrap(), News::Changes(2, seen) if seen == changes));
    assert!(matches!(follower.follow(2).await.unwrap(), News::Changes(2, seen) if seen.is_empty()));
    store.trim_journal(150).await.unwrap();
    assert!(matches!(follower.follow(0).await.unwrap(), News::Gap));
    assert!(matches!(follower.follow(1).await.unwrap(), News::Changes(2, _)));
    store.trim_journal(250).await.unwrap();
    assert!(matches!(follower.follow(1).await.unwrap(), News::Gap));
    // A database restored from a backup is behind its followers.
    assert!(matches!(follower.follow(9).await.unwrap(), News::Gap));
}

#[tokio::test]
async fn a_load_reads_every_peer_once_across_pages_and_networks() {
    let (mut store, _, _keep) = two_stores().await;
    let peer = |n: u16| {
        let ip = if n.is_multiple_of(3) {
            format!("[2a01::{n:x}]")
        } else {
            format!("8.8.{}.1", n / 50)
        };
        let Change::Peer(_, peer) = joined(&format!("{ip}:{n}"), n.into()) else { unreachable!() };
        Change::Peer(["a", "a-b"][usize::from(n % 2)].parse().unwrap(), peer)
    };
    let written: Vec<_> = (1..=9000).map(peer).collect();
    store.commit(&written, &[], 1).await.unwrap();
    let mut read = contents(&mut store).await;
    read.sort_by_key(|change| match change {
        Change::Peer(_, peer) => peer.seen,
        _ => 0,
    });
    assert!(read == written);
}
