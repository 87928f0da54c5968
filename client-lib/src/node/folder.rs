//! Turns a shared folder into items, again and again.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    time::{Duration, Instant, SystemTime},
};

use walkdir::{DirEntry, WalkDir};

use super::hash_store::{HashStore, Key};
use crate::{
    Item,
    transfer::{Hashes, SharedFile, hash_rest},
};

const MAX_FILES: usize = 50_000;
const MAX_DEPTH: usize = 32;
/// One scan names this many troubles in the log, and counts the rest.
const MAX_WARNINGS: usize = 10;

/// What tells that a file has changed, short of reading it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    size: u64,
    modified: Option<SystemTime>,
}

impl Stamp {
    pub(super) fn of(path: &Path) -> io::Result<Self> {
        let metadata = fs::symlink_metadata(path)?;
        Ok(Self { size: metadata.len(), modified: metadata.modified().ok() })
    }
}

/// A listed file.
struct Known {
    path: PathBuf,
    stamp: Stamp,
    /// Whether it has kept still for long enough to be read.
    is_settled: bool,
    hashed: Option<(Key, SharedFile)>,
}

pub(super) struct Folder {
    pub(super) root: PathBuf,
    most: usize,
    /// By the last survey, if there was one.
    known: Option<Vec<Known>>,
    troubles: Vec<String>,
    logged_troubles: Vec<String>,
    /// How long the last survey took to list the files.
    pub(super) listing_time: Duration,
}

impl Folder {
    pub(super) fn new(root: PathBuf) -> Self {
        let (known, troubles, logged_troubles, listing_time) = Default::default();
        Self { root, most: MAX_FILES, known, troubles, logged_troubles, listing_time }
    }

    /// Lists the folder, and reads no file. Blocks. After the first survey, a new or changed file
    /// waits until two have seen it alike, since until then it may still be being written.
    pub(super) fn survey(&mut self, store: &HashStore, cancelled: &dyn Fn() -> bool) {
        let (began, mut troubles) = (Instant::now(), Vec::new());
        let listed = self.list(&mut troubles, cancelled);
        (self.listing_time, self.troubles) = (began.elapsed(), troubles);

        let is_first = self.known.is_none();
        let before = self.known.take().into_iter().flatten();
        let mut before: HashMap<_, _> =
            before.map(|file| (file.path, (file.stamp, file.hashed))).collect();
        let mut known = Vec::with_capacity(listed.len());
        for (path, stamp) in listed.into_iter().take_while(|_| !cancelled()) {
            let unchanged = before.remove(&path).filter(|(was, _)| *was == stamp);
            let is_settled = is_first || unchanged.is_some();
            let hashed = unchanged.and_then(|(_, hashed)| hashed).or_else(|| {
                let key = Key::of(&path).ok()?;
                let hashes = store.get(key).filter(|_| Stamp::of(&path).ok() == Some(stamp))?;
                Some((key, self.describe(&path, stamp, hashes)))
            });
            known.push(Known { path, stamp, is_settled, hashed });
        }
        self.known = Some(known);
    }

    /// The files whose hashes are known.
    pub(super) fn files(&self) -> impl Iterator<Item = &(Key, SharedFile)> + Clone {
        self.known.iter().flatten().filter_map(|file| file.hashed.as_ref())
    }

    /// The size and the number of each file that is due to be read.
    pub(super) fn unread(&self) -> impl Iterator<Item = (u64, usize)> {
        let files = self.known.iter().flatten().enumerate();
        let due = files.filter(|(_, file)| file.is_settled && file.hashed.is_none());
        due.map(|(number, file)| (file.stamp.size, number))
    }

    /// Reads one of the [`unread`](Self::unread) files. Blocks.
    pub(super) fn hash(
        &mut self,
        number: usize,
        store: &mut HashStore,
        cancelled: &dyn Fn() -> bool,
    ) {
        let Some(mut known) = self.known.take() else { return };
        let Known { path, stamp, hashed, .. } = &mut known[number];
        match read(path, *stamp, cancelled) {
            Ok(Some((key, hashes))) => {
                store.insert(key, hashes);
                *hashed = Some((key, self.describe(path, *stamp, hashes)));
            }
            Ok(None) => {}
            Err(error) => self.troubles.push(format!("{path:?}: {error}")),
        }
        self.known = Some(known);
    }

    fn list(
        &self,
        troubles: &mut Vec<String>,
        cancelled: &dyn Fn() -> bool,
    ) -> Vec<(PathBuf, Stamp)> {
        let walk = WalkDir::new(&self.root).min_depth(1).max_depth(MAX_DEPTH).sort_by_file_name();
        let visible = walk.into_iter().filter_entry(|entry| !is_hidden(entry));
        let mut listed = Vec::new();
        for entry in visible.take_while(|_| !cancelled()) {
            match entry {
                // Symbolic links are not followed, and are no files.
                Ok(entry) if !entry.file_type().is_file() => {}
                Ok(_) if listed.len() == self.most => {
                    let root = self.root.display();
                    troubles.insert(0, format!("all but the first {} files of {root}", self.most));
                    break;
                }
                Ok(entry) => match Stamp::of(entry.path()) {
                    Ok(stamp) => listed.push((entry.into_path(), stamp)),
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                    Err(error) => troubles.push(format!("{:?}: {error}", entry.path())),
                },
                Err(error) => troubles.push(error.to_string()),
            }
        }
        listed
    }

    fn describe(&self, path: &Path, stamp: Stamp, hashes: Hashes) -> SharedFile {
        // Innermost first, since an item takes only a few keywords.
        let below_root = path.strip_prefix(&self.root).unwrap_or(Path::new(""));
        let mut names = below_root.iter().rev().map(|name| name.to_string_lossy());
        let item = Item::new(&names.next().unwrap_or_default(), stamp.size, hashes.hash);
        let item = item.with_keywords(&names.collect::<Vec<_>>().join(" "));
        SharedFile { item, sha1: hashes.sha1, path: path.to_owned() }
    }

    /// Logs what has gone wrong since the survey began. A trouble that lasts is logged once.
    pub(super) fn log_troubles(&mut self) {
        let mut troubles = std::mem::take(&mut self.troubles);
        let count = troubles.len();
        troubles.truncate(MAX_WARNINGS);
        for trouble in troubles.iter().filter(|trouble| !self.logged_troubles.contains(trouble)) {
            tracing::warn!("not shared: {trouble}");
        }
        if count > MAX_WARNINGS && troubles != self.logged_troubles {
            tracing::warn!("{count} files or folders in all could not be read");
        }
        self.logged_troubles = troubles;
    }
}

/// `None` for a file that changed meanwhile.
fn read(
    path: &Path,
    stamp: Stamp,
    cancelled: &dyn Fn() -> bool,
) -> io::Result<Option<(Key, Hashes)>> {
    let key = Key::of(path)?;
    // A file that keeps growing must not keep the scan going.
    let hashes = match hash_rest(File::open(path)?.take(stamp.size), cancelled) {
        Err(_) if cancelled() => return Ok(None),
        hashes => hashes?,
    };
    Ok((Stamp::of(path)? == stamp).then_some((key, hashes)))
}

fn is_hidden(entry: &DirEntry) -> bool {
    #[cfg(windows)]
    {
        use std::os::windows::fs::MetadataExt;
        const HIDDEN: u32 = 0x2;
        if entry.metadata().is_ok_and(|metadata| metadata.file_attributes() & HIDDEN != 0) {
            return true;
        }
    }
    entry.file_name().as_encoded_bytes().starts_with(b".")
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Folder {
        fn scan_with(
            &mut self,
            store: &mut HashStore,
            cancelled: &dyn Fn() -> bool,
        ) -> Vec<SharedFile> {
            self.survey(store, cancelled);
            for (_, number) in self.unread().collect::<Vec<_>>() {
                self.hash(number, store, cancelled);
            }
            self.files().map(|(_, file)| file.clone()).collect()
        }

        fn scan(&mut self, cancelled: &dyn Fn() -> bool) -> Vec<SharedFile> {
            self.scan_with(&mut HashStore::default(), cancelled)
        }
    }

    #[test]
    fn a_restart_reads_only_the_files_that_changed() {
        let (root, mut folder) = folder_with(&["changes", "deep/stays"]);
        let state = tempfile::tempdir().unwrap();
        let first = folder.scan_with(&mut HashStore::open(state.path()), &|| false);
        fs::write(root.path().join("changes"), "abcd").unwrap();

        let mut folder = Folder::new(root.path().into());
        folder.survey(&HashStore::open(state.path()), &|| false);
        assert_eq!(Vec::from_iter(folder.files().map(|(_, file)| file)), [&first[1]]);
        assert_eq!(Vec::from_iter(folder.unread()), [(4, 0)]);
    }

    fn folder_with(files: &[&str]) -> (tempfile::TempDir, Folder) {
        let root = tempfile::Builder::new().prefix(".hidden-root").tempdir().unwrap();
        for path in files.iter().map(|file| root.path().join(file)) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "abc").unwrap();
        }
        let folder = Folder::new(root.path().into());
        (root, folder)
    }

    fn names(folder: &mut Folder) -> Vec<String> {
        folder.scan(&|| false).iter().map(|file| file.item.name.to_string()).collect()
    }

    #[test]
    fn only_visible_files_inside_the_folder_are_shared() {
        let (_root, mut folder) = folder_with(&["a.txt", "deep/er/b.txt", ".secret", ".git/x"]);
        let (_outside, _) = folder_with(&["private.txt"]);
        #[cfg(unix)]
        for (target, name) in [("", "folder-link"), ("private.txt", "file-link")] {
            let link = folder.root.join(name);
            std::os::unix::fs::symlink(_outside.path().join(target), link).unwrap();
        }
        let files = folder.scan(&|| false);
        assert_eq!(files[0].sha1.to_string(), "VGMT4NSHA2AWVOR6EVYXQUGCNSONBWE5");
        let items: Vec<_> = files.into_iter().map(|file| file.item).collect();
        let hash = items[0].hash;
        assert_eq!(hash.to_string(), "ba7816bf8f01cfea414140de5dae2223");
        let deep = Item::new("b.txt", 3, hash).with_keywords("er deep");
        assert_eq!(items, [Item::new("a.txt", 3, hash), deep]);
    }

    #[test]
    fn the_scan_stops_at_its_cap_or_when_cancelled() {
        let (_root, mut folder) = folder_with(&["a", "b", "c"]);
        folder.most = 2;
        assert_eq!(names(&mut folder), ["a", "b"]);
        assert!(folder.scan(&|| true).is_empty());
    }

    #[test]
    fn a_file_is_shared_only_while_it_keeps_still() {
        let (root, mut folder) = folder_with(&["changes", "goes"]);
        assert_eq!(names(&mut folder), ["changes", "goes"]);
        fs::remove_file(root.path().join("goes")).unwrap();
        for length in 4..7 {
            fs::write(root.path().join("changes"), vec![0; length]).unwrap();
            fs::write(root.path().join("new"), vec![0; length]).unwrap();
            assert!(names(&mut folder).is_empty());
        }
        assert_eq!(names(&mut folder), ["changes", "new"]);
    }

    #[test]
    fn a_file_with_the_same_size_and_time_is_not_read_again() {
        let (root, mut folder) = folder_with(&["a"]);
        let (path, first) = (root.path().join("a"), folder.scan(&|| false));
        let modified = Stamp::of(&path).unwrap().modified.unwrap();
        fs::write(&path, "xyz").unwrap();
        let touch = |time| File::options().write(true).open(&path).unwrap().set_modified(time);
        touch(modified).unwrap();
        assert_eq!(folder.scan(&|| false)[0].item, first[0].item);

        touch(modified + Duration::from_secs(5)).unwrap();
        folder.scan(&|| false);
        assert_ne!(folder.scan(&|| false)[0].item.hash, first[0].item.hash);
    }
}
