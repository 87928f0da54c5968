//! What an application may choose about its [`Endpoint`](super::Endpoint).

use std::{net::SocketAddr, sync::Arc, time::Duration};

use nearpeer_wire::{NetworkName, api::MAX_ZONE_RADIUS};

use crate::{Config, DomainRules, Role, routing::RoutingMetric};

const MAX_LINKS: usize = 64;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(250);
const LONGEST_INTERVAL: Duration = Duration::from_secs(24 * 3600);

/// The settings of an [`Endpoint`](super::Endpoint). A value outside its range counts as the
/// nearest end of the range.
#[derive(Clone, Debug)]
#[must_use]
pub struct Settings(pub(super) Config);

impl Settings {
    /// Settings for a node of `network` that takes calls at `listen`, and so is an ultrapeer. With
    /// port 0 it is a leaf, which takes no calls and relays nothing. The address may be
    /// unspecified, such as 0.0.0.0.
    pub fn new(network: NetworkName, listen: SocketAddr) -> Self {
        let role = if listen.port() == 0 { Role::Leaf } else { Role::Ultrapeer };
        Self(Config { messages: true, ..Config::new(network, role, listen) })
    }

    /// How many links to dial, from 1 to 64: 8 by default, and 3 for a leaf. One in eight goes to a
    /// random far peer. An ultrapeer accepts up to twice as many.
    pub fn links(self, links: usize) -> Self {
        Self(self.0.with_links(links.clamp(1, MAX_LINKS)))
    }

    /// What makes a peer near. The default is [`Distance`](crate::routing::Distance).
    pub fn routing(self, routing: impl RoutingMetric + 'static) -> Self {
        Self(Config { routing: Arc::new(routing), ..self.0 })
    }

    /// Whether peers at private, loopback and link-local addresses may be dialled. Off by default.
    pub fn allow_private(self, allow_private: bool) -> Self {
        Self(Config { allow_private, ..self.0 })
    }

    /// Whether to dial only peers that were given to
    /// [`add_candidates`](super::Endpoint::add_candidates) with their data. Turn it on if your
    /// transport needs a key from there, since other nodes recommend bare addresses. Off by default.
    pub fn require_data(self, require_data: bool) -> Self {
        Self(Config { require_data, ..self.0 })
    }

    /// The largest radius of the zone in links, up to 8: 3 by default. 0 switches zones off.
    pub fn zone_radius(self, radius: u8) -> Self {
        Self(Config { zone_radius: radius.min(MAX_ZONE_RADIUS), ..self.0 })
    }

    /// The size at which a broadcast domain takes no newcomer: 100 by default. 0 switches domains
    /// off, and then every broadcast is a flood.
    pub fn domain_size(self, max_members: u16) -> Self {
        let rules = DomainRules { max_members, ..DomainRules::default() };
        Self(Config { domains: (max_members > 0).then_some(rules), ..self.0 })
    }

    /// The time between pings on a link, from 250 ms to a day: 30 s by default. A link ends after
    /// three of these without a message, and no sooner than after 10 s.
    pub fn ping_interval(self, interval: Duration) -> Self {
        let ping_interval = interval.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        Self(Config { ping_interval, ..self.0 })
    }
}
