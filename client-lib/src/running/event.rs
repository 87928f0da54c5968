//! What a node tells the application.

use nearpeer_overlay::{Domain, Link, LinkEnd, Received, Role};
use serde::Serialize;

use crate::CacheUrl;

/// Something that happened to a node. [`Feed::next_with_time`](super::feed::Feed::next_with_time)
/// also says when. Only a `Node` has `Shared`, `Uploaded` and `Reachability`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// A handshake succeeded.
    #[non_exhaustive]
    LinkUp {
        /// The new link.
        link: Link,
    },
    /// A link ended.
    #[non_exhaustive]
    LinkDown {
        /// The link as it was last.
        link: Link,
        /// Why it ended.
        reason: LinkEnd,
    },
    /// The node has joined a domain, or its domain has a new super node.
    #[non_exhaustive]
    Domain {
        /// Its place now.
        domain: Domain,
    },
    /// The zone's members or their items changed. This comes at most once a second.
    #[non_exhaustive]
    Zone {
        /// In hops.
        radius: u8,
        /// How many other nodes are in it.
        members: usize,
        /// How many items they advertise.
        items: usize,
    },
    /// What the node itself shares changed.
    #[non_exhaustive]
    Shared {
        /// How many items it shares now.
        items: usize,
    },
    /// A file arrived in the upload folder.
    #[non_exhaustive]
    Uploaded {
        /// Its name there: a stranger's text.
        name: String,
    },
    /// Neighbours that were asked to call the node could not, or now can again. A node counts as
    /// reachable until then.
    #[non_exhaustive]
    Reachability {
        /// Whether calls get through.
        reachable: bool,
        /// Its role from now on: a leaf while they do not.
        role: Role,
    },
    /// A cache named peers.
    #[non_exhaustive]
    CacheAnswered {
        /// The cache that answered first.
        cache: CacheUrl,
        /// How many it named that may be dialled.
        peers: usize,
        /// How many more were left out, because their addresses are private and
        /// `allow_private` is off.
        private_peers: usize,
    },
    /// No cache answered. The node tries again while it needs peers.
    #[non_exhaustive]
    CachesFailed {
        /// What each cache did.
        cause: String,
    },
    /// Another application sent a message.
    #[non_exhaustive]
    Message {
        /// Its author, whom it was for, and its bytes.
        message: Received,
    },
    /// The feed was full, and events or messages were lost here. The node's methods have its present
    /// state.
    #[non_exhaustive]
    Missed {
        /// How many were lost.
        events: u64,
    },
}
