//! Appends numbers and text to a reply.

use crate::line::Line;

pub(super) const LINE_END: &str = "\r\n";
/// gtk-gnutella drops a cache over a line of about 1 KB.
const MAX_TEXT_LEN: usize = 300;

pub(super) fn push_number(out: &mut Vec<u8>, number: impl Into<u64>) {
    Line::default().number(number).move_to(out);
}

/// Appends free text as one field. A comma would break the line for WireShare.
pub(super) fn push_text(out: &mut Vec<u8>, text: &str) {
    out.extend(text.bytes().take(MAX_TEXT_LEN).map(|byte| match byte {
        b',' => b';',
        b'|' => b'/',
        b' '..=b'~' => byte,
        _ => b'?',
    }));
}
