//! The table that `nearpeer data update` has installed: a line with the format's version, then the
//! download as it came.

use std::{
    fs::File,
    io::{ErrorKind, Read, Write},
    path::Path,
};

use anyhow::{Context, ensure};
use nearpeer_rir::{Locator, Source};

use super::{rows, table::Table};
use crate::files::{
    address_data::{day_modified, folder},
    read::unpacked,
};

const FILE: &str = "providers.bin";
const FIRST_LINE: &[u8] = b"nearpeer providers 1\n";

/// A folder without a table leaves the locator as it is.
pub fn add(locator: Locator, folder: &Path) -> anyhow::Result<Locator> {
    let path = folder.join(FILE);
    let table = load(&path).with_context(|| {
        format!("cannot read {}; `nearpeer data update` replaces it, or delete it", path.display())
    })?;
    let Some(table) = table else { return Ok(locator) };
    let source = Source::new("Provider table", &day_modified(&path), "the publisher's terms");
    Ok(locator.with_providers(source, move |ip| table.get(ip).cloned()))
}

fn load(path: &Path) -> anyhow::Result<Option<Table>> {
    let mut file = match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        opened => opened?,
    };
    let mut first_line = [0; FIRST_LINE.len()];
    ensure!(
        file.read_exact(&mut first_line).is_ok() && first_line == FIRST_LINE,
        "it is damaged, or a newer nearpeer wrote it"
    );
    rows::parse(unpacked(file)?).map(Some)
}

/// Installs a download if it is whole and, unless forced, not much smaller than the installed
/// table. Returns how many ranges it has.
pub fn install(folder: &Path, download: &[u8], force: bool) -> anyhow::Result<usize> {
    let ranges = rows::parse(unpacked(download)?)?.ranges();
    if !force && let Ok(Some(old)) = load(&folder.join(FILE)) {
        ensure!(
            ranges * 10 >= old.ranges() * 9,
            "it has {ranges} ranges, and the installed one {}; --force would take it",
            old.ranges()
        );
    }
    folder::replace(folder, FILE, |file| {
        file.write_all(FIRST_LINE)?;
        file.write_all(download)
    })?;
    Ok(ranges)
}
