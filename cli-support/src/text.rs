//! Reading text files in UTF-8 or UTF-16, with or without a byte-order mark, and writing JSON that
//! is safe on a terminal.

use std::{borrow::Cow, fs::File, io::Read, path::Path};

use anyhow::{Context, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Reads a whole file, or fails if it is larger than `limit` bytes.
pub fn read_limited(path: &Path, limit: u64) -> anyhow::Result<Vec<u8>> {
    let unreadable = || format!("cannot read {}", path.display());
    let too_large = || format!("{} is larger than the limit of {limit} bytes", path.display());
    let file = File::open(path).with_context(unreadable)?;
    // A pipe or a device has a size of 0, and shows its real one only by being read.
    let size = file.metadata().with_context(unreadable)?.len();
    ensure!(size <= limit, too_large());
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size as usize).with_context(unreadable)?;
    file.take(limit + 1).read_to_end(&mut bytes).with_context(unreadable)?;
    ensure!(bytes.len() as u64 <= limit, too_large());
    Ok(bytes)
}

/// Detects the encoding from a file's first bytes: by a byte-order mark, or by the zero bytes of
/// UTF-16 without one. Returns `None` if there is neither.
pub fn marked_encoding(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        _ => Encoding::for_bom(start).map(|(encoding, _)| encoding),
    }
}

/// Escapes the control characters that JSON allows in a string, since a terminal may obey them.
/// `json` must be on one line.
pub fn escape_controls(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for character in json.chars() {
        if character.is_control() {
            escaped.push_str(&format!("\\u{:04x}", u32::from(character)));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// Decodes UTF-8 or UTF-16, and drops a byte-order mark. Invalid bytes, such as those of another
/// code page, become U+FFFD, so that they do not make a file fail if they are only in a comment.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    marked_encoding(bytes).unwrap_or(UTF_8).decode_with_bom_removal(bytes).0
}
