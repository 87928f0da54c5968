//! One block of the handshake: its first line, and the headers that nearpeer uses.

use std::net::{IpAddr, SocketAddr};

use crate::{Metric, NetworkName, NodeId};

/// The first line of a handshake block.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum StartLine {
    /// `GNUTELLA CONNECT/0.6`
    #[default]
    Connect,
    /// `GNUTELLA/0.6 200 OK`. Any other code refuses.
    Status(u16, String),
}

/// One block of the handshake. The caller sends one, the other side answers, and the caller
/// confirms.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Handshake {
    /// The request or the status.
    pub start: StartLine,
    /// `User-Agent`: the sender's software.
    pub user_agent: Option<String>,
    /// `X-Ultrapeer`: whether the sender is an ultrapeer rather than a leaf.
    pub ultrapeer: Option<bool>,
    /// `Listen-IP`, under any of its names: where the sender accepts connections.
    pub listen: Option<SocketAddr>,
    /// `Remote-IP`: the other side's address as the sender sees it.
    pub remote_ip: Option<IpAddr>,
    /// `X-Try` and `X-Try-Ultrapeers`: other peers to connect to.
    pub try_peers: Vec<SocketAddr>,
    /// `Accept-Encoding: deflate`: the sender can read a compressed stream.
    pub accepts_deflate: bool,
    /// `Content-Encoding: deflate`: all that the sender writes after the handshake is compressed.
    pub sends_deflate: bool,
    /// `Bye-Packet: 0.1`: the sender understands a bye message.
    pub takes_bye: bool,
    /// `X-Query-Routing`: the sender takes part in the Query Routing Protocol.
    pub routes_queries: bool,
    /// `Accept` or `Content-Type` names protocols, and Gnutella is not among them.
    pub foreign_protocol: bool,
    /// `X-Nearpeer`. Without it, the sender gets none of this project's additions.
    pub offer: Option<Offer>,
}

/// What a nearpeer node says of itself in the `X-Nearpeer` header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    /// The node's identity.
    pub id: NodeId,
    /// The network that it belongs to.
    pub network: NetworkName,
    /// How good it is to connect to.
    pub metric: Metric,
    /// The caller wants this as one of its remote links, which neither side drops for distance.
    pub remote: bool,
    /// Whether it answers a [`CallBack`](super::CallBack) request.
    pub calls_back: bool,
    /// The radius of its zone in ZP2P (zone-based peer-to-peer search), or 0 if it accepts no zone
    /// messages.
    pub zone_radius: u8,
    /// Whether it takes part in SAOIBD, the search algorithm based on isolated broadcast domains.
    pub domains: bool,
    /// Whether it takes digests in place of the lists of farther members, and says when the radius
    /// of its zone changes.
    pub digests: bool,
    /// From a caller: if the other side is full, it should give up a link to make room. In the
    /// answer: it will.
    pub splice: bool,
    /// Whether it takes and relays [`AppMessage`](super::AppMessage)s.
    pub messages: bool,
}
