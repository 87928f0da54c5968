use std::{fs, path::PathBuf};

use tempfile::{TempDir, tempdir};

use super::{
    mock::{Habit, Mock},
    *,
};

/// What a kill would leave: a copy of the folder, taken while a download with three pieces runs.
async fn interrupted() -> TempDir {
    let (running, copy) = (tempdir().unwrap(), tempdir().unwrap());
    let source = Mock::start(Habit::StallsAfter(3)).await;
    let again = || download(item("a.bin", &content()), running.path(), &[source.addr]);
    let task = tokio::spawn(again().run());
    source.until_asked(4).await;
    assert!(matches!(run(again()).await, Err(DownloadError::AlreadyRunning(_))));
    for name in names(running.path()) {
        assert!(name.starts_with('.'));
        fs::copy(running.path().join(&name), copy.path().join(name)).unwrap();
    }
    task.abort();
    copy
}

fn hidden(folder: &TempDir, extension: &str) -> PathBuf {
    folder.path().join(names(folder.path()).iter().find(|name| name.ends_with(extension)).unwrap())
}

#[tokio::test]
async fn only_the_missing_pieces_are_fetched() {
    let (out, source) = (interrupted().await, Mock::start(Habit::Honest).await);
    run(download(item("a.bin", &content()), out.path(), &[])).await.unwrap_err();
    assert_eq!(fetch(out.path(), &[source.addr]).await.resumed, 3 * PIECE as u64);
    assert_eq!(source.requests(), 5);
}

#[tokio::test]
async fn damage_heals_and_no_source_is_blamed() {
    type Damage = fn(&mut Vec<u8>);
    let cases: [(&str, Damage, usize); 7] = [
        ("part", |bytes| bytes[9] ^= 1, 0),
        ("part", |bytes| bytes.truncate(PIECE + 1), 1),
        ("part", |bytes| bytes.resize(20 * PIECE, 1), 3),
        ("state", |bytes| bytes.truncate(bytes.len() - 6), 2),
        ("state", |bytes| *bytes = vec![0xff; 999], 0),
        ("state", |bytes| bytes["nearpeer-part ".len()] = b'2', 0),
        ("state", |bytes| *bytes.last_mut().unwrap() = b'+', 3),
    ];
    for (extension, damage, kept) in cases {
        let (out, source) = (interrupted().await, Mock::start(Habit::Honest).await);
        let mut bytes = fs::read(hidden(&out, extension)).unwrap();
        damage(&mut bytes);
        fs::write(hidden(&out, extension), bytes).unwrap();
        let finished = fetch(out.path(), &[source.addr]).await;
        assert_eq!(finished.resumed, (kept * PIECE) as u64);
        assert_eq!(finished.sources[0].fault, None);
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_link_in_place_of_the_part_is_not_followed() {
    let (out, source) = (interrupted().await, Mock::start(Habit::Honest).await);
    let (part, other) = (hidden(&out, "part"), out.path().join("other"));
    fs::write(&other, "mine").unwrap();
    fs::remove_file(&part).unwrap();
    std::os::unix::fs::symlink(&other, part).unwrap();
    let error = run(download(item("a.bin", &content()), out.path(), &[source.addr])).await;
    assert!(error.unwrap_err().to_string().contains("symbolic link"));
    assert_eq!(fs::read(other).unwrap(), b"mine");
}
