//! What a peer tells the tracker, and what the tracker knows of a swarm.

use std::net::IpAddr;

use crate::{clock::UnixTime, directory::latency::Handshake};

/// The name of a swarm.
pub type InfoHash = [u8; 20];

/// The most peers in one answer.
pub const MAX_LISTED: usize = 200;

/// Browsers and BitTorrent clients cannot connect to each other, so their swarms are apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// By HTTP or UDP.
    Native,
    /// By WebSocket.
    Browser,
}

impl Kind {
    pub const ALL: [Self; 2] = [Self::Native, Self::Browser];
}

/// What identifies a peer in its swarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Member {
    pub ip: IpAddr,
    /// The port, or for a browser a number by which its front finds the socket.
    pub tag: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Leecher,
    Seed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Started, paused, or nothing in particular.
    Update,
    Completed,
    Stopped,
}

#[derive(Clone, Copy, Debug)]
pub struct Announce<'a> {
    pub kind: Kind,
    pub hash: InfoHash,
    pub member: Member,
    pub role: Role,
    pub event: Event,
    /// How many peers to list.
    pub want: usize,
    /// Whether peers of the other address family may fill up the answer.
    pub both_families: bool,
    /// The tags of peers not to list.
    pub skip: &'a [u32],
    /// It can show that the caller is not where its address is located.
    pub handshake: Option<Handshake>,
}

/// Whether the caller may be stored.
#[derive(Clone, Copy, Debug)]
pub enum Storing {
    At(UnixTime),
    No,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub seeds: u32,
    pub leechers: u32,
    /// Downloads completed since the swarm was last empty.
    pub completed: u32,
}

/// The sums over all swarms of a kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub swarms: usize,
    pub seeds: usize,
    pub leechers: usize,
}

/// A peer in a swarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tracked {
    pub member: Member,
    pub role: Role,
    pub seen: UnixTime,
}
