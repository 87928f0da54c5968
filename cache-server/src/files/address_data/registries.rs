//! The registry files that `nearpeer data update` has installed.
//!
//! They lie in one file, so that one rename replaces them all: a line with the format's version,
//! then for each a line with its length, and its bytes as they came.

use std::{
    fs,
    io::{ErrorKind, Write},
    path::Path,
};

use anyhow::{Context, bail, ensure};
use nearpeer_cli_support::text;
use nearpeer_rir::RegistryFile;

const FILE: &str = "registries.bin";
const FIRST_LINE: &[u8] = b"nearpeer registries 1\n";
const REGISTRIES: usize = 5;
/// Room for a file of 128 MiB from each registry, and for the lines between them.
const MAX_BYTES: u64 = REGISTRIES as u64 * (129 << 20);

pub struct Installed {
    pub file: RegistryFile,
    bytes: Vec<u8>,
}

impl Installed {
    pub fn parse(bytes: Vec<u8>) -> anyhow::Result<Self> {
        Ok(Self { file: RegistryFile::parse(&bytes)?, bytes })
    }
}

/// A folder that does not exist holds none.
pub fn load(folder: &Path) -> anyhow::Result<Vec<Installed>> {
    let path = folder.join(FILE);
    let read = || match fs::metadata(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        _ => split(&text::read_limited(&path, MAX_BYTES)?),
    };
    read().with_context(|| {
        format!("cannot read {}; `nearpeer data update --force` replaces it", path.display())
    })
}

fn split(bytes: &[u8]) -> anyhow::Result<Vec<Installed>> {
    let Some(mut rest) = bytes.strip_prefix(FIRST_LINE) else {
        bail!("it is damaged, or a newer nearpeer wrote it")
    };
    let mut all = Vec::new();
    while !rest.is_empty() {
        ensure!(all.len() < REGISTRIES, "it holds more files than there are registries");
        let mut next = || {
            let line = rest.split_off(..=rest.iter().position(|byte| *byte == b'\n')?)?;
            rest.split_off(..str::from_utf8(line).ok()?.trim().parse().ok()?)
        };
        all.push(Installed::parse(next().context("it is cut short")?.to_vec())?);
    }
    Ok(all)
}

/// Refuses a file that would be a step back from `old`.
pub fn check_successor(old: &RegistryFile, new: &RegistryFile) -> anyhow::Result<()> {
    let registry = new.registry();
    ensure!(
        new.date() >= old.date(),
        "the {registry} file of {} is older than the installed one of {}",
        new.date(),
        old.date()
    );
    ensure!(
        new.records() * 10 >= old.records() * 9,
        "the {registry} file has {} records, and the installed one {}",
        new.records(),
        old.records()
    );
    Ok(())
}

pub fn install(folder: &Path, all: &[Installed]) -> anyhow::Result<()> {
    super::folder::replace(folder, FILE, |file| {
        file.write_all(FIRST_LINE)?;
        for Installed { bytes, .. } in all {
            writeln!(file, "{}", bytes.len())?;
            file.write_all(bytes)?;
        }
        Ok(())
    })
}
