//! The binary messages.

use std::{net::SocketAddr, sync::Arc};

use super::{AppMessage, DomainNote, Push, qrp::TableUpdate};
use crate::{ContentHash, Metric, NodeId, Sha1Hash, zp2p::ZoneMessage};

/// A globally unique identifier (GUID) for a request. A reply repeats it.
pub type Guid = [u8; 16];

/// One message on a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// Identifies the request, so that repeats are dropped and replies find their way back.
    pub guid: Guid,
    /// The time to live: how many more links the message may cross.
    pub ttl: u8,
    /// How many times it has been relayed.
    pub hops: u8,
    /// Its type and payload.
    pub body: Body,
}

impl From<ZoneMessage> for Message {
    fn from(message: ZoneMessage) -> Self {
        Self { guid: [0; 16], ttl: 1, hops: 0, body: Body::Zone(message) }
    }
}

/// A message's type and payload. Large ones are in an [`Arc`], since a flood sends the same body to
/// many links.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// Asks for pongs.
    Ping(Ping),
    /// Describes a node.
    Pong(Pong),
    /// Says why the sender is closing the link.
    Bye {
        /// A status code, in the style of HTTP's.
        code: u16,
        /// The reason in words.
        text: Arc<str>,
    },
    /// A search.
    Query(Arc<Query>),
    /// Results of a search.
    Hit(Arc<Hit>),
    /// Asks a node that takes no calls to make one.
    Push(Arc<Push>),
    /// Part of a leaf's query routing table.
    Table(Arc<TableUpdate>),
    /// The sender's state in its broadcast domain.
    Domain(DomainNote),
    /// An application's own bytes, or credit for more.
    App(Arc<AppMessage>),
    /// A message of ZP2P (zone-based peer-to-peer search). It has its own header, so the other
    /// fields of the [`Message`] are not sent.
    Zone(ZoneMessage),
    /// A well-framed message of a type that this project does not handle.
    Other {
        /// The type byte of its header.
        kind: u8,
    },
}

/// A request for pongs. It carries no data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ping {}

/// A node's address and what it shares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pong {
    /// Where the node listens.
    pub addr: SocketAddr,
    /// How many files it shares.
    pub files: u32,
    /// Their total size. Encoding adjusts it where it would contradict `ultrapeer`.
    pub kilobytes: u32,
    /// Whether it is an ultrapeer, which is sent as a `kilobytes` that is a power of two, 8 or
    /// more.
    pub ultrapeer: bool,
    /// How good it is to connect to. Only nearpeer nodes send this.
    pub metric: Option<Metric>,
    /// Whether this is an ultrapeer advertisement (UADV): a pong that answers no ping, but is
    /// flooded by an ultrapeer that wants more links.
    pub advertisement: bool,
}

/// A search by keywords, or by SHA-1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    /// The words to search for, or else one `urn:sha1:` name, which is sent as an extension.
    pub text: String,
    /// Whether it is routed by SAOIBD, the search algorithm based on isolated broadcast domains:
    /// flooded for the first hops, and then passed on only within a domain or to a super node.
    pub two_stage: bool,
    /// The payload as it arrived. If set, it is sent in place of the other fields, so that relaying
    /// keeps other programs' extensions.
    pub relayed: Option<Box<[u8]>>,
}

/// One node's answer to a [`Query`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hit {
    /// Where the node serves the files.
    pub addr: SocketAddr,
    /// The node's identity. Gnutella calls a node a servent: both server and client.
    pub servent: NodeId,
    /// Whether it takes no calls, and must be asked to make one.
    pub firewalled: bool,
    /// The files that match.
    pub results: Vec<QueryResult>,
    /// The payload as it arrived. If set, it is sent in place of the other fields, so that relaying
    /// keeps other programs' extensions.
    pub relayed: Option<Box<[u8]>>,
}

/// One file in a [`Hit`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QueryResult {
    /// The number by which its node knows the file.
    pub index: u32,
    /// The file's name, which is untrusted text.
    pub name: Arc<str>,
    /// Its size in bytes.
    pub size: u64,
    /// The hash of its content. Only nearpeer nodes send this.
    pub hash: Option<ContentHash>,
    /// Its SHA-1.
    pub sha1: Option<Sha1Hash>,
}
