//! Reads a file's bytes, up to a limit.

use std::{io::Read, path::Path};

use anyhow::{Context, ensure};
use nearpeer_cli_support::text;

const MAX_BYTES: u64 = 4 << 30;

/// Reads a file, or standard input for `-`, and unpacks gzip.
pub fn read_file(path: &Path) -> anyhow::Result<Vec<u8>> {
    let bytes = if path == "-" {
        read_all(std::io::stdin())?
    } else {
        text::read_limited(path, MAX_BYTES)?
    };
    if !bytes.starts_with(b"\x1f\x8b") {
        return Ok(bytes);
    }
    read_all(flate2::read::MultiGzDecoder::new(&bytes[..]))
        .with_context(|| format!("cannot unpack {}", path.display()))
}

fn read_all(input: impl Read) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is larger than the limit of 4 GiB");
    Ok(bytes)
}
