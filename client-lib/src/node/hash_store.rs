//! Keeps the hashes of shared files between runs, so that a restart reads no unchanged file.
//!
//! The file has the line `nearpeer-hashes 1`, then a line for each file as soon as it is hashed: its
//! [`Key`], hash and SHA-1, and a CRC-32 of those, all as one run of hexadecimal digits. A line that
//! is damaged is skipped, which costs one more reading of that file.

use std::{
    collections::{HashMap, HashSet},
    fs::{self, File},
    io::{self, Read, Write},
    path::{self, Path, PathBuf},
    time::SystemTime,
};

use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;

use crate::{ContentHash, Sha1Hash, transfer::Hashes};

const FILE_NAME: &str = "hashes.txt";
const HEADER: &str = "nearpeer-hashes 1";
/// About 1.1 million lines.
const MAX_FILE_BYTES: u64 = 128 << 20;
/// Lines for files that are not shared now, such as those on a disk that is unplugged.
const MAX_UNUSED: usize = 100_000;

/// Stands for one file in one state: a digest of its path, its size and its times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key([u8; 16]);

impl Key {
    pub(super) fn of(path: &Path) -> io::Result<Self> {
        let metadata = fs::symlink_metadata(path)?;
        let modified = match metadata.modified()?.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => after.as_nanos().cast_signed(),
            Err(before) => -before.duration().as_nanos().cast_signed(),
        };
        let mut digest = Sha256::new();
        digest.update(metadata.len().to_le_bytes());
        digest.update(modified.to_le_bytes());
        // Tag editors and `cp -p` put the modification time back, but cannot do so with this one.
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            digest.update(metadata.ctime().to_le_bytes());
            digest.update(metadata.ctime_nsec().to_le_bytes());
        }
        digest.update(path::absolute(path)?.as_os_str().as_encoded_bytes());
        let digest = digest.finalize();
        Ok(Self(std::array::from_fn(|at| digest[at])))
    }
}

/// Without a file, it keeps nothing. Every method may block.
#[derive(Default)]
pub(super) struct HashStore {
    file: Option<(PathBuf, File)>,
    entries: HashMap<Key, Hashes>,
}

impl HashStore {
    /// Trouble with the file is logged, and never keeps anything from being shared.
    pub(super) fn open(state_dir: &Path) -> Self {
        let (mut store, path) = (Self::default(), state_dir.join(FILE_NAME));
        if let Err(error) = store.load(&path) {
            warn_of(&path, &error);
        }
        store
    }

    fn load(&mut self, path: &Path) -> io::Result<()> {
        let mut bytes = Vec::new();
        match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return self.rewrite(path),
            file => file?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?,
        };
        let text = String::from_utf8_lossy(&bytes);
        let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
        if lines.next() != Some(HEADER) {
            let path_shown = path.display();
            tracing::warn!("{path_shown} does not begin with {HEADER:?} in UTF-8; hashing afresh");
            return self.rewrite(path);
        }
        let mut damaged = 0;
        for line in lines.filter(|line| !line.is_empty()) {
            match decode(line) {
                Some((key, hashes)) => _ = self.entries.insert(key, hashes),
                None => damaged += 1,
            }
        }
        if damaged > 0 {
            tracing::warn!("skipped {damaged} damaged lines of {}", path.display());
        }
        if damaged > 0 || !text.ends_with('\n') { self.rewrite(path) } else { self.append_to(path) }
    }

    pub(super) fn get(&self, key: Key) -> Option<Hashes> {
        self.entries.get(&key).copied()
    }

    pub(super) fn insert(&mut self, key: Key, hashes: Hashes) {
        let Some((path, file)) = &mut self.file else { return };
        self.entries.insert(key, hashes);
        if let Err(error) = file.write_all(encode(key, hashes).as_bytes()) {
            warn_of(path, &error);
            self.file = None;
        }
    }

    /// Drops the lines that are not `in_use`, once there are too many of them.
    pub(super) fn compact(&mut self, in_use: impl Iterator<Item = Key> + Clone) {
        if self.entries.len() <= in_use.clone().count() + MAX_UNUSED {
            return;
        }
        let in_use: HashSet<_> = in_use.collect();
        self.entries.retain(|key, _| in_use.contains(key));
        if let Some((path, _)) = self.file.take()
            && let Err(error) = self.rewrite(&path)
        {
            warn_of(&path, &error);
        }
    }

    fn rewrite(&mut self, path: &Path) -> io::Result<()> {
        let mut text = format!("{HEADER}\n");
        text.extend(self.entries.iter().map(|(key, hashes)| encode(*key, *hashes)));
        let mut file = NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
        file.write_all(text.as_bytes())?;
        file.persist(path)?;
        self.append_to(path)
    }

    fn append_to(&mut self, path: &Path) -> io::Result<()> {
        self.file = Some((path.to_owned(), File::options().append(true).open(path)?));
        Ok(())
    }
}

fn warn_of(path: &Path, error: &io::Error) {
    tracing::warn!("cannot keep hashes in {}: {error}", path.display());
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_be_bytes()
}

fn encode(key: Key, Hashes { hash, sha1 }: Hashes) -> String {
    let mut bytes = [&key.0[..], &hash.0, &sha1.0].concat();
    bytes.extend(checksum(&bytes));
    hex::encode(bytes) + "\n"
}

fn decode(line: &str) -> Option<(Key, Hashes)> {
    let bytes = hex::decode(line).ok()?;
    let (fields, sum) = bytes.split_last_chunk()?;
    let (key, rest) = fields.split_first_chunk()?;
    let (hash, sha1) = rest.split_first_chunk()?;
    let hashes = Hashes { hash: ContentHash(*hash), sha1: Sha1Hash(sha1.try_into().ok()?) };
    (checksum(fields) == *sum).then_some((Key(*key), hashes))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(number: u32) -> (Key, Hashes) {
        let key = Key(u128::from(number).to_be_bytes());
        (key, Hashes { hash: ContentHash([1; 16]), sha1: Sha1Hash([2; 20]) })
    }

    #[test]
    fn damage_costs_only_the_lines_that_it_touches() {
        type Damage = fn(String) -> String;
        let cases: [(Damage, usize); 7] = [
            (|text| text, 3),
            (|text| format!("\u{feff}{}", text.replace('\n', "\r\n\r\n")), 3),
            (|text| text.trim_end().to_owned(), 3),
            (|text| text[..text.len() - 9].to_owned(), 2),
            (|text| text.replacen("0101", "0111", 1), 2),
            (|text| text.replace("hashes 1", "hashes 2"), 0),
            (|_| "\0\0".to_owned(), 0),
        ];
        for (damage, kept) in cases {
            let state = tempfile::tempdir().unwrap();
            let (mut store, path) = (HashStore::open(state.path()), state.path().join(FILE_NAME));
            (0..3).map(entry).for_each(|(key, hashes)| store.insert(key, hashes));
            fs::write(&path, damage(fs::read_to_string(&path).unwrap())).unwrap();

            let (key, hashes) = entry(9);
            HashStore::open(state.path()).insert(key, hashes);
            let entries = HashStore::open(state.path()).entries;
            assert_eq!(entries.len(), kept + 1);
            assert!(entries.values().all(|stored| *stored == hashes));
        }
    }

    #[test]
    fn a_file_of_version_1_opens() {
        let state = tempfile::tempdir().unwrap();
        let line = format!("{:032x}{}{}67034174", 7, "01".repeat(16), "02".repeat(20));
        fs::write(state.path().join("hashes.txt"), format!("nearpeer-hashes 1\n{line}\n")).unwrap();
        assert_eq!(HashStore::open(state.path()).entries, [entry(7)].into());
    }

    #[test]
    fn unused_lines_are_kept_up_to_a_limit() {
        let state = tempfile::tempdir().unwrap();
        let mut store = HashStore::open(state.path());
        store.entries.extend((0..=MAX_UNUSED as u32).map(entry));
        store.compact([entry(0).0].into_iter());
        assert_eq!(store.entries.len(), MAX_UNUSED + 1);
        store.entries.extend([entry(u32::MAX)]);
        store.compact([entry(0).0].into_iter());
        assert_eq!(HashStore::open(state.path()).entries, [entry(0)].into());
    }
}
