//! ZP2P's messages. They share a link with Gnutella's, and the type byte tells them apart.

mod codec;
#[cfg(test)]
mod tests;

use std::{
    net::SocketAddr,
    sync::{Arc, OnceLock},
};

use super::gnutella::Guid;
use crate::{Item, NodeId};

/// With the longest names, this many items still fit one message.
pub const ITEMS_PER_MESSAGE: usize = 200;
/// The most routes in one query.
pub const ROUTES_PER_MESSAGE: usize = 400;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ZoneMessage {
    /// The member that an advertisement is about, or the node that asks or answers.
    pub node: NodeId,
    pub radius: u16,
    pub hops: u16,
    pub body: ZoneBody,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ZoneBody {
    /// The member can be reached through the sender. `path` holds the forwarders, the sender last.
    Iadv {
        version: u32,
        path: Arc<[NodeId]>,
        content: Option<Part>,
    },
    /// The member's content, in answer to a `Want`, or the rest of an IADV's.
    Radv {
        version: u32,
        content: Part,
    },
    /// Added items. With none, a keep-alive.
    Aadv {
        version: u32,
        items: Arc<Batch>,
    },
    /// Removed items.
    Eadv {
        version: u32,
        items: Arc<Batch>,
    },
    Want,
    /// The member can no longer be reached through the sender.
    Withdraw,
    Query(Arc<BorderQuery>),
    Hit(Arc<BorderHit>),
}

/// One message's share of a member's content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub first: bool,
    pub last: bool,
    pub leaf: bool,
    pub addr: SocketAddr,
    pub items: Arc<Batch>,
}

/// At most [`ITEMS_PER_MESSAGE`] items, stored as they travel so that passing them on copies nothing.
#[derive(Debug, Default)]
pub struct Batch {
    pub items: Box<[Item]>,
    /// The items' words, a line each, made at the first search.
    pub words: OnceLock<Box<str>>,
}

impl Batch {
    pub fn new(items: impl Into<Box<[Item]>>) -> Arc<Self> {
        Arc::new(Self { items: items.into(), words: OnceLock::new() })
    }
}

impl PartialEq for Batch {
    fn eq(&self, other: &Self) -> bool {
        self.items == other.items
    }
}

impl Eq for Batch {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BorderQuery {
    pub id: Guid,
    /// Bordercasts so far. 0 is a leaf's query to its ultrapeer.
    pub zones: u8,
    pub limit: u8,
    pub text: Arc<str>,
    /// For each border node, the nodes still to pass. An empty route means the receiver.
    pub routes: Vec<Vec<NodeId>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BorderHit {
    pub id: Guid,
    /// The query's counter where it was answered.
    pub zones: u8,
    pub results: Vec<Holding>,
}

/// An item at a node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holding {
    pub addr: SocketAddr,
    /// From the node that answers.
    pub hops: u8,
    pub item: Item,
}
