//! One block of the handshake, as the headers that matter here.

use std::net::{IpAddr, SocketAddr};

use crate::{Metric, NetworkName, NodeId};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum StartLine {
    /// `GNUTELLA CONNECT/0.6`
    #[default]
    Connect,
    /// `GNUTELLA/0.6 200 OK`. Any other code refuses.
    Status(u16, String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Handshake {
    pub start: StartLine,
    pub user_agent: Option<String>,
    /// `X-Ultrapeer`.
    pub ultrapeer: Option<bool>,
    /// `Listen-IP`, under any of its names.
    pub listen: Option<SocketAddr>,
    /// `Remote-IP`: the other side's address as the sender sees it.
    pub remote_ip: Option<IpAddr>,
    /// `X-Try` and `X-Try-Ultrapeers`.
    pub try_peers: Vec<SocketAddr>,
    /// `Accept-Encoding: deflate`.
    pub accepts_deflate: bool,
    /// `Content-Encoding: deflate`: all that the sender writes after the handshake is compressed.
    pub sends_deflate: bool,
    /// `Bye-Packet: 0.1`.
    pub takes_bye: bool,
    /// `Accept` or `Content-Type` names protocols, and Gnutella is not among them.
    pub foreign_protocol: bool,
    /// `X-Nearpeer`. Without it, the sender gets none of this project's additions.
    pub offer: Option<Offer>,
}

/// What a nearpeer node says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    pub id: NodeId,
    pub network: NetworkName,
    pub metric: Metric,
    /// The caller wants this as one of its remote links, which neither side drops for distance.
    pub remote: bool,
    /// The radius of its ZP2P zone; 0 if it takes no zone messages.
    pub zone_radius: u8,
    /// Whether it takes part in SAOIBD's domains.
    pub domains: bool,
}
