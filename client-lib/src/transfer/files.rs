//! The table of what is served. A request only ever picks a row: it never names a path.

use std::{
    collections::HashMap,
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::{Arc, PoisonError, RwLock},
};

use nearpeer_overlay::internal::FileDetails;

use super::disk;
use crate::{ContentHash, Item, Sha1Hash};

/// An item, and where its content is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedFile {
    /// As advertised.
    pub item: Item,
    /// By which other Gnutella programs know the content.
    pub sha1: Sha1Hash,
    /// A regular file.
    pub path: PathBuf,
}

impl From<&SharedFile> for FileDetails {
    fn from(file: &SharedFile) -> Self {
        // A file's keywords are the names of its folders.
        let spellings = folder_of(&file.path).to_string_lossy().into();
        Self { item: file.item.clone(), sha1: file.sha1, spellings }
    }
}

/// What a [`Server`](super::Server) serves. Clones share one table.
#[derive(Clone, Debug, Default)]
pub struct Files(Arc<RwLock<Arc<Table>>>);

#[derive(Debug, Default)]
pub(super) struct Table {
    rows: Vec<SharedFile>,
    by_hash: HashMap<ContentHash, usize>,
    by_sha1: HashMap<Sha1Hash, usize>,
    /// Where each folder really was when it was first listed, so that a link put in its place
    /// later leads nowhere.
    folders: HashMap<PathBuf, PathBuf>,
}

impl Files {
    /// An empty table.
    pub fn new() -> Self {
        Self::default()
    }

    /// Serves exactly these from now on; a file's index is its position. Looks each new folder up
    /// on disk.
    pub fn replace(&self, rows: Vec<SharedFile>) {
        let (before, mut table) = (self.table(), Table::default());
        for (index, row) in rows.iter().enumerate() {
            table.by_hash.entry(row.item.hash).or_insert(index);
            table.by_sha1.entry(row.sha1).or_insert(index);
            let folder = folder_of(&row.path);
            if !table.folders.contains_key(folder) {
                let real =
                    before.folders.get(folder).cloned().or_else(|| folder.canonicalize().ok());
                table.folders.extend(real.map(|real| (folder.to_owned(), real)));
            }
        }
        table.rows = rows;
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(table);
    }

    pub(super) fn table(&self) -> Arc<Table> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Table {
    pub(super) fn by_hash(&self, hash: ContentHash) -> Option<&SharedFile> {
        self.rows.get(*self.by_hash.get(&hash)?)
    }

    pub(super) fn by_sha1(&self, sha1: Sha1Hash) -> Option<&SharedFile> {
        self.rows.get(*self.by_sha1.get(&sha1)?)
    }

    /// Indexes shift when the list changes, so the name decides and the index breaks ties.
    pub(super) fn by_name(&self, index: usize, name: &str) -> Option<&SharedFile> {
        self.rows.get(index).into_iter().chain(&self.rows).find(|row| *row.item.name == *name)
    }

    /// Blocks.
    pub(super) fn open(&self, row: &SharedFile) -> io::Result<File> {
        let place = self.folders.get(folder_of(&row.path)).zip(row.path.file_name());
        let (folder, name) = place.ok_or(io::ErrorKind::NotFound)?;
        let file = disk::open_canonical(&folder.join(name))?;
        if file.metadata()?.len() != row.item.size {
            return Err(io::Error::other("the file has changed"));
        }
        Ok(file)
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
