//! A Gnutella 0.6 node on TCP that keeps near, good links, searches through zones and domains, and
//! transfers files. Start at [`Node`].

mod address;
mod builder;
mod caches;
mod call_back;
mod catalogue;
mod connection;
mod door;
mod download;
mod driver;
mod energy;
mod event;
mod feed;
mod folder;
mod given;
mod hash_store;
mod http;
mod outage;
mod pushed_calls;
mod queue;
mod reachability;
mod readiness;
mod report;
mod scanner;
mod searches;
mod seeker;
mod status;
mod transport;

use std::{io, net::SocketAddr, path::PathBuf, time::Duration};

use tokio::sync::{mpsc, oneshot, watch};

pub use self::{
    builder::NodeBuilder,
    download::RunningDownload,
    event::Event,
    feed::Feed,
    readiness::Ready,
    status::{CacheStatus, Status},
};
use self::{catalogue::Catalogue, driver::Command, readiness::Verdict};
pub use crate::transfer::{
    Direction, DownloadError, Finished, Progress, SourceFault, SourceReport, Transfer,
};
use nearpeer_overlay::internal::Overlay;
pub use nearpeer_overlay::{Domain, Link, LinkEnd, Method, Role, SearchHit, Via, ZoneMember};

use crate::{CacheUrl, Item, NodeId, bootstrap, transfer::Transfers};

/// A handle on a running node. Clones are cheap.
///
/// Call [`shutdown`](Self::shutdown) at the end. Dropping the last handle stops the node too, but
/// it says its goodbyes only if the runtime lives long enough.
///
/// ```no_run
/// use nearpeer_client::{Node, node::Ready};
///
/// # async fn example(listen: std::net::SocketAddr) -> Result<(), nearpeer_client::node::Error> {
/// let (node, _events) = Node::join("https://cache.example/", "gnutella", listen).await?;
/// if node.ready().await? == Ready::First {
///     println!("nobody else is here yet");
/// } else {
///     let mut hits = node.search("field recording").await?;
///     while let Some(hit) = hits.next().await {
///         println!("{} at {}", hit.name, hit.addr);
///     }
/// }
/// node.shutdown().await;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Node {
    id: NodeId,
    role: watch::Receiver<Role>,
    local_addr: Option<SocketAddr>,
    allow_private: bool,
    source_timeout: Duration,
    catalogue: watch::Sender<Catalogue>,
    transfers: Transfers,
    verdicts: watch::Receiver<Option<Verdict>>,
    commands: mpsc::Sender<Command>,
}

/// Why a node could not start, join, search or download. The message holds the cause.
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
    #[error(transparent)]
    Download(#[from] DownloadError),
    /// Some old servents give no SHA-1, and nothing is downloaded that cannot be verified.
    #[error("no hit comes with a hash")]
    NoHash,
    /// The text holds nothing to search for.
    #[error("a search needs a word of letters or digits")]
    NoWords,
    /// A cache listed peers, but all at private addresses: see [`NodeBuilder::allow_private`].
    #[error("{}", bootstrap::only_private_peers(cache, *peers))]
    #[non_exhaustive]
    OnlyPrivatePeers {
        /// The cache.
        cache: CacheUrl,
        /// How many it listed.
        peers: usize,
    },
    /// A cache knows no peer, and has not listed this node, so none will call either.
    #[error("{cache} names no peer in this network")]
    #[non_exhaustive]
    NoPeers {
        /// The cache.
        cache: CacheUrl,
    },
    /// The node knows of peers, but none of those that it tried took a link.
    #[error("no peer took a link; the last one tried: {cause}")]
    #[non_exhaustive]
    PeersUnreachable {
        /// How the last attempt ended. A peer's own words are cut short and made printable.
        cause: String,
    },
    /// There is nobody to ask. Wait for [`Node::ready`].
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

    /// Starts an ultrapeer that gets peers from a cache, links to the nearest, joins a domain and
    /// builds a zone. It returns at once: [`ready`](Self::ready) waits for the first link, and the
    /// feed tells of each step.
    ///
    /// Peers at private addresses are dialled only if `listen` is a loopback address. For that and
    /// every other setting there is [`builder`](Self::builder).
    ///
    /// # Errors
    /// A URL or a name that is not valid, or an address that cannot be bound.
    pub async fn join(
        cache_url: impl ToString,
        network: impl ToString,
        listen: SocketAddr,
    ) -> Result<(Self, Feed<Event>), Error> {
        let builder = Self::builder(network).cache(cache_url).listen(listen).role(Role::Ultrapeer);
        builder.allow_private(listen.ip().is_loopback()).start().await
    }

    /// Its id, drawn afresh at each start.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// Its part in the overlay. An ultrapeer is a leaf while it cannot be reached.
    pub fn role(&self) -> Role {
        *self.role.borrow()
    }

    /// Where it listens, with the port that the system chose for port 0.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.local_addr
    }

    /// How many items it shares.
    pub fn shared_items(&self) -> usize {
        self.catalogue.borrow().items().len()
    }

    /// Lets others find a resource of any kind, such as a service or a sensor, by its name and
    /// keywords. What its size and hash mean, and how it is fetched, is up to the application.
    pub fn advertise(&self, item: Item) {
        self.catalogue.send_if_modified(|Catalogue { resources, .. }| {
            let is_new = !resources.contains(&item);
            resources.extend(is_new.then_some(item));
            is_new
        });
    }

    /// Takes back an item given to [`advertise`](Self::advertise) or [`NodeBuilder::share`], and
    /// says whether there was one.
    pub fn withdraw(&self, item: &Item) -> bool {
        self.catalogue.send_if_modified(|Catalogue { resources, .. }| {
            resources.extract_if(.., |resource| resource == item).count() > 0
        })
    }

    /// Its established links. A node that has stopped has none.
    pub async fn links(&self) -> Vec<Link> {
        self.inspect(|overlay| overlay.links().map(|(_, link)| link.clone()).collect()).await
    }

    /// Its broadcast domain. A leaf has none, nor has an ultrapeer in its first seconds.
    pub async fn domain(&self) -> Option<Domain> {
        self.inspect(Overlay::domain).await
    }

    /// The other nodes in its zone, whose items it knows without asking. A leaf keeps no zone.
    pub async fn zone(&self) -> Vec<ZoneMember> {
        self.inspect(|overlay| overlay.zone().collect()).await
    }

    /// Looks at other nodes for items whose names and keywords have all of `words`, in any case and
    /// with any accents: first in the zone, then further out until something is found. Each item at
    /// each node is reported once. A `urn:sha1:` name in place of the words finds that content.
    ///
    /// The feed ends when the last step's answers have had their time: a few seconds, and more over
    /// slow links. A flood that finds something, or that goes to another Gnutella program, stays
    /// open for late hits. No search lasts more than 30 seconds.
    ///
    /// # Errors
    /// [`Error::NoWords`], [`Error::NoLinks`] or [`Error::Stopped`].
    pub async fn search(&self, words: &str) -> Result<Feed<SearchHit>, Error> {
        self.search_with(words, Method::Auto).await
    }

    /// Like [`search`](Self::search), by a method of your choice.
    ///
    /// # Errors
    /// As for [`search`](Self::search).
    pub async fn search_with(&self, words: &str, method: Method) -> Result<Feed<SearchHit>, Error> {
        let command = |reply| Command::Search(words.to_owned(), method, reply);
        self.ask(command).await.ok_or(Error::Stopped)?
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

    async fn inspect<T: Default + Send + 'static>(&self, look: fn(&Overlay) -> T) -> T {
        let command = |reply: oneshot::Sender<T>| {
            Command::Inspect(Box::new(move |overlay| _ = reply.send(look(overlay))))
        };
        self.ask(command).await.unwrap_or_default()
    }

    async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.commands.send(command(reply)).await.ok()?;
        answer.await.ok()
    }
}
