//! Gnutella 0.6: the handshake and the binary messages, with this project's additions.

mod domain;
mod frame;
pub mod ggep;
mod handshake;
mod headers;
mod hit;
mod message;
#[cfg(test)]
mod tests;

pub use domain::{Claim, DomainNote, Seat};
pub use frame::Header;
pub(super) use frame::put_text;
pub use handshake::{Handshake, Offer, StartLine};
pub use message::{Body, Guid, Hit, Message, Ping, Pong, Query, QueryResult};

/// Bytes that break the protocol or one of its limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    #[error("{0} is too long")]
    TooLong(&'static str),
    #[error("{0} is malformed")]
    Malformed(&'static str),
}

/// A stranger's bytes as at most `limit` bytes of text, with control characters made spaces.
pub(super) fn clean_text(bytes: &[u8], limit: usize) -> String {
    // Three more bytes complete any character that straddles the limit.
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(limit + 3)]);
    text[..text.floor_char_boundary(limit)].replace(char::is_control, " ")
}

/// Takes `N` bytes off the front.
pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}

/// Takes a field and the zero that ends it off the front.
pub(super) fn take_terminated<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let end = bytes.iter().position(|&byte| byte == 0)?;
    let field = &bytes[..end];
    *bytes = &bytes[end + 1..];
    Some(field)
}
