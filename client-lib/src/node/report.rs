//! What the node's other tasks tell the driver.

use std::{io, net::SocketAddr, path::PathBuf, time::Duration};

use nearpeer_overlay::{LinkEnd, LinkId};
use nearpeer_wire::gnutella::{Handshake, Message};

use crate::{Peer, running::caches::CacheReport};

pub(super) enum Report {
    Connected(LinkId),
    DialFailed(LinkId, io::Error),
    Handshake(LinkId, Box<Handshake>),
    Message(LinkId, Message),
    Closed(LinkId, LinkEnd),
    Measured(SocketAddr, Option<Duration>),
    Caches(CacheReport),
    /// The addresses of a peer that was given by name.
    Resolved(Vec<Peer>),
    /// Every given name has been looked up, with the cause if one failed.
    LookedUp(Option<String>),
    CalledBack(LinkId),
    Battery(f64),
    Uploaded(PathBuf),
}

impl From<CacheReport> for Report {
    fn from(report: CacheReport) -> Self {
        Self::Caches(report)
    }
}
