//! Codecs and message types, with no I/O. Shared with the server, and not a stable API.

pub mod api;
pub mod gnutella;
pub mod gwc;
pub mod line;
pub mod uhc;
pub mod zp2p;
