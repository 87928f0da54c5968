//! From a file's bytes to its text.

use std::borrow::Cow;

use anyhow::{bail, ensure};
use encoding_rs::{Encoding, UTF_8};
use nearpeer_cli_support::text;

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
