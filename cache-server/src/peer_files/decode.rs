//! From a file's bytes to its text.

use std::{borrow::Cow, io::Read, path::Path};

use anyhow::{Context, bail, ensure};
use encoding_rs::{Encoding, UTF_8};
use nearpeer_client::program::text;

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

/// The text, and whether some bytes were not of its encoding.
pub fn decode<'a>(
    bytes: &'a [u8],
    named: Option<&'static Encoding>,
) -> anyhow::Result<(Cow<'a, str>, bool)> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("this is UTF-32; save it as UTF-8")
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            bail!("this is a spreadsheet or an archive; save it as CSV")
        }
        _ => {}
    }
    let (mut text, damaged) =
        text::marked_encoding(bytes).or(named).unwrap_or(UTF_8).decode_with_bom_removal(bytes);
    if text.contains('\r') && !text.contains('\n') {
        text = text.replace('\r', "\n").into();
    }
    let start = &text[..text.floor_char_boundary(1024)];
    ensure!(start.matches('\0').count() * 8 <= start.len(), "this is not a text file");
    Ok((text, damaged))
}
