//! The folder in which `nearpeer data update` keeps its files.

use std::{
    fs::{self, File},
    io,
    path::Path,
};

use anyhow::Context;

/// Writes a file aside and renames it, so that a reader finds the old one or the new one whole.
pub fn replace(
    folder: &Path,
    name: &str,
    write: impl FnOnce(&mut File) -> io::Result<()>,
) -> anyhow::Result<()> {
    let replace = || {
        fs::create_dir_all(folder)?;
        let mut options = tempfile::Builder::new();
        // The server may run as another user.
        #[cfg(unix)]
        options.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644));
        let mut file = options.tempfile_in(folder)?;
        write(file.as_file_mut())?;
        file.as_file().sync_all()?;
        file.persist(folder.join(name)).map(drop).map_err(io::Error::from)
    };
    replace().with_context(|| format!("cannot write to {}", folder.display()))
}
