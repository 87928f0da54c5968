//! Gnutella 0.6: the handshake and the binary messages, with this project's additions.
//!
//! A connection opens with three [`Handshake`] blocks, and then carries [`Message`]s.
//!
//! | Term | Meaning |
//! |---|---|
//! | Servent | Any Gnutella program, being both server and client |
//! | Ultrapeer, leaf | An ultrapeer relays messages. A leaf only talks to its ultrapeers |
//! | GGEP | The Gnutella Generic Extension Protocol: see [`ggep`] |
//! | QRP | The Query Routing Protocol: see [`qrp`] |
//! | UADV | Ultrapeer advertisement: see [`Pong::advertisement`] |
//! | SAOIBD | Search algorithm based on isolated broadcast domains: see [`DomainNote`] |
//! | ZP2P | Zone-based peer-to-peer search: see [`zp2p`](crate::zp2p) |

mod app;
mod call_back;
mod domain;
mod frame;
pub mod ggep;
mod handshake;
mod headers;
mod hit;
mod huge;
mod message;
mod push;
pub mod qrp;
#[cfg(test)]
mod tests;

pub use app::{AppMessage, Broadcast, Lane};
pub use call_back::CallBack;
pub use domain::{Claim, DomainNote, Seat, TreeNote};
pub use frame::Header;
pub(crate) use frame::put_text;
pub use handshake::{Handshake, Offer, StartLine};
pub use message::{Body, Guid, Hit, Message, Ping, Pong, Query, QueryResult};
pub use push::Push;

/// Bytes that break the protocol or one of its limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    /// The named part exceeds its size limit.
    #[error("{0} is too long")]
    TooLong(&'static str),
    /// The named part does not follow the protocol.
    #[error("{0} is malformed")]
    Malformed(&'static str),
}

/// Turns untrusted bytes into at most `limit` bytes of text, with spaces for control characters.
pub(crate) fn clean_text(bytes: &[u8], limit: usize) -> String {
    // Three more bytes complete any character that straddles the limit.
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(limit + 3)]);
    text[..text.floor_char_boundary(limit)].replace(char::is_control, " ")
}

/// Takes `N` bytes off the front.
pub(crate) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}

/// Takes a field and the zero that ends it off the front.
pub(crate) fn take_terminated<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let end = bytes.iter().position(|&byte| byte == 0)?;
    let field = &bytes[..end];
    *bytes = &bytes[end + 1..];
    Some(field)
}
