//! What a caller asks for, and what it gets.

use std::net::{IpAddr, SocketAddr};

use nearpeer_rir::{Am, Location};
use nearpeer_wire::{
    Metric,
    api::{DEFAULT_COUNT, Family, Rank, remote_share},
};

use super::latency::Handshake;
use crate::{clock::UnixTime, directory::index::details::Details};

/// Who asks, and for what.
#[derive(Clone, Copy, Debug)]
pub struct Query {
    pub caller: IpAddr,
    /// The caller's listening port, where known.
    pub port: Option<u16>,
    pub count: usize,
    /// How many of `count` are random far peers.
    pub remote: usize,
    pub rank: Rank,
    pub family: Family,
    pub one_per_subnet: bool,
    /// Under `rank=latency`, it can show that the caller is not where its address is located.
    pub handshake: Option<Handshake>,
}

impl Query {
    /// What a caller gets that asks for nothing in particular.
    pub fn new(caller: IpAddr) -> Self {
        Self {
            caller: caller.to_canonical(),
            port: None,
            count: DEFAULT_COUNT,
            remote: remote_share(DEFAULT_COUNT),
            rank: Rank::Latency,
            family: Family::of(caller),
            one_per_subnet: false,
            handshake: None,
        }
    }

    /// The same query, answered at random as by a cache that ignores where the caller is.
    pub fn at_random(self) -> Self {
        Self { rank: Rank::Random, remote: 0, ..self }
    }

    /// Asks for `count` peers, with the usual share of remote ones.
    pub fn count(self, count: usize) -> Self {
        Self { count, remote: remote_share(count), ..self }
    }
}

/// A peer in an answer.
#[derive(Clone, Copy, Debug)]
pub struct Neighbour<'a> {
    pub addr: SocketAddr,
    pub metric: Metric,
    pub seen: UnixTime,
    pub location: Location,
    pub am: Am,
    pub distance_km: Option<u32>,
    pub remote: bool,
    pub details: Option<&'a Details>,
}

/// An answer, and where the caller was found to be.
#[derive(Clone, Debug)]
pub struct Selection<'a> {
    pub location: Location,
    pub neighbours: Vec<Neighbour<'a>>,
}
