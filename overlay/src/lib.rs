//! Near links, broadcast domains, zones, search and messages for a peer-to-peer application, over
//! its own transport. The crate does no I/O and reads no clock.
//!
#![cfg_attr(feature = "node", doc = include_str!("front_page.md"))]

#[doc(hidden)]
pub mod caches;
#[cfg(feature = "node")]
mod common;
#[cfg(feature = "node")]
mod domain;
#[cfg(feature = "node")]
mod endpoint;
#[cfg(feature = "node")]
mod links;
#[cfg(feature = "node")]
mod messaging;
#[cfg(feature = "node")]
mod overlay;
pub mod routing;
#[cfg(feature = "node")]
mod search;
#[cfg(test)]
#[cfg(feature = "node")]
mod tests;
#[cfg(feature = "node")]
mod zone;

pub use nearpeer_wire::{ContentHash, DomainId, Item, Metric, NetworkName, NodeId, Peer, PeerData};

#[cfg(feature = "node")]
pub(crate) use self::internal::*;
#[cfg(feature = "node")]
pub use self::{
    common::{
        action::{
            Domain, Event, Link, LinkEnd, LinkId, SearchHit, SearchId, Via, ZoneMember, ZoneSummary,
        },
        config::{Method, Role},
    },
    endpoint::{Endpoint, Request, Settings},
    messaging::{MAX_MESSAGE_BYTES, Received, Recipient, SendError},
};

/// What the Gnutella node and the simulator drive: the same state machines as an `Endpoint`, with
/// decoded messages and every setting. It may change in any release.
#[cfg(feature = "node")]
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        common::{
            action::{Action, Give, Servent},
            config::{Config, Discovery, DomainRules},
        },
        overlay::Overlay,
        search::{FileDetails, MAX_BORDERCASTS},
        zone::MAX_ZONE_ITEMS,
    };
}
