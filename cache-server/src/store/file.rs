//! Notices that a SQLite file was deleted or replaced. SQLite would go on writing to the old one.

use std::path::{Path, PathBuf};

use super::StoreError;

/// A device and an inode; `None` for a missing file, and where the system has no such thing.
type Identity = Option<(u64, u64)>;

#[derive(Clone)]
pub(super) struct OpenFile {
    path: PathBuf,
    main: Identity,
    log: Identity,
}

#[cfg(unix)]
fn identity(path: &Path) -> Identity {
    use std::os::unix::fs::MetadataExt;
    path.metadata().ok().map(|file| (file.dev(), file.ino()))
}

#[cfg(not(unix))]
fn identity(_: &Path) -> Identity {
    None
}

impl OpenFile {
    pub fn new(path: &Path) -> Self {
        let mut file = Self { path: path.to_owned(), main: None, log: None };
        file.opened();
        file
    }

    pub fn opened(&mut self) {
        (self.main, self.log) = (identity(&self.path), self.present_log());
    }

    fn present_log(&self) -> Identity {
        let mut log = self.path.canonicalize().ok()?.into_os_string();
        log.push("-wal");
        identity(Path::new(&log))
    }

    pub fn is_in_place(&self) -> bool {
        identity(&self.path) == self.main
    }

    /// Fails while the old file's log lies beside a new file, which SQLite would damage with it.
    pub fn must_reopen(&self) -> Result<bool, StoreError> {
        if self.is_in_place() {
            return Ok(false);
        }
        let stale_log = self.log.is_some() && self.present_log() == self.log;
        if stale_log { Err(StoreError::Replaced) } else { Ok(true) }
    }
}
