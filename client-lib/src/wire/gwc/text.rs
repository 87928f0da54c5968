//! Appends numbers, addresses and text to a reply, without the cost of `fmt`.

use std::io::Write;
use std::net::SocketAddr;

pub(super) const LINE_END: &[u8] = b"\r\n";
/// gtk-gnutella drops a cache over a line of about 1 KB.
const MAX_TEXT_LEN: usize = 300;

pub(super) fn push_number(out: &mut Vec<u8>, number: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

pub fn push_addr(out: &mut Vec<u8>, addr: SocketAddr) {
    match addr {
        SocketAddr::V4(addr) => {
            let mut text = [0; 16];
            let mut len = 0;
            let mut put = |byte| {
                text[len] = byte;
                len += 1;
            };
            for (octet, separator) in addr.ip().octets().into_iter().zip(*b"...:") {
                if octet >= 100 {
                    put(b'0' + octet / 100);
                }
                if octet >= 10 {
                    put(b'0' + octet / 10 % 10);
                }
                put(b'0' + octet % 10);
                put(separator);
            }
            out.extend_from_slice(&text[..len]);
        }
        SocketAddr::V6(addr) => {
            // Writing to a Vec cannot fail.
            let _ = write!(out, "[{}]:", addr.ip());
        }
    }
    push_number(out, addr.port());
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
