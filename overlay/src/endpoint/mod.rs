//! The overlay for an application that owns its connections: bytes in, bytes out.

mod settings;
mod stream;

use std::{
    collections::{BTreeMap, VecDeque},
    fmt,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use nearpeer_wire::{Item, Metric, NodeId, Peer};

pub use self::settings::Settings;
use self::stream::{Frame, Stream};
use crate::{
    Action, Domain, Event, Link, LinkEnd, LinkId, Method, Overlay, Received, Recipient, SearchId,
    SendError, ZoneMember,
};

/// One node of the overlay. It does no I/O and reads no clock.
///
/// # Driving an endpoint
///
/// A link is any reliable, ordered stream of bytes in both directions. The driver, which is your
/// code, reports what happened:
///
/// | When | Call |
/// |---|---|
/// | a cache has listed peers | [`set_own_ip`](Self::set_own_ip), then [`add_candidates`](Self::add_candidates) |
/// | another node calls | [`handle_incoming`](Self::handle_incoming) |
/// | a dial has succeeded | [`handle_connected`](Self::handle_connected) |
/// | bytes have arrived | [`handle_bytes`](Self::handle_bytes) |
/// | a dial has failed, or a stream has ended | [`handle_closed`](Self::handle_closed) |
/// | the deadline has come | [`handle_timeout`](Self::handle_timeout) |
///
/// After any call that takes the time, or after a batch of them, the driver does these in order:
///
/// 1. It takes every [`Event`] from [`poll_event`](Self::poll_event).
/// 2. It takes messages from [`poll_message`](Self::poll_message), as long as the application has
///    room for them. Leaving them there is what slows their senders down.
/// 3. It carries out every [`Request`] from [`poll_request`](Self::poll_request).
/// 4. It sets its timer to [`next_deadline`](Self::next_deadline).
///
/// If one of these steps leads to another call that takes the time, start again at the first.
/// Events and requests pile up without limit if they are not taken. The time must never go back.
/// A report about a link that has ended is ignored, so the driver need not prevent those. With one
/// seed and the same calls, an endpoint does exactly the same.
pub struct Endpoint {
    overlay: Overlay,
    streams: BTreeMap<LinkId, Stream>,
    requests: VecDeque<Request>,
    events: VecDeque<Event>,
    /// The latest time that the driver gave.
    now: Instant,
}

/// What the driver must do. A driver may ignore the kinds that later versions add.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Open a stream to this peer, then call [`Endpoint::handle_connected`] or
    /// [`Endpoint::handle_closed`]. After 10 seconds the endpoint gives up, with a `Close`.
    Dial(LinkId, Peer),
    /// Bytes wait for this link. Call [`Endpoint::take_bytes`] as soon as its stream can take more.
    /// This is not repeated until you have.
    Write(LinkId),
    /// Write these last bytes if the stream takes them within a second or two, and close it. If it
    /// is still being dialled, stop that. The endpoint has forgotten the link.
    Close(LinkId, Vec<u8>),
    /// Time one round trip to this peer, then call [`Endpoint::handle_measurement`]. Only a routing
    /// metric such as [`RoundTrip`](crate::routing::RoundTrip) asks for this.
    Measure(Peer),
    /// The node is short of peers: ask a cache, and call [`Endpoint::add_candidates`]. The endpoint
    /// spaces these requests out.
    FindPeers,
}

impl Endpoint {
    /// A node with no links. Its id and all of its random choices come from `seed`, so outside
    /// tests that must be random.
    pub fn new(settings: Settings, seed: u64, now: Instant) -> Self {
        let mut overlay = Overlay::new(settings.0, seed, now);
        overlay.set_freeloader(Some(false));
        let (requests, events) = (VecDeque::new(), VecDeque::new());
        Self { overlay, streams: BTreeMap::new(), requests, events, now }
    }

    /// The id that other nodes know this one by.
    pub fn id(&self) -> NodeId {
        self.overlay.id()
    }

    /// The P2P metric to give a cache. It is 0 for a leaf, which is not to be listed.
    pub fn metric(&self) -> Metric {
        self.overlay.metric()
    }

    /// The established links. Each [`Link::rtt`] is worth reporting to the cache that listed the
    /// peer, as `nearpeer_client::Bootstrap::record_round_trip` does.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.overlay.links()
    }

    /// The node's broadcast domain: `None` for a leaf, before joining, and during an election.
    pub fn domain(&self) -> Option<Domain> {
        self.overlay.domain()
    }

    /// The other nodes of this node's zone. A leaf keeps none.
    pub fn zone(&self) -> impl Iterator<Item = ZoneMember> {
        self.overlay.zone()
    }

    /// The zone's present radius, to give a cache. It is 0 where zones are off.
    pub fn zone_radius(&self) -> u8 {
        self.overlay.zone_radius()
    }

    /// The peers worth saving for the next start, best first.
    pub fn known_peers(&self) -> Vec<Peer> {
        self.overlay.known_peers()
    }

    /// Sets the address that others see, from which distances are measured.
    pub fn set_own_ip(&mut self, now: Instant, ip: IpAddr) {
        self.at(now).set_own_ip(now, ip);
    }

    /// Sets the remaining energy, from 0 to 1, which is part of the P2P metric. It starts at 1.
    pub fn set_energy(&mut self, energy: f64) {
        self.overlay.set_energy(energy);
    }

    /// Offers peers to link to, the nearest first.
    pub fn add_candidates(&mut self, now: Instant, peers: impl IntoIterator<Item = Peer>) {
        self.at(now).add_candidates(now, peers);
    }

    /// Offers the list of a second cache, in place of any earlier one. One link goes to a peer from
    /// it, which joins the networks of caches that list only their own callers.
    pub fn add_remote_candidates(&mut self, now: Instant, peers: Vec<Peer>) {
        self.at(now).add_second_cache_candidates(now, peers);
    }

    /// Replaces the items that other nodes can find at this one.
    pub fn share(&mut self, now: Instant, items: Vec<Item>) {
        self.at(now).share(now, items);
    }

    /// Starts a search, which leads to [`Event::Hit`]s and one [`Event::SearchEnded`]. `None` if
    /// `words` holds no word.
    pub fn search(&mut self, now: Instant, words: &str, method: Method) -> Option<SearchId> {
        self.at(now).search(now, words, method)
    }

    /// Sends bytes to a neighbour or a member of the zone, or broadcasts them.
    ///
    /// Messages to a neighbour arrive in order and complete while the link lasts. Any other message
    /// arrives at most once, in any order, and is not acknowledged.
    ///
    /// # Errors
    /// Nothing was sent. After [`SendError::Busy`], try again at the next [`Event::Writable`].
    pub fn send(
        &mut self,
        now: Instant,
        to: impl Into<Recipient>,
        data: &[u8],
    ) -> Result<(), SendError> {
        self.at(now).send(now, to.into(), data)
    }

    /// Says goodbye on every link, and makes no more. Carry out the requests that follow.
    pub fn shutdown(&mut self, now: Instant) {
        self.at(now).shutdown(now);
    }

    /// Another node calls from this address. `None` asks the driver to hang up at once.
    pub fn handle_incoming(&mut self, now: Instant, from: SocketAddr) -> Option<LinkId> {
        let link = self.at(now).handle_incoming(now, from)?;
        self.streams.insert(link, Stream::new(false));
        Some(link)
    }

    /// A [`Request::Dial`] has succeeded. The side that dialled writes first.
    pub fn handle_connected(&mut self, now: Instant, link: LinkId) {
        self.at(now).handle_connected(now, link);
    }

    /// Bytes have arrived on a link, in a piece of any size. Bytes that break the protocol end it.
    pub fn handle_bytes(&mut self, now: Instant, link: LinkId, bytes: &[u8]) {
        let Some(stream) = self.streams.get_mut(&link) else { return };
        stream.receive(bytes);
        while let Some(stream) = self.streams.get_mut(&link) {
            match stream.next_frame() {
                Ok(None) => return,
                Ok(Some(Frame::Hello(block))) => self.at(now).handle_handshake(now, link, *block),
                Ok(Some(Frame::Message(message))) => {
                    self.at(now).handle_message(now, link, message);
                }
                Err(_) => return self.at(now).handle_closed(now, link, LinkEnd::Misbehaved),
            }
            self.collect_output();
        }
    }

    /// A dial has failed, or a stream has ended or broken.
    pub fn handle_closed(&mut self, now: Instant, link: LinkId) {
        self.at(now).handle_closed(now, link, LinkEnd::Lost);
    }

    /// The outcome of a [`Request::Measure`]: `None` if the peer did not answer.
    pub fn handle_measurement(&mut self, now: Instant, addr: SocketAddr, rtt: Option<Duration>) {
        self.at(now).handle_measurement(now, addr, rtt);
    }

    /// Does whatever has fallen due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.at(now).handle_timeout(now);
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn next_deadline(&self) -> Instant {
        self.overlay.next_deadline()
    }

    /// The next message from another application.
    pub fn poll_message(&mut self) -> Option<Received> {
        self.overlay.poll_message()
    }

    /// The next thing to tell the application.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.collect_output();
        self.events.pop_front()
    }

    /// The next thing that the driver must do.
    pub fn poll_request(&mut self) -> Option<Request> {
        self.collect_output();
        self.requests.pop_front()
    }

    /// Takes the bytes that wait for a link; write all of them. Leave them here while its stream is
    /// busy, so that the endpoint can tell a slow link, and end it.
    pub fn take_bytes(&mut self, link: LinkId) -> Vec<u8> {
        self.streams.get_mut(&link).map(Stream::take_unsent).unwrap_or_default()
    }

    fn at(&mut self, now: Instant) -> &mut Overlay {
        self.now = now;
        &mut self.overlay
    }

    fn collect_output(&mut self) {
        while let Some(action) = self.overlay.poll_action() {
            match action {
                Action::Connect(link, addr) => {
                    self.streams.insert(link, Stream::new(true));
                    self.requests.push_back(Request::Dial(link, self.overlay.peer_at(addr)));
                }
                Action::SendHandshake(link, block) => self.write(link, &Frame::Hello(block)),
                Action::Send(link, message) => self.write(link, &Frame::Message(message)),
                Action::Close(link) => {
                    let last_bytes = self.take_bytes(link);
                    self.streams.remove(&link);
                    self.requests.push_back(Request::Close(link, last_bytes));
                }
                Action::Measure(addr) => {
                    self.requests.push_back(Request::Measure(self.overlay.peer_at(addr)));
                }
                Action::AskCaches => self.requests.push_back(Request::FindPeers),
                // An endpoint serves no files.
                Action::Give(_) => {}
                Action::Event(event) => self.events.push_back(event),
            }
        }
    }

    fn write(&mut self, link: LinkId, frame: &Frame) {
        let Some(stream) = self.streams.get_mut(&link) else { return };
        if !stream.has_unsent() {
            self.requests.push_back(Request::Write(link));
        }
        stream.send(frame);
        if stream.is_overfull() {
            self.streams.remove(&link);
            self.overlay.handle_closed(self.now, link, LinkEnd::Slow);
        }
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("id", &self.id()).finish_non_exhaustive()
    }
}
