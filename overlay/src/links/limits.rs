//! How much one link may send.

use std::time::Instant;

use nearpeer_wire::{gnutella::Body, zp2p::ZoneBody};

use super::Links;
use crate::{
    Config, LinkId, Role,
    common::rate::{Budget, Rate},
};

// The excess of these is ignored, since an honest relay passes on other nodes' floods.
const PINGS: Rate = Rate { per_second: 5, burst: 50 };
const PONGS: Rate = Rate { per_second: 50, burst: 500 };
const HITS: Rate = Rate { per_second: 100, burst: 1000 };
const PUSHES: Rate = Rate { per_second: 20, burst: 100 };
const QUERIES: Rate = Rate { per_second: 30, burst: 150 };
const LEAF_QUERIES: Rate = Rate { per_second: 2, burst: 20 };

// Ignoring one of these would make the two sides' tables disagree, so the excess ends the link.
const ADVERTS: Rate = Rate { per_second: 2000, burst: 30_000 };
const FETCHES: Rate = Rate { per_second: 200, burst: 10_000 };
/// Each can make this node offer its whole zone again.
const RADIUS_CHANGES: Rate = Rate { per_second: 1, burst: 20 };

/// What to do with a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Handle,
    Ignore,
    /// The sender has broken the protocol or a limit.
    Close,
}

/// What one link has used of each rate.
#[derive(Default)]
pub struct Budgets {
    pings: Budget,
    pongs: Budget,
    queries: Budget,
    hits: Budget,
    pushes: Budget,
    adverts: Budget,
    fetches: Budget,
    radius_changes: Budget,
}

impl Links {
    /// Notes that a message has arrived, and counts it against the link's rates.
    pub fn admit(&mut self, now: Instant, from: LinkId, body: &Body, config: &Config) -> Admission {
        let Some(connection) = self.connections.get_mut(&from) else { return Admission::Ignore };
        if !connection.is_up() {
            return Admission::Close;
        }
        connection.since = now;
        if matches!(body, Body::Zone(_)) && !connection.carries_zones(config) {
            return Admission::Ignore;
        }

        let queries = if connection.link.role == Role::Leaf { LEAF_QUERIES } else { QUERIES };
        let budgets = &mut connection.budgets;
        let ignore_excess = |within| if within { Admission::Handle } else { Admission::Ignore };
        let close_on_excess = |within| if within { Admission::Handle } else { Admission::Close };
        match body {
            Body::Ping(_) => ignore_excess(budgets.pings.spend(now, PINGS)),
            Body::Pong(_) => ignore_excess(budgets.pongs.spend(now, PONGS)),
            Body::Query(_) => ignore_excess(budgets.queries.spend(now, queries)),
            Body::Hit(_) => ignore_excess(budgets.hits.spend(now, HITS)),
            Body::Push(_) => ignore_excess(budgets.pushes.spend(now, PUSHES)),
            Body::Table(_) if connection.link.role != Role::Leaf => Admission::Ignore,
            Body::Table(_) => close_on_excess(budgets.adverts.spend(now, ADVERTS)),
            Body::Zone(zone) => match zone.body {
                ZoneBody::Query(_) => ignore_excess(budgets.queries.spend(now, queries)),
                ZoneBody::Hit(_) => ignore_excess(budgets.hits.spend(now, HITS)),
                ZoneBody::Reach(_) => {
                    close_on_excess(budgets.radius_changes.spend(now, RADIUS_CHANGES))
                }
                ZoneBody::Want => close_on_excess(
                    budgets.fetches.spend(now, FETCHES) && budgets.adverts.spend(now, ADVERTS),
                ),
                _ => close_on_excess(budgets.adverts.spend(now, ADVERTS)),
            },
            Body::Domain(_) => close_on_excess(budgets.adverts.spend(now, ADVERTS)),
            // Credit paces these, and `messaging` counts them.
            Body::App(_) => Admission::Handle,
            Body::Bye { .. } | Body::Other { .. } => Admission::Handle,
        }
    }
}
