//! What a commit can hold. The JSON form is the journal's.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use ipnet::IpNet;
use nearpeer_wire::{CacheUrl, Metric, NetworkName};
use serde::{Deserialize, Serialize};

use crate::{
    clock::UnixTime,
    directory::{Details, Peer},
};

/// One write. Every process on a database applies the same changes in the same order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Peer(NetworkName, #[serde(with = "as_tuple")] Peer),
    PeerLeft(NetworkName, SocketAddr),
    Cache(CacheRecord),
    CacheGone(NetworkName, CacheUrl),
    Ban(IpNet),
    Unban(IpNet),
}

/// Another cache, as submitted or imported.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheRecord {
    pub network: NetworkName,
    pub url: CacheUrl,
    /// Whether clients are told of it.
    pub listed: bool,
    /// When it was submitted, or last found alive.
    pub seen: UnixTime,
    /// When it was last called; 0 for never.
    pub checked: UnixTime,
    /// Failed calls in a row.
    pub failures: u32,
    /// Where it was last reached, if that is known.
    pub ip: Option<IpAddr>,
}

// Field names would double the journal of a large import.
mod as_tuple {
    use super::*;

    pub fn serialize<S: serde::Serializer>(peer: &Peer, out: S) -> Result<S::Ok, S::Error> {
        (peer.addr, peer.metric, peer.seen, &peer.details).serialize(out)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Peer, D::Error> {
        let (addr, metric, seen, details) =
            <(SocketAddr, Metric, UnixTime, Option<Arc<Details>>)>::deserialize(input)?;
        Ok(Peer { addr, metric, seen, details })
    }
}
