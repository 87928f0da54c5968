//! What an application sends with, and what it receives.

use std::sync::Arc;

use nearpeer_wire::{NodeId, gnutella::AppMessage};
use serde::Serialize;

/// The most bytes in one message: 32 KiB.
pub const MAX_MESSAGE_BYTES: usize = AppMessage::MAX_DATA;

/// Whom a message is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Recipient {
    /// A neighbour, or a member of the sender's zone.
    Node(NodeId),
    /// The other members of the sender's broadcast domain.
    Domain,
    /// Every other node, leaves included.
    Everyone,
}

impl From<NodeId> for Recipient {
    fn from(id: NodeId) -> Self {
        Self::Node(id)
    }
}

/// A message from another application.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Received {
    /// Its author. Beyond one hop, that is the word of the nodes that relayed it.
    pub from: NodeId,
    /// Whom it was for.
    pub to: Recipient,
    /// How many links it crossed.
    pub hops: u8,
    /// A stranger's bytes.
    pub data: Arc<[u8]>,
}

/// Why a message was not sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// Try again after [`Event::Writable`](crate::Event::Writable). The async methods wait instead.
    #[error("earlier messages are still on their way")]
    Busy,
    /// The message has this many bytes, which is more than [`MAX_MESSAGE_BYTES`].
    #[error("a message holds at most {MAX_MESSAGE_BYTES} bytes, and this one has {0}")]
    TooLong(usize),
    /// The node is not a neighbour, and no link that takes messages leads to it within the zone.
    #[error("no link that takes messages leads to {0} within the zone")]
    NoRoute(NodeId),
    /// The node is a neighbour that did not offer messages.
    #[error("the neighbour {0} does not take messages")]
    NotOffered(NodeId),
    /// A leaf has no domain, nor has an ultrapeer in its first seconds.
    #[error("this node is in no broadcast domain")]
    NoDomain,
    /// A broadcast would reach nobody.
    #[error("no neighbour would take this broadcast")]
    NoAudience,
    /// This node was started without messages.
    #[error("this node was started without messages; switch them on with `messages(true)`")]
    SwitchedOff,
    /// This node has shut down.
    #[error("the node has stopped")]
    Stopped,
}
