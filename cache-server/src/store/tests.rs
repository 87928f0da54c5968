use nearpeer_wire::{Metric, NetworkName};

use super::*;
use crate::{
    directory::{Details, Dropped, Peer},
    history::Book,
};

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

async fn position(store: &mut Store) -> Position {
    store.load(drop).await.unwrap()
}

async fn commit(store: &mut Store, changes: &[Change], now: u32) -> Position {
    let known = position(store).await;
    store.commit(changes, &Chores::default(), known, now).await.unwrap().position
}

async fn news(store: &mut Store, after: Position) -> News {
    store.follow(after).await.unwrap().0
}

async fn run(store: &mut Store, sql: impl Into<String>) {
    let (Connection::Sqlite(mut db), _) = store.checkout().await.unwrap() else { unreachable!() };
    sqlx::raw_sql(sqlx::AssertSqlSafe(sql.into())).execute(&mut db).await.unwrap();
    store.checkin(Connection::Sqlite(db));
}

/// Takes the journal back to `to`, as a restore does.
async fn rewind(store: &mut Store, Position { version, id }: Position) {
    run(store, format!("UPDATE journal_head SET version = {version}, id = {id}")).await;
    run(store, format!("DELETE FROM journal WHERE version > {version}")).await;
}

fn left(addr: &str) -> Change {
    Change::PeerLeft(net(), addr.parse().unwrap())
}

fn expired(addr: &str, seen: u32) -> Dropped {
    Dropped { network: net(), addr: addr.parse().unwrap(), seen }
}

/// Two connections to one new database.
async fn two_stores() -> (Store, Store, impl Sized) {
    let folder = tempfile::tempdir().unwrap();
    let url = DatabaseUrl::Sqlite(folder.path().join("test.db"));
    (Store::open(&url).await.unwrap(), Store::open(&url).await.unwrap(), folder)
}

#[tokio::test]
async fn a_merge_has_the_effect_of_its_changes_in_order() {
    let (mut store, mut other, _keep) = two_stores().await;
    store.merge(&[joined("8.8.8.8:1", 50), joined("9.9.9.9:1", 50)], 1).await.unwrap();
    let changes = [
        joined("8.8.8.8:1", 40),
        left("9.9.9.9:1"),
        joined("9.9.9.9:1", 30),
        joined("[2a01::1]:1", 60),
        left("[2a01::1]:1"),
    ];
    store.merge(&changes, 1).await.unwrap();
    let stored = contents(&mut other).await;
    assert_eq!(stored.len(), 2);
    assert!(stored.contains(&joined("8.8.8.8:1", 50)) && stored.contains(&joined("9.9.9.9:1", 30)));
}

#[tokio::test]
async fn a_join_replaces_a_row_whatever_its_time() {
    let (mut store, _, _keep) = two_stores().await;
    commit(&mut store, &[joined("8.8.8.8:1", 900)], 1).await;
    commit(&mut store, &[joined("8.8.8.8:1", 60), joined("8.8.8.8:1", 50)], 1).await;
    assert_eq!(contents(&mut store).await, [joined("8.8.8.8:1", 50)]);
}

#[tokio::test]
async fn expiry_spares_a_later_join_but_not_a_row_from_the_future() {
    let (mut store, _, _keep) = two_stores().await;
    let rows = [joined("8.8.8.8:1", 50), joined("9.9.9.9:1", 10), joined("7.7.7.7:1", 9000)];
    let known = commit(&mut store, &rows, 1).await;
    let expired = ["8.8.8.8:1", "9.9.9.9:1", "7.7.7.7:1"].map(|addr| expired(addr, 10)).into();
    store.commit(&[], &Chores { expired, ..Chores::default() }, known, 100).await.unwrap();
    assert_eq!(contents(&mut store).await, [joined("8.8.8.8:1", 50)]);
}

#[tokio::test]
async fn chores_spare_a_peer_that_came_back_on_another_replica() {
    let (mut store, mut other, _keep) = two_stores().await;
    let rows = ["7.7.7.7:1", "8.8.8.8:1", "9.9.9.9:1"].map(|addr| joined(addr, 10));
    let known = commit(&mut store, &rows, 1).await;
    commit(&mut other, &rows[..2], 1).await;
    let chores = Chores {
        changes: vec![left("8.8.8.8:1"), left("9.9.9.9:1")],
        expired: vec![expired("7.7.7.7:1", 10)],
        misdated: Vec::new(),
    };
    assert!(store.commit(&[], &chores, known, 100).await.unwrap().did_chores);
    assert_eq!(contents(&mut store).await, rows[..2]);
}

#[tokio::test]
async fn chores_from_a_lost_history_are_not_done() {
    let (mut store, mut other, _keep) = two_stores().await;
    let backup = commit(&mut store, &[joined("8.8.8.8:1", 10)], 1).await;
    let lost = commit(&mut store, &[], 1).await;
    rewind(&mut other, backup).await;
    let chores = Chores { changes: vec![left("8.8.8.8:1")], ..Chores::default() };
    // The database is behind the lost commit, then level with it, then ahead.
    for _ in 0..3 {
        assert_eq!(news(&mut store, lost).await, News::Diverged);
        let receipt = store.commit(&[], &chores, lost, 100).await.unwrap();
        assert!(!receipt.did_chores && receipt.parent != lost);
    }
    assert_eq!(contents(&mut store).await, [joined("8.8.8.8:1", 10)]);
}

#[tokio::test]
async fn a_follower_gets_every_commit_or_learns_of_the_gap() {
    let (mut store, mut follower, _keep) = two_stores().await;
    let changes = [joined("8.8.8.8:1", 1), joined("[2a01::1]:1", 2)];
    let start = position(&mut store).await;
    let first = commit(&mut store, &changes[..1], 100).await;
    store.merge(&changes[1..], 200).await.unwrap();
    let second = position(&mut store).await;
    let commits = vec![
        Commit { changes: changes[..1].into(), precedence: Precedence::Later },
        Commit { changes: changes[1..].into(), precedence: Precedence::Fresher },
    ];
    assert_eq!(news(&mut follower, start).await, News::Commits(second, commits));
    assert_eq!(news(&mut follower, second).await, News::Commits(second, Vec::new()));
    store.trim_journal(150).await.unwrap();
    assert_eq!(news(&mut follower, start).await, News::Gap);
    assert!(matches!(news(&mut follower, first).await, News::Commits(at, _) if at == second));
    store.trim_journal(250).await.unwrap();
    assert_eq!(news(&mut follower, first).await, News::Gap);
}

#[tokio::test]
async fn the_commits_of_a_server_of_schema_3_are_followed() {
    const RELEASED: &str = "UPDATE journal_head SET version = version + 1; \
        INSERT INTO journal (version, written, changes) SELECT version, 1, '[]' FROM journal_head";
    let (mut store, mut released, _keep) = two_stores().await;
    let start = position(&mut store).await;
    run(&mut released, RELEASED).await;
    commit(&mut store, &[], 1).await;
    run(&mut released, RELEASED).await;
    let head = position(&mut store).await;
    let followed = news(&mut store, start).await;
    assert!(matches!(followed, News::Commits(at, commits) if at == head && commits.len() == 3));
    rewind(&mut store, start).await;
    for _ in 0..4 {
        run(&mut released, RELEASED).await;
    }
    assert_eq!(news(&mut store, head).await, News::Diverged);
}

#[tokio::test]
async fn a_clock_that_was_ahead_leaves_no_lasting_lease_or_journal() {
    let (mut store, _, _keep) = two_stores().await;
    let (now, start) = (clock::now(), position(&mut store).await);
    assert!(store.claim_lease(1, now + 86_400, 10).await.unwrap());
    assert!(store.claim_lease(2, now, 10).await.unwrap());
    assert!(!store.claim_lease(3, now - 1, 10).await.unwrap());
    commit(&mut store, &[], now + 86_400).await;
    store.trim_journal(now - 120).await.unwrap();
    assert_eq!(news(&mut store, start).await, News::Gap);
}

#[tokio::test]
async fn history_is_bounded_and_no_clock_erases_it() {
    let (mut store, _, _keep) = two_stores().await;
    let (mut book, now) = (Book::default(), 20_000 * 86_400);
    for quarter in 0..200 {
        book.record(&net(), now - quarter * 900, &Default::default());
    }
    let mut trimmed = book.clone();
    trimmed.trim(now);
    assert_eq!(trimmed.rows().filter(|(_, slot, _)| slot.step_s == 900).count(), 96);
    store.add_history(&book, now).await.unwrap();
    for wrong in [now + 1000 * 86_400, now - 1000 * 86_400] {
        store.add_history(&Book::default(), wrong).await.unwrap();
        assert_eq!(store.history(0).await.unwrap(), trimmed);
        let mut in_memory = trimmed.clone();
        in_memory.trim(wrong);
        assert_eq!(in_memory, trimmed);
    }
}

#[tokio::test]
async fn lifting_a_ban_does_not_bring_its_peers_back() {
    let (mut store, _, _keep) = two_stores().await;
    let (banned, never_banned) = ("8.8.0.0/16".parse().unwrap(), "9.0.0.0/8".parse().unwrap());
    let kept = [joined("[808:808::1]:1", 1), joined("9.9.9.9:1", 1)];
    commit(&mut store, &kept, 1).await;
    commit(&mut store, &[joined("8.8.8.8:1", 1), Change::Ban(banned)], 1).await;
    commit(&mut store, &[Change::Unban(banned), Change::Unban(never_banned)], 1).await;
    assert_eq!(contents(&mut store).await, kept);
}

#[test]
fn any_text_is_stored_as_ascii() {
    let text = "\0\u{7f}\u{80}é日本\u{ffff}🦀\\u0041\"";
    let json = rows::ascii_json(&text).unwrap();
    assert!(json.is_ascii() && !json.contains('\0'));
    assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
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
    store.merge(&written, 1).await.unwrap();
    let mut read = contents(&mut store).await;
    read.sort_by_key(|change| match change {
        Change::Peer(_, peer) => peer.seen,
        _ => 0,
    });
    assert!(read == written);
}
