//! From the bytes of a file, however it was saved, to its text.

use std::borrow::Cow;
use std::io::Read;

use flate2::bufread::MultiGzDecoder;

/// The most that a file may hold or inflate to.
const MAX_MIB: usize = 128;
const MAX_BYTES: usize = MAX_MIB << 20;

/// Inflates gzip and decodes UTF-8 or UTF-16. Stray bytes, as in a Latin-1 comment, become U+FFFD.
pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    if !bytes.starts_with(b"\x1f\x8b") {
        return decode_plain(bytes);
    }
    let mut inflated = Vec::new();
    MultiGzDecoder::new(bytes)
        .take(MAX_BYTES as u64 + 1)
        .read_to_end(&mut inflated)
        .map_err(|error| format!("the gzip data is damaged or cut short ({error})"))?;
    Ok(decode_plain(&inflated)?.into_owned().into())
}

fn decode_plain(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        char::decode_utf16(units).map(|char| char.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    match bytes {
        _ if bytes.len() > MAX_BYTES => {
            Err(format!("the file holds more than the limit of {MAX_MIB} MiB"))
        }
        [b'B', b'Z', b'h', ..]
        | [b'P', b'K', 3, 4, ..]
        | [0xfd, b'7', b'z', ..]
        | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            Err("the file is compressed, but not with gzip; unpack it first".to_owned())
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err("the file is UTF-32; save it as UTF-8".to_owned())
        }
        [0xef, 0xbb, 0xbf, rest @ ..] => Ok(String::from_utf8_lossy(rest)),
        [0xff, 0xfe, rest @ ..] | rest @ [1..=0x7f, 0, ..] => Ok(utf16(rest, u16::from_le_bytes)),
        [0xfe, 0xff, rest @ ..] | rest @ [0, 1..=0x7f, ..] => Ok(utf16(rest, u16::from_be_bytes)),
        _ => Ok(String::from_utf8_lossy(bytes)),
    }
}

/// Trimmed lines with their numbers from 1. A line ends in LF, CRLF or CR.
pub(crate) fn numbered_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().flat_map(|line| line.trim_end_matches('\r').split('\r')).map(str::trim))
}

/// The start of some input, safe to show in a message.
pub(crate) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(40).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}
