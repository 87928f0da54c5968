//! One connection, from dial or accept to close.

use std::{net::SocketAddr, time::Instant};

use nearpeer_wire::{Metric, gnutella::Guid};

use super::{limits::Budgets, splice::Splice};
use crate::{Config, Link, Role};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Dialling,
    /// We sent block one.
    AwaitingReply,
    /// They called, and have said nothing yet.
    AwaitingConnect,
    /// We sent block two.
    AwaitingConfirm,
    Up,
}

pub struct Connection {
    pub stage: Stage,
    pub link: Link,
    /// When the stage began or, once up, when the last message came.
    pub since: Instant,
    /// Whether `link.addr` is an address to dial, and not only where a call came from.
    pub listens: bool,
    pub takes_bye: bool,
    /// Whether it takes a query routing table.
    pub routes_queries: bool,
    /// When it was last sent a ping.
    pub pinged: Instant,
    /// The id of that ping, while its pong is awaited to time the link.
    pub timed_ping: Option<Guid>,
    /// The radius of the other side's zone; 0 if it has none.
    pub zone_radius: u8,
    pub takes_domains: bool,
    pub offers_digests: bool,
    pub takes_messages: bool,
    pub splice: Splice,
    /// The address in the last UADV that came over this link.
    pub last_advertised: Option<SocketAddr>,
    /// Whether it is a remote link to a peer from a second cache.
    pub from_second_cache: bool,
    /// The routing cost.
    pub cost: u32,
    pub budgets: Budgets,
}

impl Connection {
    pub fn new(now: Instant, stage: Stage, addr: SocketAddr) -> Self {
        let outgoing = stage == Stage::Dialling;
        let (role, metric) = (Role::Ultrapeer, Metric::NEUTRAL);
        Self {
            stage,
            link: Link {
                addr,
                id: None,
                role,
                metric,
                remote: false,
                outgoing,
                distance_km: None,
                rtt: None,
            },
            since: now,
            listens: outgoing,
            takes_bye: false,
            routes_queries: false,
            pinged: now,
            timed_ping: None,
            zone_radius: 0,
            takes_domains: false,
            offers_digests: false,
            takes_messages: false,
            splice: Splice::None,
            last_advertised: None,
            from_second_cache: false,
            cost: u32::MAX,
            budgets: Budgets::default(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.stage == Stage::Up
    }

    /// Whether the other side called, and has not finished its handshake.
    pub fn is_caller(&self) -> bool {
        !self.is_up() && !self.link.outgoing
    }

    /// Whether this node dialled it as one of its remote links.
    pub fn is_own_remote(&self) -> bool {
        self.link.remote && self.link.outgoing
    }

    /// Whether both sides keep zones.
    pub fn carries_zones(&self, config: &Config) -> bool {
        self.zone_radius > 0 && config.zone_radius > 0
    }

    /// Where the other side listens, with port 0 if it does not.
    pub fn listen_addr(&self) -> SocketAddr {
        let port = if self.listens { self.link.addr.port() } else { 0 };
        SocketAddr::new(self.link.addr.ip(), port)
    }

    /// Whether this takes, or is about to take, one of the slots for `role`.
    pub fn holds_slot(&self, role: Role) -> bool {
        self.stage != Stage::AwaitingConnect && self.link.role == role
    }

    pub fn is_near(&self) -> bool {
        self.holds_slot(Role::Ultrapeer) && !self.link.remote
    }
}
