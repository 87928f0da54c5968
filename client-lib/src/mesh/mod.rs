//! Near links, a domain, a zone, search and messages over the application's own transport. Start at
//! [`Mesh`].

mod driver;
mod pipe;
mod transport;

use std::{net::SocketAddr, time::Instant};

use nearpeer_overlay::Endpoint;
pub use nearpeer_overlay::{
    Domain, Link, LinkEnd, MAX_MESSAGE_BYTES, Method, Received, Recipient, Role, SearchHit,
    SendError, Settings, Via, ZoneMember,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::{mpsc, oneshot},
};

use self::driver::{Command, Driver, WAITING_REPORTS};
pub use crate::running::{error::Error, event::Event, feed::Feed, readiness::Ready};
use crate::{
    Item, NodeId, Peer,
    bootstrap::BootstrapBuilder,
    running::{ask, readiness::Verdicts, senders},
};

const WAITING_COMMANDS: usize = 16;

/// Why a dial or an accept failed. `?` turns any error into this.
pub type TransportError = Box<dyn std::error::Error + Send + Sync>;

/// A handle on a node that runs on Tokio, over streams that the application opens. Clones are cheap.
///
/// It stays listed in the caches, and drives a [`nearpeer_overlay::Endpoint`]. Call
/// [`shutdown`](Self::shutdown) at the end. Dropping the last handle stops the node too, but it
/// says its goodbyes only if the runtime lives long enough.
///
/// ```no_run
#[doc = include_str!("../../examples/mesh.rs")]
/// ```
#[derive(Clone, Debug)]
pub struct Mesh {
    id: NodeId,
    verdicts: Verdicts,
    commands: mpsc::Sender<Command>,
}

impl Mesh {
    /// Starts a node on the current Tokio runtime. It returns at once: see [`ready`](Self::ready).
    ///
    /// - `bootstrap` names the network and its caches. Its number of links, its routing metric and
    ///   `allow_private` hold for the node too. If it has [data](BootstrapBuilder::data), only
    ///   peers that are listed with data are dialled.
    /// - `listen` is where the application takes calls. With port 0 the node is a leaf, which is not
    ///   listed, and `accept` is never called.
    /// - `dial` opens a reliable, ordered stream to a peer.
    /// - `accept` waits for the next caller. It returns the caller's address at once, with a future
    ///   that finishes the transport's handshake, so that a slow caller holds up no other.
    ///
    /// The node gives a dial, or a caller's handshake, 10 seconds.
    ///
    /// # Errors
    /// A setting of `bootstrap` that is not valid.
    pub fn start<Dialling, Dialled, Accepting, Handshake, Accepted>(
        bootstrap: BootstrapBuilder,
        listen: SocketAddr,
        dial: impl FnMut(Peer) -> Dialling + Send + 'static,
        accept: impl FnMut() -> Accepting + Send + 'static,
    ) -> Result<(Self, Feed<Event>), Error>
    where
        Dialling: Future<Output = Result<Dialled, TransportError>> + Send + 'static,
        Dialled: AsyncRead + AsyncWrite + Send + 'static,
        Accepting:
            Future<Output = Result<(SocketAddr, Handshake), TransportError>> + Send + 'static,
        Handshake: Future<Output = Result<Accepted, TransportError>> + Send + 'static,
        Accepted: AsyncRead + AsyncWrite + Send + 'static,
    {
        Self::start_with(bootstrap, listen, |settings| settings, dial, accept)
    }

    /// Like [`start`](Self::start), where `configure` changes the node's [`Settings`].
    ///
    /// # Errors
    /// As for [`start`](Self::start).
    pub fn start_with<Dialling, Dialled, Accepting, Handshake, Accepted>(
        bootstrap: BootstrapBuilder,
        listen: SocketAddr,
        configure: impl FnOnce(Settings) -> Settings,
        mut dial: impl FnMut(Peer) -> Dialling + Send + 'static,
        accept: impl FnMut() -> Accepting + Send + 'static,
    ) -> Result<(Self, Feed<Event>), Error>
    where
        Dialling: Future<Output = Result<Dialled, TransportError>> + Send + 'static,
        Dialled: AsyncRead + AsyncWrite + Send + 'static,
        Accepting:
            Future<Output = Result<(SocketAddr, Handshake), TransportError>> + Send + 'static,
        Handshake: Future<Output = Result<Accepted, TransportError>> + Send + 'static,
        Accepted: AsyncRead + AsyncWrite + Send + 'static,
    {
        let bootstrap = bootstrap.for_listener(listen).build()?;
        let settings = configure(bootstrap.settings(listen));
        let endpoint = Endpoint::new(settings, rand::random(), Instant::now());
        let id = endpoint.id();

        let (reports, inbox) = mpsc::channel(WAITING_REPORTS);
        if listen.port() != 0 {
            tokio::spawn(transport::accept_callers(accept, reports.clone()));
        }
        let dial = Box::new(move |peer| transport::boxed(dial(peer)));
        let (driver, events) = Driver::new(endpoint, listen.port(), bootstrap, dial, reports);
        let verdicts = driver.readiness.subscribe();
        let (commands, orders) = mpsc::channel(WAITING_COMMANDS);
        tokio::spawn(driver.run(inbox, orders));
        Ok((Self { id, verdicts, commands }, events))
    }

    /// Its id, drawn afresh at each start.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// Waits until the node has a link, or is listed as the first of its network. It fails as soon
    /// as the caches and the peers have been tried, and gives silent peers 15 seconds. After a
    /// failure the node goes on trying.
    ///
    /// # Errors
    /// [`Error::Bootstrap`] with what each cache did, [`Error::OnlyPrivatePeers`],
    /// [`Error::NoPeers`], [`Error::PeersUnreachable`] with the error of the last dial, or
    /// [`Error::Stopped`].
    pub async fn ready(&self) -> Result<Ready, Error> {
        self.verdicts.wait().await
    }

    /// Sends up to 32 KiB to a neighbour or a member of the zone, or broadcasts them. They arrive
    /// as an [`Event::Message`].
    ///
    /// It waits while earlier messages fill the way. For a neighbour, that lasts until its
    /// application reads, so keep reading your own events in another task. Messages to a neighbour
    /// arrive in order and complete while the link lasts. Any other message arrives at most once,
    /// in any order, and is not acknowledged.
    ///
    /// # Errors
    /// Nothing was sent, for any [`SendError`] but `Busy`.
    pub async fn send(&self, to: impl Into<Recipient>, data: &[u8]) -> Result<(), SendError> {
        senders::send(&self.commands, Command::Send, to.into(), data).await
    }

    /// Replaces the items that other nodes can find at this one.
    pub async fn share(&self, items: Vec<Item>) {
        let _ = self.commands.send(Command::Share(items)).await;
    }

    /// Looks at other nodes for items whose names and keywords have all of `words`: first in the
    /// zone, then further out until something is found. The feed ends with the search.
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

    /// Its established links. A node that has stopped has none.
    pub async fn links(&self) -> Vec<Link> {
        self.inspect(|endpoint| endpoint.links().map(|(_, link)| link.clone()).collect()).await
    }

    /// Its broadcast domain. A leaf has none, nor has an ultrapeer in its first seconds.
    pub async fn domain(&self) -> Option<Domain> {
        self.inspect(Endpoint::domain).await
    }

    /// The other nodes in its zone. A leaf keeps no zone.
    pub async fn zone(&self) -> Vec<ZoneMember> {
        self.inspect(|endpoint| endpoint.zone().collect()).await
    }

    /// Says goodbye on every link, leaves the cache and saves the host cache. Peers and caches that
    /// do not answer delay it by 4 seconds at most.
    pub async fn shutdown(&self) {
        let _ = self.commands.send(Command::Shutdown).await;
        self.commands.closed().await;
    }

    async fn inspect<T: Default + Send + 'static>(&self, look: fn(&Endpoint) -> T) -> T {
        let command = |reply: oneshot::Sender<T>| {
            Command::Inspect(Box::new(move |endpoint| _ = reply.send(look(endpoint))))
        };
        ask(&self.commands, command).await.unwrap_or_default()
    }
}
