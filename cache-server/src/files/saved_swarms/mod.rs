//! The file in which the tracker's swarms outlast a restart.

pub mod format;
#[cfg(test)]
mod tests;

use std::{
    fs::{self, File, TryLockError},
    io::{self, BufReader, ErrorKind},
    path::{self, Path, PathBuf},
};

use anyhow::{Context, bail, ensure};

use crate::swarms::{InfoHash, Kind, Swarms, Tracked};

/// The file's place, which no other server can claim while this lives.
pub struct SwarmFile {
    path: PathBuf,
    _lock: File,
}

impl SwarmFile {
    pub fn claim(path: &Path) -> anyhow::Result<Self> {
        // A rename would replace a link, and not what it leads to.
        let path = path.canonicalize().or_else(|_| path::absolute(path))?;
        ensure!(path.is_file() || !path.exists(), "it is not an ordinary file");
        // The file itself is replaced at each save, so it cannot carry the lock.
        let lock = create_private(&path.with_added_extension("lock"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path, _lock: lock }),
            Err(TryLockError::WouldBlock) => bail!("another server is using it"),
            Err(TryLockError::Error(error)) => Err(error).context("it cannot be locked"),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// See [`format::read`]. A missing or empty file has no swarms.
    pub fn load(&self, take: impl FnMut(&InfoHash, u32, &mut Vec<Tracked>)) -> anyhow::Result<()> {
        match self.open()? {
            Some(file) => Ok(format::read(BufReader::new(file), take)?),
            None => Ok(()),
        }
    }

    /// Takes every step of a save, but leaves the same swarms in the file.
    pub fn rehearse_save(&self) -> io::Result<()> {
        match self.open()? {
            Some(mut old) => self.replace(move |new| io::copy(&mut old, new).map(drop)),
            None => self.replace(|new| format::Writer::new(new)?.finish()),
        }
    }

    /// Saves the native swarms. A browser's place in a swarm ends with its socket.
    pub fn save(&self, swarms: &Swarms) -> io::Result<()> {
        self.replace(|new| {
            let mut writer = format::Writer::new(new)?;
            swarms.export(Kind::Native, |hash, done, peers| writer.swarm(hash, done, peers))?;
            writer.finish()
        })
    }

    fn open(&self) -> io::Result<Option<File>> {
        match File::open(&self.path) {
            Ok(file) if file.metadata()?.len() == 0 => Ok(None),
            Ok(file) => Ok(Some(file)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Writes aside and renames, so that a crash leaves the old file or the new one whole.
    fn replace(&self, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
        let folder = self.path.parent().unwrap_or(&self.path);
        // The name is fixed, so that saves which were cut short do not pile up.
        let aside = self.path.with_added_extension("saving");
        let _ = fs::remove_file(&aside);
        let replace = || {
            let mut file = create_private(&aside)?;
            write(&mut file)?;
            file.sync_all()?;
            fs::rename(&aside, &self.path)
        };
        replace().inspect_err(|_| _ = fs::remove_file(&aside))?;
        // Makes the rename last through a power cut, on the systems that can sync a folder.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// For the owner alone, since the file says who shares what.
fn create_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(false).open(path)
}
