//! The folders that hold the status sockets of one user's nodes.

use std::{
    env,
    fs::{self, DirBuilder},
    io,
    os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};

pub fn own_uid() -> u32 {
    rustix::process::geteuid().as_raw()
}

/// A node takes the first that it can use. `status` reads all, since a service or a cron job may
/// have no runtime directory where a login has one.
pub fn candidates() -> Vec<PathBuf> {
    let runtime = env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|dir| dir.is_absolute());
    let temporary = env::temp_dir().join(format!("nearpeer-{}", own_uid()));
    runtime.map(|dir| dir.join("nearpeer")).into_iter().chain([temporary]).collect()
}

/// Makes the folder if it is missing, and fails unless it is this user's alone.
pub fn create(folder: &Path) -> anyhow::Result<()> {
    match DirBuilder::new().mode(0o700).create(folder) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            Err(error).with_context(|| format!("cannot create {}", folder.display()))
        }
        _ => check(folder),
    }
}

/// The sockets in a folder that is this user's alone. A missing folder has none.
pub fn sockets(folder: &Path) -> anyhow::Result<Vec<PathBuf>> {
    if !folder.exists() {
        return Ok(Vec::new());
    }
    check(folder)?;
    let entries =
        fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let sockets =
        entries.flatten().filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_socket()));
    Ok(sockets.map(|entry| entry.path()).collect())
}

/// Anyone can make a folder or a link of the expected name in a shared temporary directory.
fn check(folder: &Path) -> anyhow::Result<()> {
    let name = folder.display();
    let found = fs::symlink_metadata(folder).with_context(|| format!("cannot read {name}"))?;
    ensure!(found.is_dir(), "{name} is a link or a file, and not a folder");
    ensure!(found.uid() == own_uid(), "{name} belongs to another user");
    ensure!(found.mode() & 0o077 == 0, "{name} is open to other users; its mode must be 700");
    Ok(())
}
