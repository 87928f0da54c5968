//! One connection, from dial or accept to close.

use std::{net::SocketAddr, time::Instant};

use super::{Link, Role, rate::Budget};
use crate::Metric;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Dialling,
    /// We sent block one.
    AwaitingReply,
    /// They called, and have said nothing yet.
    AwaitingConnect,
    /// We sent block two.
    AwaitingConfirm,
    Up,
}

pub(super) struct Connection {
    pub stage: Stage,
    pub link: Link,
    /// When the stage began or, once up, when the last message came.
    pub since: Instant,
    /// Whether `link.addr` is an address to dial, and not only where a call came from.
    pub listens: bool,
    pub takes_bye: bool,
    /// The radius of the other side's zone; 0 if it has none.
    pub zone_radius: u8,
    pub takes_domains: bool,
    /// The routing cost.
    pub cost: u32,
    pub pings: Budget,
    pub pongs: Budget,
    pub queries: Budget,
    pub hits: Budget,
    pub adverts: Budget,
    pub fetches: Budget,
}

impl Connection {
    pub fn new(now: Instant, stage: Stage, addr: SocketAddr) -> Self {
        let outgoing = stage == Stage::Dialling;
        let (role, metric) = (Role::Ultrapeer, Metric::NEUTRAL);
        Self {
            stage,
            link: Link { addr, id: None, role, metric, remote: false, outgoing },
            since: now,
            listens: outgoing,
            takes_bye: false,
            zone_radius: 0,
            takes_domains: false,
            cost: u32::MAX,
            pings: Budget::default(),
            pongs: Budget::default(),
            queries: Budget::default(),
            hits: Budget::default(),
            adverts: Budget::default(),
            fetches: Budget::default(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.stage == Stage::Up
    }

    /// Whether this takes, or is about to take, one of the slots for `role`.
    pub fn holds_slot(&self, role: Role) -> bool {
        self.stage != Stage::AwaitingConnect && self.link.role == role
    }

    pub fn is_near(&self) -> bool {
        self.holds_slot(Role::Ultrapeer) && !self.link.remote
    }
}
