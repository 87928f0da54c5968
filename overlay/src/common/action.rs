//! What the overlay asks of its driver, and what it tells the application.

use std::{collections::VecDeque, net::SocketAddr, sync::Arc, time::Duration};

use nearpeer_wire::{
    ContentHash, DomainId, Metric, NodeId, Sha1Hash,
    gnutella::{Handshake, Message},
};
use serde::{Serialize, Serializer};

use crate::Role;

/// Names one connection of one node. Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u64);

/// Names one search.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SearchId(pub(crate) [u8; 16]);

/// What the driver must do.
#[derive(Clone, Debug)]
pub enum Action {
    /// Dial, then call `handle_connected` or `handle_closed`.
    Connect(LinkId, SocketAddr),
    /// The caller sends blocks one and three, the callee block two. Messages follow.
    SendHandshake(LinkId, Box<Handshake>),
    /// Write a message on an established link.
    Send(LinkId, Message),
    /// Flush what was sent, then close. The link is already forgotten.
    Close(LinkId),
    /// Time a connection, then call `handle_measurement`.
    Measure(SocketAddr),
    /// A downloader cannot call this node: call it, say `GIV`, and answer its HTTP requests.
    Give(Give),
    /// The node is alone, or short of links and candidates: ask the caches, then `add_candidates`.
    AskCaches,
    /// Tell the application.
    Event(Event),
}

/// The answer to a push.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Give {
    /// The downloader, at an address that may be dialled.
    pub addr: SocketAddr,
    /// The index of the file that it asked for.
    pub index: u32,
    /// The name of the file that has this index now. It is empty if none has.
    pub name: Arc<str>,
}

/// An established link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Link {
    /// Where the other node listens, or else where it called from.
    pub addr: SocketAddr,
    /// Its id; other Gnutella programs have none.
    pub id: Option<NodeId>,
    /// Its role.
    pub role: Role,
    /// Its P2P metric.
    pub metric: Metric,
    /// Whether this is a remote link of either side, which is never dropped for distance.
    pub remote: bool,
    /// Whether this node dialled it.
    pub outgoing: bool,
    /// How far away the other node is, if the places of both addresses are known.
    pub distance_km: Option<u32>,
    /// The latest round-trip time: that of the handshake, and then that of each ping.
    #[serde(rename = "rtt_ms", serialize_with = "as_milliseconds")]
    pub rtt: Option<Duration>,
}

fn as_milliseconds<S: Serializer>(time: &Option<Duration>, to: S) -> Result<S::Ok, S::Error> {
    time.map(|time| time.as_micros() as f64 / 1000.0).serialize(to)
}

/// Why a link ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LinkEnd {
    /// This node swapped it for a closer one, or gave it up to make room for a caller.
    Swapped,
    /// The other node said goodbye.
    Bye,
    /// The connection broke.
    Lost,
    /// The other node stopped answering.
    Silent,
    /// The other node did not read what it was sent.
    Slow,
    /// The other node broke the protocol or a limit.
    Misbehaved,
    /// Another link joins the same two nodes.
    Duplicate,
    /// This node is stopping.
    Shutdown,
}

/// One item at one node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SearchHit {
    /// The item's name: a stranger's text.
    pub name: Arc<str>,
    /// In bytes.
    pub size: u64,
    /// The hash of its content. Other Gnutella programs give none.
    pub hash: Option<ContentHash>,
    /// Its SHA-1, by which other Gnutella programs know it. Zones do not carry one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha1: Option<Sha1Hash>,
    /// The node that has it.
    pub addr: SocketAddr,
    /// How many links away that node is.
    pub hops: u8,
    /// How it was found.
    pub via: Via,
    /// For the node's own downloads. A hit from a zone has none.
    #[doc(hidden)]
    #[serde(skip)]
    pub servent: Option<Servent>,
}

/// What a flood's hit says of its sender, beyond the address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Servent {
    /// The id that a push for it names.
    pub id: NodeId,
    /// The number by which it knows the file.
    pub index: u32,
    /// Whether it says that it takes no calls.
    pub firewalled: bool,
}

/// The method that found a hit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Via {
    /// This node's zone table or, for a leaf, its ultrapeers'.
    Zone,
    /// A border node's zone table.
    Bordercast,
    /// SAOIBD's flood in two stages.
    Domain,
    /// Gnutella's flood.
    Flood,
}

/// A node's place in its SAOIBD broadcast domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Domain {
    /// The group and its super node.
    pub id: DomainId,
    /// Links to the super node; 0 for the super node itself.
    pub hops: u8,
    /// How often the group has changed its super node.
    pub term: u32,
}

/// Another node of a ZP2P zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ZoneMember {
    /// Its id.
    pub id: NodeId,
    /// Where it listens; port 0 if it does not.
    pub addr: SocketAddr,
    /// How many links away it is.
    pub hops: u8,
    /// Its role.
    pub role: Role,
    /// How many items it advertises.
    pub items: usize,
}

/// The size of a ZP2P zone, without the node at its centre.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ZoneSummary {
    /// In links. It is below the configured radius where that would hold too many members.
    pub radius: u8,
    /// Nodes within the radius.
    pub members: usize,
    /// What they advertise.
    pub items: usize,
}

/// What the application is told.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A handshake has ended well.
    LinkUp(LinkId, Link),
    /// An established link has ended.
    LinkDown(LinkId, Link, LinkEnd),
    /// One of this node's searches has found something.
    Hit(SearchId, SearchHit),
    /// A search has waited for the answers to its last step. This comes once for every search. A hit
    /// that lost packets have held up may still follow.
    SearchEnded(SearchId),
    /// The node has joined a domain, or its domain has a new super node.
    Domain(Domain),
    /// The zone has changed in size.
    Zone(ZoneSummary),
    /// A message that was refused as [busy](crate::SendError::Busy) is worth another try.
    Writable,
    /// This many messages were dropped here, because the application took too long over others.
    MessagesLost(u64),
}

pub type Outbox = VecDeque<Action>;
