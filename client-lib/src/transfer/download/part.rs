//! A download's two hidden files: its bytes, and a record of which pieces they hold.
//!
//! The record is a line that names its version and the piece size, then `+` or `-` for each piece.
//! Nothing is synced until the end: should the record claim too much, the hash finds that out.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Read, Seek, SeekFrom, Write},
    ops::Range,
    path::{Path, PathBuf},
};

use tempfile::TempPath;

use super::{Wanted, wanted::Checksum};
use crate::transfer::{
    disk::{self, Cancelled, Hashes},
    name,
};

/// How a file is cut into pieces.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    size: u64,
    piece_bytes: u64,
}

impl Layout {
    pub(super) fn new(size: u64) -> Self {
        Self { size, piece_bytes: (size / 64).next_power_of_two().clamp(64 << 10, 1 << 20) }
    }

    pub(super) fn pieces(self) -> usize {
        self.size.div_ceil(self.piece_bytes) as usize
    }

    pub(super) fn range(self, piece: usize) -> Range<u64> {
        let start = piece as u64 * self.piece_bytes;
        start..self.size.min(start + self.piece_bytes)
    }

    pub(super) fn bytes(self, piece: usize) -> u64 {
        self.range(piece).end - self.range(piece).start
    }
}

/// Every method blocks.
pub(super) struct Part {
    item: Wanted,
    folder: PathBuf,
    /// What the files are named after.
    label: Checksum,
    layout: Layout,
    header: String,
    data: File,
    record: File,
}

/// The item's content, if it is in `folder` under a name that a download would have given it.
pub(super) fn find_finished(
    item: &Wanted,
    folder: &Path,
    cancelled: Cancelled,
) -> Option<(PathBuf, Hashes)> {
    let name = name::sanitise(&item.name);
    let paths = name::alternatives(&name).map(|name| folder.join(name));
    paths.take_while(|path| path.symlink_metadata().is_ok()).find_map(|path| {
        let file = disk::open_plain(&path, File::options().read(true)).ok()?;
        if file.metadata().ok()?.len() != item.size {
            return None;
        }
        let hashes = disk::hash(&file, cancelled).ok()?;
        item.is(hashes).then_some((path, hashes))
    })
}

/// The size is in the name so that a false size cannot spoil a true download's part.
fn hidden(label: Checksum, size: u64, folder: &Path, extension: &str) -> PathBuf {
    let label = match label {
        Checksum::Hash(hash) => hash.to_string(),
        Checksum::Sha1(sha1) => format!("sha1-{sha1}"),
    };
    folder.join(format!(".nearpeer-{label}-{size}.{extension}"))
}

/// A download that began with only a SHA-1 goes on under that name when a hit adds the other hash.
fn label_of(item: &Wanted, folder: &Path) -> Checksum {
    let mut labels = std::iter::once(item.checksum).chain(item.sha1.map(Checksum::Sha1));
    labels
        .find(|label| hidden(*label, item.size, folder, "state").exists())
        .unwrap_or(item.checksum)
}

impl Part {
    /// Also says which pieces are there. Fails with `WouldBlock` if another download has the part.
    pub(super) fn open(item: Wanted, folder: PathBuf) -> io::Result<(Self, Vec<bool>)> {
        fs::create_dir_all(&folder)?;
        let label = label_of(&item, &folder);
        let open = |extension| {
            let path = hidden(label, item.size, &folder, extension);
            disk::open_plain(&path, File::options().read(true).write(true).create(true))
        };
        let record = open("state")?;
        // A file system without locks is no reason to refuse.
        if let Err(TryLockError::WouldBlock) = record.try_lock() {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let (data, layout) = (open("part")?, Layout::new(item.size));
        let header = format!("nearpeer-part 1 {}\n", layout.piece_bytes);
        let part = Self { item, folder, label, layout, header, data, record };
        let held = part.read_record()?;
        match part.check_room(&held).and_then(|()| part.write_record(&held)) {
            Ok(()) => Ok((part, held)),
            Err(error) => {
                if !held.contains(&true) {
                    part.remove();
                }
                Err(error)
            }
        }
    }

    fn path(&self, extension: &str) -> PathBuf {
        hidden(self.label, self.item.size, &self.folder, extension)
    }

    fn read_record(&self) -> io::Result<Vec<bool>> {
        let (mut record, pieces) = (Vec::new(), self.layout.pieces());
        (&self.record).take((self.header.len() + pieces) as u64).read_to_end(&mut record)?;
        let marks = record.strip_prefix(self.header.as_bytes()).unwrap_or_default();
        let length = self.data.metadata()?.len().min(self.item.size);
        self.data.set_len(length)?;
        let is_held =
            |piece| marks.get(piece) == Some(&b'+') && self.layout.range(piece).end <= length;
        Ok((0..pieces).map(is_held).collect())
    }

    fn check_room(&self, held: &[bool]) -> io::Result<()> {
        let missing = (0..held.len()).filter(|&piece| !held[piece]);
        let needed: u64 = missing.map(|piece| self.layout.bytes(piece)).sum();
        match disk::free_bytes(&self.folder) {
            Some(free) if free < needed => {
                let why = format!("the file needs {needed} bytes, and the disk has {free} free");
                Err(io::Error::new(io::ErrorKind::StorageFull, why))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn write_record(&self, held: &[bool]) -> io::Result<()> {
        let marks = held.iter().map(|&held| if held { b'+' } else { b'-' });
        write_at(&self.record, 0, &self.header.bytes().chain(marks).collect::<Vec<_>>())
    }

    pub(super) fn store(&self, piece: usize, bytes: &[u8]) -> io::Result<()> {
        write_at(&self.data, self.layout.range(piece).start, bytes)?;
        write_at(&self.record, (self.header.len() + piece) as u64, b"+")
    }

    /// Gives the file a free name if it matches its hash.
    pub(super) fn finish(&self, cancelled: Cancelled) -> io::Result<Option<(PathBuf, Hashes)>> {
        let hashes = disk::hash(&self.data, cancelled)?;
        if !self.item.is(hashes) {
            return Ok(None);
        }
        self.data.sync_all()?;
        let mut part = TempPath::try_from_path(self.path("part"))?;
        part.disable_cleanup(true);
        for name in name::alternatives(&name::sanitise(&self.item.name)) {
            let path = self.folder.join(name);
            match part.persist_noclobber(&path) {
                Ok(()) => {
                    let _ = fs::remove_file(self.path("state"));
                    return Ok(Some((path, hashes)));
                }
                Err(taken) if taken.error.kind() == io::ErrorKind::AlreadyExists => {
                    part = taken.path
                }
                Err(failed) => return Err(failed.error),
            }
        }
        Err(io::Error::other("the file's name and all its numbered forms are taken"))
    }

    pub(super) fn remove(&self) {
        for extension in ["part", "state"] {
            let _ = fs::remove_file(self.path(extension));
        }
    }
}

fn write_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    file.write_all(bytes)
}
