//! A Gnutella 0.6 node on TCP that keeps near, good links. Start at [`Node`].

mod builder;
mod caches;
mod connection;
mod driver;
mod energy;
mod event;
mod feed;
mod folder;
mod queue;
mod report;
mod transport;

use std::{io, net::SocketAddr, path::PathBuf};

use tokio::sync::{mpsc, oneshot};

use self::driver::Command;
pub use self::{builder::NodeBuilder, event::Event, feed::Feed};
pub use crate::overlay::{Link, LinkEnd, Role, SearchHit};
use crate::{NodeId, bootstrap};

/// A handle on a running node. Clones are cheap.
///
/// Call [`shutdown`](Self::shutdown) at the end. Dropping the last handle stops the node too, but
/// it says its goodbyes only if the runtime lives long enough.
///
/// ```no_run
/// use nearpeer_client::{Node, node::Event};
///
/// # async fn example() -> Result<(), nearpeer_client::node::Error> {
/// let (node, mut events) = Node::builder("gnutella").cache("https://cache.example/").start().await?;
/// while !matches!(events.next().await, Some(Event::LinkUp { .. }) | None) {}
///
/// let mut hits = node.search("field recording").await?;
/// while let Some(hit) = hits.next().await {
///     println!("{} at {}", hit.name, hit.addr);
/// }
/// node.shutdown().await;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Node {
    id: NodeId,
    role: Role,
    local_addr: Option<SocketAddr>,
    shared_items: usize,
    commands: mpsc::Sender<Command>,
}

/// Why a node could not start or search. The message holds the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting for the caches is not valid, or the state folder cannot be used.
    #[error(transparent)]
    Bootstrap(#[from] bootstrap::Error),
    /// Another setting is not valid.
    #[error("{0}")]
    Setting(String),
    /// The listen address cannot be bound.
    #[error("cannot listen on {addr}: {cause}")]
    Listen {
        /// The address.
        addr: SocketAddr,
        /// What the system said.
        cause: io::Error,
    },
    /// A shared folder cannot be read.
    #[error("cannot share {}: {cause}", folder.display())]
    Share {
        /// The folder.
        folder: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The text holds nothing to search for.
    #[error("a search needs a word of letters or digits")]
    NoWords,
    /// There is nobody to ask. Wait for [`Event::LinkUp`].
    #[error("the node has no link")]
    NoLinks,
    /// The node has shut down.
    #[error("the node has stopped")]
    Stopped,
}

impl Node {
    /// Starts the settings for a network, such as `gnutella` or a name of your own.
    pub fn builder(network: impl ToString) -> NodeBuilder {
        NodeBuilder::new(network.to_string())
    }

    /// Its id, drawn afresh at each start.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// Its part in the overlay.
    pub fn role(&self) -> Role {
        self.role
    }

    /// Where it listens, with the port that the system chose for port 0.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.local_addr
    }

    /// How many items it shares.
    pub fn shared_items(&self) -> usize {
        self.shared_items
    }

    /// Its established links. A node that has stopped has none.
    pub async fn links(&self) -> Vec<Link> {
        self.ask(Command::Links).await.unwrap_or_default()
    }

    /// Asks other nodes for items whose names have all of `words`, in any case and with any
    /// accents. Each item at each node is reported once. The feed ends after 30 seconds.
    ///
    /// # Errors
    /// [`Error::NoWords`], [`Error::NoLinks`] or [`Error::Stopped`].
    pub async fn search(&self, words: &str) -> Result<Feed<SearchHit>, Error> {
        self.ask(|reply| Command::Search(words.to_owned(), reply)).await.ok_or(Error::Stopped)?
    }

    /// Sets the remaining energy, from 0 to 1. From then on the system's battery is not read.
    pub async fn set_energy(&self, energy: f64) {
        let _ = self.commands.send(Command::SetEnergy(energy)).await;
    }

    /// Says goodbye on every link, leaves the cache and saves the host cache. Peers and caches that
    /// do not answer delay it by 4 seconds at most.
    pub async fn shutdown(&self) {
        let _ = self.commands.send(Command::Shutdown).await;
        self.commands.closed().await;
    }

    async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.commands.send(command(reply)).await.ok()?;
        answer.await.ok()
    }
}
