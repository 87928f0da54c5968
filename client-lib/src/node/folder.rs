//! Turns a shared folder into items.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use sha2::{Digest, Sha256};
use tokio::sync::oneshot;
use walkdir::{DirEntry, WalkDir};

use crate::{ContentHash, Item};

const MAX_FILES: usize = 50_000;
const MAX_DEPTH: usize = 32;
/// Files that cannot be read are named in the log up to this number, then only counted.
const MAX_WARNINGS: usize = 10;

/// Hashes on a thread of its own, which stops soon after the future is dropped.
pub(super) async fn scan(folder: PathBuf) -> io::Result<Vec<Item>> {
    let (sender, receiver) = oneshot::channel();
    tokio::task::spawn_blocking(move || {
        let items = walk(&folder, MAX_FILES, &|| sender.is_closed());
        let _ = sender.send(items);
    });
    receiver.await.map_err(io::Error::other)?
}

fn walk(folder: &Path, most: usize, cancelled: &dyn Fn() -> bool) -> io::Result<Vec<Item>> {
    // Trouble with the folder itself is an error. Trouble further down is not.
    fs::read_dir(folder)?;
    let entries = WalkDir::new(folder).min_depth(1).max_depth(MAX_DEPTH).sort_by_file_name();
    let (mut items, mut unreadable) = (Vec::new(), 0);
    let mut buffer = vec![0; 64 * 1024];
    for entry in entries.into_iter().filter_entry(|entry| !is_hidden(entry)) {
        let item = match &entry {
            _ if cancelled() => break,
            // Symbolic links are not followed, and are no files.
            Ok(entry) if !entry.file_type().is_file() => continue,
            Ok(_) if items.len() == most => {
                tracing::warn!("sharing only the first {most} files of {}", folder.display());
                break;
            }
            Ok(entry) => read_item(entry, &mut buffer, cancelled)
                .map_err(|error| format!("{:?}: {error}", entry.path())),
            Err(error) => Err(error.to_string()),
        };
        match item {
            Ok(item) => items.push(item),
            Err(_) if cancelled() => break,
            Err(cause) => {
                unreadable += 1;
                if unreadable <= MAX_WARNINGS {
                    tracing::warn!("not shared: {cause}");
                }
            }
        }
    }
    if unreadable > MAX_WARNINGS {
        tracing::warn!("{unreadable} files or folders in all could not be read");
    }
    Ok(items)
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

fn read_item(
    entry: &DirEntry,
    buffer: &mut [u8],
    cancelled: &dyn Fn() -> bool,
) -> io::Result<Item> {
    let file = File::open(entry.path())?;
    // A file that keeps growing must not keep the scan going.
    let length = file.metadata()?.len();
    let mut file = file.take(length);
    let mut hasher = Sha256::new();
    loop {
        match file.read(buffer)? {
            0 => break,
            _ if cancelled() => return Err(io::ErrorKind::Interrupted.into()),
            read => hasher.update(&buffer[..read]),
        }
    }
    let digest = hasher.finalize();
    let hash = ContentHash(std::array::from_fn(|at| digest[at]));
    Ok(Item::new(&entry.file_name().to_string_lossy(), length - file.limit(), hash))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn folder_with(files: &[&str]) -> tempfile::TempDir {
        let folder = tempfile::Builder::new().prefix(".hidden-root").tempdir().unwrap();
        for path in files.iter().map(|file| folder.path().join(file)) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "abc").unwrap();
        }
        folder
    }

    #[tokio::test]
    async fn only_visible_files_inside_the_folder_are_shared() {
        let folder = folder_with(&["a.txt", "deep/er/b.txt", ".secret", ".git/config"]);
        let outside = folder_with(&["private.txt"]);
        #[cfg(unix)]
        for (target, name) in [("", "folder-link"), ("private.txt", "file-link")] {
            let link = folder.path().join(name);
            std::os::unix::fs::symlink(outside.path().join(target), link).unwrap();
        }
        let items = scan(folder.path().into()).await.unwrap();
        assert_eq!(items.iter().map(|item| &*item.name).collect::<Vec<_>>(), ["a.txt", "b.txt"]);
        assert_eq!(items[0].size, 3);
        assert_eq!(items[0].hash.to_string(), "ba7816bf8f01cfea414140de5dae2223");
    }

    #[test]
    fn the_scan_stops_at_its_cap_or_when_cancelled() {
        let folder = folder_with(&["a", "b", "c"]);
        assert_eq!(walk(folder.path(), 2, &|| false).unwrap().len(), 2);
        assert_eq!(walk(folder.path(), 2, &|| true).unwrap(), []);
        assert!(walk(&folder.path().join("a"), 2, &|| false).is_err());
    }
}
