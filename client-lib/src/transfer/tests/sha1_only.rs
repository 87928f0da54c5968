//! Downloads of which only the SHA-1 is known.

use tempfile::tempdir;

use super::{
    mock::{Habit, Mock},
    *,
};
use crate::transfer::{Wanted, download::Contact};

fn by_sha1(hash: Option<ContentHash>, folder: &Path, sources: Vec<Contact>) -> Download {
    let (size, sha1) = (content().len() as u64, sha1(&content()));
    let wanted = Wanted::new("a.bin".into(), size, hash, Some(sha1)).unwrap();
    let download = Download::new(wanted, folder).allow_private(true);
    sources.into_iter().for_each(|contact| download.sources().add(contact));
    download
}

#[tokio::test]
async fn false_content_is_refused_and_an_honest_source_mends_it() {
    let (folder, shared) = (tempdir().unwrap(), tempdir().unwrap());
    let liar = Mock::start(Habit::Fibs).await;
    let outcome = run(by_sha1(None, folder.path(), vec![liar.addr.into()])).await;
    let Err(DownloadError::Sources(reports)) = outcome else { panic!("{outcome:?}") };
    assert_eq!(reports[0].fault, Some(SourceFault::Lied));

    let (honest, _) = share(shared.path(), "other name", &content()).await;
    let sources = vec![liar.addr.into(), honest.into()];
    let finished = run(by_sha1(None, folder.path(), sources)).await.unwrap();
    assert!(std::fs::read(&finished.path).unwrap() == content());
    assert_eq!(finished.hashes.hash, item("", &content()).hash);
}

#[tokio::test]
async fn a_part_is_resumed_whether_or_not_the_other_hash_has_become_known() {
    for hash in [None, Some(item("", &content()).hash)] {
        let folder = tempdir().unwrap();
        let (dying, honest) =
            (Mock::start(Habit::DiesAfter(3)).await, Mock::start(Habit::Honest).await);
        run(by_sha1(None, folder.path(), vec![dying.addr.into()])).await.unwrap_err();
        let finished = run(by_sha1(hash, folder.path(), vec![honest.addr.into()])).await.unwrap();
        assert_eq!(finished.resumed, 3 * PIECE as u64);
        assert_eq!(names(folder.path()), ["a.bin"]);
    }
}
