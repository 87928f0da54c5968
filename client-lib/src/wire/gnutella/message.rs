//! The binary messages.

use std::{net::SocketAddr, sync::Arc};

use super::DomainNote;
use crate::{ContentHash, Metric, NodeId, wire::zp2p::ZoneMessage};

/// Identifies a request. A reply repeats it.
pub type Guid = [u8; 16];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub guid: Guid,
    pub ttl: u8,
    pub hops: u8,
    pub body: Body,
}

impl From<ZoneMessage> for Message {
    fn from(message: ZoneMessage) -> Self {
        Self { guid: [0; 16], ttl: 1, hops: 0, body: Body::Zone(message) }
    }
}

/// Large bodies are shared, since a flood sends one to many links.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    Ping(Ping),
    Pong(Pong),
    Bye {
        code: u16,
        text: Arc<str>,
    },
    Query(Arc<Query>),
    Hit(Arc<Hit>),
    Domain(DomainNote),
    /// It has a header of its own, and the one around it means nothing.
    Zone(ZoneMessage),
    /// A well-framed message of a type that this project does not handle.
    Other {
        kind: u8,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ping {}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pong {
    pub addr: SocketAddr,
    pub files: u32,
    pub kilobytes: u32,
    /// On the wire, `kilobytes` is then a power of two.
    pub ultrapeer: bool,
    pub metric: Option<Metric>,
    /// A UADV: no reply, but flooded by an ultrapeer that wants links.
    pub advertisement: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    pub text: String,
    /// Routed by SAOIBD, not flooded all the way.
    pub two_stage: bool,
    /// The payload as it arrived, so that relaying keeps other servents' extensions.
    pub relayed: Option<Box<[u8]>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hit {
    pub addr: SocketAddr,
    pub servent: NodeId,
    pub results: Vec<QueryResult>,
    /// The payload as it arrived, so that relaying keeps other servents' extensions.
    pub relayed: Option<Box<[u8]>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QueryResult {
    pub index: u32,
    pub name: Arc<str>,
    pub size: u64,
    /// Absent in an ordinary servent's results.
    pub hash: Option<ContentHash>,
}
