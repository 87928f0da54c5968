//! A Gnutella 0.6 node on TCP that keeps near, good links, searches through zones and domains, and
//! transfers files. Start at [`Node`].

mod address;
mod builder;
mod call_back;
mod catalogue;
mod connection;
mod door;
mod download;
mod driver;
mod energy;
mod folder;
mod given;
mod hash_store;
mod http;
mod outage;
mod pushed_calls;
mod queue;
mod reachability;
mod report;
mod scanner;
mod seeker;
mod status;
mod transport;

use std::{net::SocketAddr, time::Duration};

use tokio::sync::{mpsc, oneshot, watch};

pub use self::{
    builder::NodeBuilder,
    download::RunningDownload,
    status::{CacheStatus, Status},
};
use self::{catalogue::Catalogue, driver::Command};
pub use crate::running::{error::Error, event::Event, feed::Feed, readiness::Ready};
pub use crate::transfer::{
    Direction, DownloadError, Finished, Progress, SourceFault, SourceReport, Transfer,
};
use nearpeer_overlay::internal::Overlay;
pub use nearpeer_overlay::{
    Domain, Link, LinkEnd, MAX_MESSAGE_BYTES, Method, Received, Recipient, Role, SearchHit,
    SendError, Via, ZoneMember,
};

use crate::{
    Item, NodeId,
    running::{ask, readiness::Verdicts, senders},
    transfer::Transfers,
};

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
    verdicts: Verdicts,
    commands: mpsc::Sender<Command>,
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

    /// Waits until the node has a link, or is listed as the first of its network. It fails as soon
    /// as the caches and the peers have been tried, and gives silent peers 15 seconds.
    ///
    /// After a failure the node goes on trying, and a later call says how things stand then. To
    /// wait for as long as it takes, read the events up to [`LinkUp`](Event::LinkUp).
    ///
    /// # Errors
    /// [`Error::Bootstrap`] with what each cache did, [`Error::OnlyPrivatePeers`],
    /// [`Error::NoPeers`], [`Error::PeersUnreachable`] or [`Error::Stopped`].
    pub async fn ready(&self) -> Result<Ready, Error> {
        self.verdicts.wait().await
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
        ask(&self.commands, command).await.ok_or(Error::Stopped)?
    }

    /// Sends up to 32 KiB to a neighbour or a member of the zone, or broadcasts them. They arrive
    /// as an [`Event::Message`] at nodes that have [`messages`](NodeBuilder::messages) on. It waits
    /// and delivers as [`Mesh::send`](crate::Mesh::send) does.
    ///
    /// # Errors
    /// Nothing was sent, for any [`SendError`] but `Busy`.
    pub async fn send(&self, to: impl Into<Recipient>, data: &[u8]) -> Result<(), SendError> {
        senders::send(&self.commands, Command::Send, to.into(), data).await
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
        ask(&self.commands, command).await.unwrap_or_default()
    }
}
