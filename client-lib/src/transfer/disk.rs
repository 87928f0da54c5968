//! File operations that no symbolic link can lead astray. All but [`blocking`] block.

use std::{
    fs::{File, OpenOptions},
    io::{self, Read, Seek},
    path::Path,
};

use sha1::{Digest as _, Sha1};
use sha2::{Digest as _, Sha256};
use tokio::sync::oneshot;

use crate::{ContentHash, Sha1Hash};

/// A content's hash for nearpeer, and its hash for other Gnutella programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hashes {
    pub hash: ContentHash,
    pub sha1: Sha1Hash,
}

/// Tells long work that nobody waits for it any more.
pub(super) type Cancelled<'a> = &'a dyn Fn() -> bool;

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce(Cancelled) -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let (probe, _waiting) = oneshot::channel::<()>();
    tokio::task::spawn_blocking(move || work(&|| probe.is_closed())).await?
}

pub(super) fn hash(mut file: &File, cancelled: Cancelled) -> io::Result<Hashes> {
    file.rewind()?;
    hash_rest(file, cancelled)
}

/// Reads the file once for both hashes.
pub(crate) fn hash_rest(mut file: impl Read, cancelled: Cancelled) -> io::Result<Hashes> {
    let (mut sha256, mut sha1, mut buffer) = (Sha256::new(), Sha1::new(), vec![0; 256 * 1024]);
    loop {
        match file.read(&mut buffer)? {
            0 => break,
            _ if cancelled() => return Err(io::ErrorKind::Interrupted.into()),
            read => {
                sha256.update(&buffer[..read]);
                sha1.update(&buffer[..read]);
            }
        }
    }
    let digest = sha256.finalize();
    let hash = ContentHash(std::array::from_fn(|at| digest[at]));
    Ok(Hashes { hash, sha1: Sha1Hash(sha1.finalize().into()) })
}

/// Opens a regular file, unless the last part of `path` is a link.
pub(super) fn open_plain(path: &Path, options: &mut OpenOptions) -> io::Result<File> {
    #[cfg(unix)]
    {
        use rustix::fs::OFlags;
        // Opening a named pipe would otherwise wait for a writer.
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK;
        std::os::unix::fs::OpenOptionsExt::custom_flags(options, flags.bits().cast_signed());
    }
    if path.is_symlink() {
        return Err(io::Error::other(format!("{} is a symbolic link", path.display())));
    }
    regular(options.open(path)?)
}

/// Opens a regular file for reading, unless any part of the absolute `path` is a link.
#[cfg(unix)]
pub(super) fn open_canonical(path: &Path) -> io::Result<File> {
    use rustix::fs::{CWD, Mode, OFlags, openat};
    #[cfg(any(target_os = "linux", target_os = "android"))]
    const PASS_THROUGH: OFlags = OFlags::PATH;
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    const PASS_THROUGH: OFlags = OFlags::RDONLY;

    let (mut parts, always) = (path.iter(), OFlags::NOFOLLOW | OFlags::CLOEXEC);
    let name = parts.next_back().ok_or(io::ErrorKind::NotFound)?;
    let as_folder = always | PASS_THROUGH | OFlags::DIRECTORY;
    let mut folder = openat(CWD, "/", as_folder, Mode::empty())?;
    for part in parts {
        folder = openat(&folder, part, as_folder, Mode::empty())?;
    }
    regular(openat(&folder, name, always | OFlags::NONBLOCK, Mode::empty())?.into())
}

#[cfg(not(unix))]
pub(super) fn open_canonical(path: &Path) -> io::Result<File> {
    let file = open_plain(path, File::options().read(true))?;
    if path.canonicalize()? == path { Ok(file) } else { Err(io::ErrorKind::NotFound.into()) }
}

fn regular(file: File) -> io::Result<File> {
    if file.metadata()?.is_file() { Ok(file) } else { Err(io::Error::other("not a regular file")) }
}

/// `None` where the system does not say.
#[cfg(unix)]
pub(super) fn free_bytes(folder: &Path) -> Option<u64> {
    let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(unix))]
pub(super) fn free_bytes(_: &Path) -> Option<u64> {
    None
}
