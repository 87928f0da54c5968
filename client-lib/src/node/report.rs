//! What the node's other tasks tell the driver.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use nearpeer_overlay::{LinkEnd, LinkId};
use nearpeer_wire::gnutella::{Handshake, Message};

use crate::bootstrap::{self, Candidates};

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
