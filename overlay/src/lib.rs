//! The four papers behind nearpeer, as state machines with no I/O and no clock. The Tokio node in
//! `nearpeer-client` and the simulator drive this same code.
//!
//! Read `Overlay` and `Action` first. An `Overlay` is one node. It only routes between these parts,
//! each of which owns its state:
//!
//! | Part | Paper and rule | Decides |
//! |---|---|---|
//! | [`caches`] | CTAG, phase 1 | Which bootstrap cache to ask, and when |
//! | `links` | CTAG, phase 2, and the cross-layer choice | Whom to link to, by [`routing`] cost and P2P metric |
//! | `domain` | SAOIBD | Which broadcast domain the node is in, and who leads it |
//! | `zone` | ZP2P's zone set-up | Who is within a few hops, and what they share |
//! | `search` | ZP2P's bordercast and SAOIBD's flood | Where a query goes, and the way back |

pub mod caches;
#[cfg(feature = "node")]
mod common;
#[cfg(feature = "node")]
mod domain;
#[cfg(feature = "node")]
mod links;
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

#[cfg(feature = "node")]
pub use self::{
    common::{
        action::{
            Action, Domain, Event, Give, Link, LinkEnd, LinkId, SearchHit, SearchId, Servent, Via,
            ZoneMember, ZoneSummary,
        },
        config::{Config, Discovery, DomainRules, Method, Role},
    },
    overlay::Overlay,
    search::{FileDetails, MAX_BORDERCASTS},
    zone::MAX_ZONE_ITEMS,
};
