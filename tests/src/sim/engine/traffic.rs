//! Counts what nodes send.

use std::collections::BTreeMap;

use nearpeer_wire::{gnutella::Body, zp2p::ZoneBody};

/// What a transmission is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "the protocol's own names")]
pub enum Kind {
    Handshake,
    Ping,
    Pong,
    Uadv,
    Query,
    Hit,
    Bye,
    /// ZP2P's advertisements, and the requests for them.
    Zone,
    /// ZP2P's queries and hits.
    Bordercast,
    Domain,
    /// A connection made only to time it. It has no payload.
    Probe,
    Other,
}

impl Kind {
    pub(super) fn of(body: &Body) -> Self {
        match body {
            Body::Ping(_) => Self::Ping,
            Body::Pong(pong) if pong.advertisement => Self::Uadv,
            Body::Pong(_) => Self::Pong,
            Body::Query(_) => Self::Query,
            Body::Hit(_) => Self::Hit,
            Body::Bye { .. } => Self::Bye,
            Body::Zone(zone) => match zone.body {
                ZoneBody::Query(_) | ZoneBody::Hit(_) => Self::Bordercast,
                _ => Self::Zone,
            },
            Body::Domain(_) => Self::Domain,
            Body::Push(_) | Body::Table(_) | Body::App(_) | Body::Other { .. } => Self::Other,
        }
    }
}

/// An amount of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Count {
    /// A flooded message counts once for each link.
    pub messages: u64,
    /// As the real codecs write them, before deflate and without TCP/IP headers.
    pub bytes: u64,
}

/// What all nodes sent, by kind. A retransmission does not count again.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Traffic(BTreeMap<Kind, Count>);

impl Traffic {
    pub(super) fn add(&mut self, kind: Kind, bytes: usize) {
        let count = self.0.entry(kind).or_default();
        count.messages += 1;
        count.bytes += bytes as u64;
    }

    /// One kind.
    pub fn of(&self, kind: Kind) -> Count {
        self.0.get(&kind).copied().unwrap_or_default()
    }

    /// All kinds together.
    pub fn total(&self) -> Count {
        self.0.values().fold(Count::default(), |sum, count| Count {
            messages: sum.messages + count.messages,
            bytes: sum.bytes + count.bytes,
        })
    }
}
