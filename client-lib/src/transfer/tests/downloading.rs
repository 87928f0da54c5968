use std::{fs, io::ErrorKind, time::Duration};

use tempfile::tempdir;

use super::{
    mock::{Habit, Mock},
    *,
};

const NEVER: usize = usize::MAX;

#[tokio::test]
async fn two_real_servers_both_supply_pieces() {
    let (shared, out) = (tempdir().unwrap(), tempdir().unwrap());
    let (first, _) = share(shared.path(), "one", &content()).await;
    let (second, _) = share(shared.path(), "two", &content()).await;
    let finished = fetch(out.path(), &[first, second, first]).await;
    assert_eq!(finished.sources.len(), 2);
    assert!(finished.sources.iter().all(|source| source.bytes > 0 && source.fault.is_none()));
}

#[tokio::test]
async fn an_odd_but_truthful_source_is_enough() {
    for habit in [Habit::IgnoresRange, Habit::ShortRanges, Habit::Overruns, Habit::BusyOnce] {
        let source = Mock::start(habit).await;
        fetch(tempdir().unwrap().path(), &[source.addr]).await;
        assert!(habit != Habit::IgnoresRange || source.requests() == 1);
    }
}

#[tokio::test]
async fn no_bad_source_holds_an_honest_one_up() {
    use Habit::*;
    for habit in [
        DiesAfter(1),
        StallsAfter(0),
        StallsAfter(1),
        Trickles,
        ShiftsRange,
        Babbles,
        Fibs,
        Lies(NEVER),
    ] {
        let (bad, good) = (Mock::start(habit).await, Mock::start(Honest).await);
        let finished = fetch(tempdir().unwrap().path(), &[bad.addr, good.addr]).await;
        assert_eq!(finished.sources[1].fault, None, "{habit:?}");
    }
}

#[tokio::test]
async fn a_late_honest_source_prevails_over_many_liars() {
    let (out, mut liars) = (tempdir().unwrap(), Vec::new());
    for habit in [Habit::Fibs, Habit::Lies(NEVER), Habit::Fibs] {
        liars.push(Mock::start(habit).await);
    }
    let addrs: Vec<_> = liars.iter().map(|liar| liar.addr).collect();
    let download = download(item("a", &content()), out.path(), &addrs);
    let (sources, mut progress) = (download.sources(), download.progress());
    let (finished, ()) = tokio::join!(run(download), async {
        progress.wait_for(|now| now.sources == 3).await.unwrap();
        progress.wait_for(|now| now.sources == 0).await.unwrap();
        sources.add(Mock::start(Habit::Honest).await.addr);
    });
    let finished = finished.unwrap();
    assert!(fs::read(finished.path).unwrap() == content());
    assert!(finished.sources[..3].iter().all(|liar| liar.fault == Some(SourceFault::Lied)));
    assert_eq!(progress.borrow().done, content().len() as u64);
}

#[tokio::test]
async fn a_liar_that_stalls_on_trial_is_passed_over() {
    let (out, liar) = (tempdir().unwrap(), Mock::start(Habit::Lies(6)).await);
    let download = download(item("a", &content()), out.path(), &[liar.addr])
        .stall_timeout(Duration::from_secs(2));
    let sources = download.sources();
    let (finished, ()) = tokio::join!(run(download), async {
        liar.until_asked(7).await;
        sources.add(Mock::start(Habit::Honest).await.addr);
    });
    assert!(fs::read(finished.unwrap().path).unwrap() == content());
}

#[tokio::test]
async fn a_source_that_was_away_is_used_again() {
    let (out, source) = (tempdir().unwrap(), Mock::start(Habit::Restarts).await);
    let download = download(item("a", &content()), out.path(), &[source.addr]);
    let _more_may_come = download.sources();
    let finished = run(download).await.unwrap();
    assert!(fs::read(finished.path).unwrap() == content());
    assert_eq!((&finished.sources[0].fault, source.requests()), (&None, 12));
}

#[tokio::test]
async fn the_wait_for_a_source_ends_and_a_liar_is_not_asked_again() {
    for (habit, fault) in
        [(Habit::DiesAfter(2), SourceFault::Broken), (Habit::Fibs, SourceFault::Lied)]
    {
        let (out, source) = (tempdir().unwrap(), Mock::start(habit).await);
        let download = download(item("a", &content()), out.path(), &[source.addr]);
        let _more_may_come = download.sources();
        let error = run(download.patience(Duration::from_secs(2))).await.unwrap_err();
        let DownloadError::Sources(reports) = &error else { panic!("{error}") };
        assert_eq!(reports[0].fault, Some(fault));
        assert!(habit != Habit::Fibs || source.requests() == 8);
    }
}

async fn fault_of(habit: Habit, stall: Duration) -> SourceFault {
    let (out, source) = (tempdir().unwrap(), Mock::start(habit).await);
    let download = download(item("a", &content()), out.path(), &[source.addr]);
    let error = run(download.stall_timeout(stall)).await.unwrap_err();
    let DownloadError::Sources(reports) = &error else { panic!("{error}") };
    let fault = reports[0].fault.clone().unwrap();
    assert!(error.to_string().ends_with(&format!("{} {fault}", source.addr)), "{error}");
    assert!(names(out.path()).is_empty());
    fault
}

#[tokio::test]
async fn the_error_says_what_each_source_did() {
    for (habit, fault) in [
        (Habit::Fibs, SourceFault::Lied),
        (Habit::DiesAfter(0), SourceFault::Broken),
        (Habit::Babbles, SourceFault::Broken),
        (Habit::Redirects, SourceFault::Status(302)),
        (Habit::ShiftsRange, SourceFault::WrongRange),
        (Habit::OtherSize, SourceFault::WrongRange),
    ] {
        assert_eq!(fault_of(habit, DEADLINE).await, fault);
    }
    for habit in [Habit::StallsAfter(0), Habit::Trickles] {
        assert_eq!(fault_of(habit, Duration::from_millis(200)).await, SourceFault::Stalled);
    }
}

#[tokio::test]
async fn a_private_source_is_not_dialled_by_default() {
    let (out, source) = (tempdir().unwrap(), Mock::start(Habit::Honest).await);
    let download = Download::new(item("a", &content()), out.path());
    download.sources().add(source.addr);
    assert!(run(download).await.unwrap_err().to_string().contains("not public"));
    assert_eq!(source.requests(), 0);
}

#[tokio::test]
async fn nothing_is_overwritten_and_nothing_fetched_twice() {
    let (root, source) = (tempdir().unwrap(), Mock::start(Habit::Honest).await);
    let (out, item) = (root.path().join("out"), item("../.a.bin", &content()));
    fs::create_dir(&out).unwrap();
    fs::write(out.join("a.bin"), "mine").unwrap();
    let first = run(download(item.clone(), &out, &[source.addr])).await.unwrap();
    let again = run(download(item.clone(), &out, &[])).await.unwrap();
    assert_eq!((again.path, again.resumed), (first.path, item.size));
    assert_eq!(names(&out), ["a (1).bin", "a.bin"]);
    assert_eq!(names(root.path()), ["out"]);
    assert_eq!(fs::read(out.join("a.bin")).unwrap(), b"mine");
}

#[tokio::test]
async fn empty_files_and_false_sizes() {
    let out = tempdir().unwrap();
    let claim = async |size| {
        let item = Item::new("a", size, item("", b"x").hash);
        run(download(item, out.path(), &[])).await.unwrap_err()
    };
    assert!(matches!(claim(0).await, DownloadError::NotEmpty));
    assert!(matches!(claim(u64::MAX).await, DownloadError::TooLarge(_)));
    match claim(Download::MAX_BYTES).await {
        DownloadError::Disk { cause, .. } => assert_eq!(cause.kind(), ErrorKind::StorageFull),
        other => println!("this disk has room for 1 TiB: {other}"),
    }
    assert!(names(out.path()).is_empty());
    let finished = run(download(item("empty", b""), out.path(), &[])).await.unwrap();
    assert!(fs::read(finished.path).unwrap().is_empty());
}
