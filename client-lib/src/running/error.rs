//! Why a running node failed.

use std::{io, net::SocketAddr, path::PathBuf};

use crate::{CacheUrl, bootstrap};

/// Why a node could not start, join, search or download. The message holds the cause. Those
/// about sockets, folders and downloads come only from a `Node`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting for the caches is not valid, the state folder cannot be used, or no cache answered.
    #[error(transparent)]
    Bootstrap(#[from] bootstrap::Error),
    /// Another setting is not valid.
    #[error("{0}")]
    Setting(String),
    /// The listen address cannot be bound.
    #[error("cannot listen on {addr}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// The address.
        addr: SocketAddr,
        /// What the system said.
        cause: io::Error,
    },
    /// A shared folder cannot be read.
    #[error("cannot share {}: {cause}", folder.display())]
    #[non_exhaustive]
    Share {
        /// The folder.
        folder: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The upload folder cannot be created.
    #[error("cannot take uploads in {}: {cause}", folder.display())]
    #[non_exhaustive]
    UploadFolder {
        /// The folder.
        folder: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A download failed. What it had fetched is kept for the next try.
    #[cfg(feature = "node")]
    #[error(transparent)]
    Download(#[from] crate::transfer::DownloadError),
    /// Some old servents give no SHA-1, and nothing is downloaded that cannot be verified.
    #[error("no hit comes with a hash")]
    NoHash,
    /// The text holds nothing to search for.
    #[error("a search needs a word of letters or digits")]
    NoWords,
    /// A cache listed peers, but all at private addresses, and `allow_private` is off.
    #[error("{}", bootstrap::only_private_peers(cache, *peers))]
    #[non_exhaustive]
    OnlyPrivatePeers {
        /// The cache.
        cache: CacheUrl,
        /// How many it listed.
        peers: usize,
    },
    /// A cache knows no peer, and has not listed this node, so none will call either.
    #[error("{cache} knows no peer in this network")]
    #[non_exhaustive]
    NoPeers {
        /// The cache.
        cache: CacheUrl,
    },
    /// The node knows of peers, but none of those that it tried took a link.
    #[error("no peer accepted a link; the last one tried: {cause}")]
    #[non_exhaustive]
    PeersUnreachable {
        /// How the last attempt ended. A peer's own words are cut short and made printable.
        cause: String,
    },
    /// There is nobody to ask. Wait for `ready`.
    #[error("the node has no link")]
    NoLinks,
    /// The node has shut down.
    #[error("the node has stopped")]
    Stopped,
}
