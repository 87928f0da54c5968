//! What the HTTP and UDP protocols have in common.

use std::net::{IpAddr, SocketAddr};

/// The fields of an announce that a tracker acts on.
///
/// The address that a client claims is not among them, since it would let anyone list a victim.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Announce {
    /// Names the swarm.
    pub hash: [u8; 20],
    /// Where the client takes calls, or 0 if it takes none.
    pub port: u16,
    /// Whether it has nothing left to download.
    pub is_seed: bool,
    /// What has happened since its last announce.
    pub event: Event,
    /// How many peers it asks for, unless it leaves that to the tracker.
    pub want: Option<u32>,
}

/// Why a client announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// The interval has passed.
    None,
    /// It has finished its download.
    Completed,
    /// It joins the swarm.
    Started,
    /// It leaves the swarm.
    Stopped,
    /// It has all the files that it wants, which are not all of the torrent's (BEP 21).
    Paused,
}

/// The size of a swarm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Peers that have everything.
    pub seeds: u32,
    /// Peers that do not.
    pub leechers: u32,
    /// Downloads that have finished.
    pub completed: u32,
}

/// Appends a peer in the compact form: 6 bytes for IPv4, and 18 for IPv6.
#[inline]
pub(super) fn write_peer(out: &mut Vec<u8>, peer: SocketAddr) {
    let port = peer.port().to_be_bytes();
    match peer.ip() {
        IpAddr::V4(ip) => {
            let [a, b, c, d] = ip.octets();
            out.extend_from_slice(&[a, b, c, d, port[0], port[1]]);
        }
        IpAddr::V6(ip) => {
            out.extend_from_slice(&ip.octets());
            out.extend_from_slice(&port);
        }
    }
}
