use std::{fs, path::PathBuf};

use nearpeer_tests::eventually;
use tempfile::TempDir;

use super::*;

const FIRST: Hash = [0; 20];
const SECOND: Hash = [0xff; 20];
/// Its peers were last seen in 2023.
const OLD_FILE: &[u8] =
    include_bytes!("../../../../cache-server/src/files/saved_swarms/version-1.swarms");

/// A file that outlasts its servers, and the flag that names it.
fn state_file() -> (TempDir, PathBuf, String) {
    let folder = TempDir::new().expect("create a temporary folder");
    let path = folder.path().join("swarms");
    let flag = format!("--tracker-state={}", path.display());
    (folder, path, flag)
}

#[track_caller]
fn refusal(flag: &str) -> String {
    let outcome = Server::program(&["--tracker", flag]).run();
    assert_eq!((outcome.code, &*outcome.stdout), (Some(1), ""), "{}", outcome.stderr);
    outcome.stderr
}

#[test]
fn swarms_outlast_a_clean_stop_and_then_a_crash() {
    let mut server = tracker(&[], &[]);
    // In a compact list, this address reads as text.
    announce(&server, &FIRST, "85.65.66.67", "left=0&event=completed");
    announce(&server, &FIRST, "2a00:1450::1", "left=5");
    announce(&server, &SECOND, BERLIN, "left=5");
    assert_eq!(server.terminate().code, Some(0));
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        let file = server.folder().join("nearpeer-127.0.0.1-0.swarms");
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o077, 0);
    }

    for _ in 0..2 {
        server.restart();
        assert_eq!([scrape(&server, &FIRST), scrape(&server, &SECOND)], [[1, 1, 1], [0, 1, 0]]);
        assert!(announce(&server, &FIRST, CAPE_TOWN, "left=5").contains("5:peers6:UABC\x1a"));
    }
}

#[test]
fn peers_that_are_no_longer_welcome_are_not_loaded() {
    let (_folder, _, flag) = state_file();
    let mut before = tracker(&[&flag, "--allow-private"], &[]);
    announce(&before, &FIRST, BERLIN, "left=0");
    announce(&before, &FIRST, CAPE_TOWN, "left=5");
    announce(&before, &FIRST, "10.1.2.3", "left=5");
    announce(&before, &SECOND, BERLIN, "left=5");
    before.terminate();

    let files = [("blocked", CAPE_TOWN), ("deny", &hex(&SECOND))];
    let after = tracker(&[&flag, "--blocklist=blocked", "--tracker-deny=deny"], &files);
    assert_eq!([scrape(&after, &FIRST), scrape(&after, &SECOND)], [[1, 0, 0], [0, 0, 0]]);
    eventually("it says so", || after.log().contains("loaded 1 of the 4 tracked peers"));
}

#[test]
fn expired_peers_are_not_loaded() {
    let (_folder, path, flag) = state_file();
    fs::write(path, OLD_FILE).unwrap();
    let server = tracker(&[&flag, "--allow-private"], &[]);
    assert_eq!(scrape(&server, &FIRST), [0, 0, 0]);
    eventually("it says so", || server.log().contains("loaded 0 of the 3 tracked peers"));
}

#[test]
fn a_file_that_cannot_be_loaded_stops_the_start_and_stays_as_it_is() {
    let (_folder, path, flag) = state_file();
    let changed = |place: usize| [&OLD_FILE[..place], &[2], &OLD_FILE[place + 1..]].concat();
    for (bytes, cause) in [
        (changed(4), "a newer nearpeer wrote it"),
        (changed(12), "its checksum is wrong"),
        (OLD_FILE[..50].to_vec(), "it ends too early"),
        (b"SQLite format 3\0".to_vec(), "not a file of swarms"),
    ] {
        fs::write(&path, &bytes).unwrap();
        let message = refusal(&flag);
        assert!(message.contains(cause) && message.contains("move it away"), "{message}");
        assert_eq!(fs::read(&path).unwrap(), bytes);
    }
}

#[test]
fn a_place_that_cannot_be_written_is_reported_at_the_start() {
    let (folder, path, flag) = state_file();
    assert!(refusal(&format!("{flag}/missing/file")).contains("cannot save swarms"));
    let message = refusal(&format!("--tracker-state={}", folder.path().display()));
    assert!(message.contains("not an ordinary file"), "{message}");

    let mut owner = tracker(&[&flag], &[]);
    assert!(refusal(&flag).contains("another server is using it"));
    owner.terminate();

    // Root may write anywhere, but cannot open a folder as a file.
    fs::create_dir(path.with_extension("saving")).unwrap();
    assert!(refusal(&flag).contains("cannot save swarms"));
}

#[test]
fn nothing_is_saved_without_the_tracker_or_with_none() {
    let off = Server::launch(Server::program(&[])).unwrap();
    for mut server in [off, tracker(&["--tracker-state=none"], &[])] {
        assert_eq!(server.terminate().code, Some(0));
        for entry in fs::read_dir(server.folder()).unwrap() {
            let name = entry.unwrap().file_name().into_string().unwrap();
            assert!(!name.contains("swarms") && !name.contains("none"), "{name}");
        }
    }
}
