//! What the node's other tasks tell the driver.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use crate::{
    bootstrap::{self, Candidates},
    overlay::{LinkEnd, LinkId},
    wire::gnutella::{Handshake, Message},
};

pub(super) enum Report {
    Connected(LinkId),
    Handshake(LinkId, Box<Handshake>),
    Message(LinkId, Message),
    Closed(LinkId, LinkEnd),
    Measured(SocketAddr, Option<Duration>),
    Caches(Result<Candidates, bootstrap::Error>),
    Battery(f64),
    Uploaded(PathBuf),
}
