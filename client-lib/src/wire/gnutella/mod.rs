//! Gnutella 0.6: the handshake and the binary messages, with this project's additions.

mod handshake;
mod message;

pub use handshake::{Handshake, Offer, StartLine};
pub use message::{Body, Guid, Hit, Message, Ping, Pong, Query, QueryResult};
