//! The messages of zone-based peer-to-peer search (ZP2P). Start with [`ZoneMessage`].
//!
//! A node's zone is every node within a few hops of it, and those nodes are its members. Members
//! advertise what they share: to direct neighbours as a list, and beyond them as a [`Digest`] of its
//! words. So a search within the zone goes only to those who may have a match. To search further, a
//! node bordercasts: it sends the query to the border nodes, which lie exactly at the zone's
//! radius, and they search their own zones.
//!
//! These messages share a link with Gnutella's, and the type byte tells them apart.

mod codec;
mod digest;
#[cfg(test)]
mod tests;

use std::{
    net::SocketAddr,
    sync::{Arc, OnceLock},
};

pub use self::digest::Digest;
use super::gnutella::Guid;
use crate::{Item, NodeId};

/// The most items in one message. This many fit even with the longest names.
pub const ITEMS_PER_MESSAGE: usize = 200;
/// The most routes in one query.
pub const ROUTES_PER_MESSAGE: usize = 400;

/// One ZP2P message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ZoneMessage {
    /// The member that an advertisement is about, or the node that asks or answers.
    pub node: NodeId,
    /// The radius of the sender's zone, in hops.
    pub radius: u16,
    /// The sender's distance from `node`, in links. It is 0 in a [`ZoneBody::Want`].
    pub hops: u16,
    /// Its type and payload.
    pub body: ZoneBody,
}

/// A ZP2P message's type and payload. "The member" is [`ZoneMessage::node`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ZoneBody {
    /// An initial advertisement (IADV): the member can be reached through the sender.
    Iadv {
        /// The version of the member's list of items.
        version: u32,
        /// The nodes that forwarded the advertisement, with the sender last.
        path: Arc<[NodeId]>,
        /// The first part of the member's items, if it is sent along.
        content: Option<Part>,
    },
    /// A response advertisement (RADV): the member's items, in answer to a [`ZoneBody::Want`] or to
    /// continue an initial advertisement.
    Radv {
        /// The version of the member's list of items.
        version: u32,
        /// One part of that list.
        content: Part,
    },
    /// An add advertisement (AADV): the member shares more items. With none, it is a keep-alive.
    Aadv {
        /// The version of the member's list after the change.
        version: u32,
        /// The added items.
        items: Listing,
    },
    /// An eliminate advertisement (EADV): the member no longer shares some items.
    Eadv {
        /// The version of the member's list after the change.
        version: u32,
        /// The removed items.
        items: Arc<Batch>,
    },
    /// Asks for the member's items.
    Want,
    /// The member can no longer be reached through the sender.
    Withdraw,
    /// The sender's zone now has this radius. Only nodes that offered digests are sent one.
    Reach(u8),
    /// A search on its way to border nodes.
    Query(Arc<BorderQuery>),
    /// Results on their way back to the node that asked.
    Hit(Arc<BorderHit>),
}

/// The part of a member's list of items that fits one message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// Whether this part starts the list.
    pub first: bool,
    /// Whether this part ends the list.
    pub last: bool,
    /// Whether the member is a leaf, which relays nothing.
    pub leaf: bool,
    /// Where the member listens.
    pub addr: SocketAddr,
    /// The items in this part.
    pub items: Listing,
}

/// At most [`ITEMS_PER_MESSAGE`] items, in either form.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Listing {
    /// The items themselves.
    Items(Arc<Batch>),
    /// Only their words. Only nodes that offered digests are sent one.
    Digest(Arc<Digest>),
}

impl Listing {
    /// How many items it stands for.
    pub fn count(&self) -> usize {
        match self {
            Self::Items(batch) => batch.items.len(),
            Self::Digest(digest) => digest.items(),
        }
    }
}

impl Default for Listing {
    fn default() -> Self {
        Self::Items(Arc::default())
    }
}

/// At most [`ITEMS_PER_MESSAGE`] items. A node stores them in these batches, so that it can pass
/// them on without copying.
#[derive(Debug, Default)]
pub struct Batch {
    /// The items, in the order in which they are sent.
    pub items: Box<[Item]>,
    /// The items' words, a line for each item. It is filled at the first search, and never sent.
    pub words: OnceLock<Box<str>>,
    /// Their digest, which is made when it is first needed.
    pub digest: OnceLock<Arc<Digest>>,
}

impl Batch {
    /// A batch of `items`, ready to be shared between messages.
    pub fn new(items: impl Into<Box<[Item]>>) -> Arc<Self> {
        Arc::new(Self { items: items.into(), ..Self::default() })
    }
}

impl PartialEq for Batch {
    fn eq(&self, other: &Self) -> bool {
        self.items == other.items
    }
}

impl Eq for Batch {}

/// A search that is routed to the border nodes of a zone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BorderQuery {
    /// Identifies the search. Its hits repeat it.
    pub id: Guid,
    /// How many times it has been bordercast. It is 0 in a leaf's query to its ultrapeer.
    pub zones: u8,
    /// The most times that it may be bordercast. With 0, a query from an ultrapeer is a look-up:
    /// its receiver answers from the lists that it holds, and passes nothing on.
    pub limit: u8,
    /// The words to search for.
    pub text: Arc<str>,
    /// For each border node, the nodes still to pass. An empty route means the receiver.
    pub routes: Vec<Vec<NodeId>>,
}

/// One node's answer to a [`BorderQuery`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BorderHit {
    /// The id of the query.
    pub id: Guid,
    /// The query's [`BorderQuery::zones`] when it was answered.
    pub zones: u8,
    /// The matches in the answering node's zone.
    pub results: Vec<Holding>,
}

/// An item, and the node that has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holding {
    /// Where that node listens.
    pub addr: SocketAddr,
    /// Its distance from the node that answers, in links.
    pub hops: u8,
    /// The item that matched.
    pub item: Item,
}
