//! Links: phase 2 of CTAG (Zhao and Lu) and the cross-layer choice (Park, Kim and Woo).
//!
//! A node dials the candidates with the lowest routing cost, and among equals those with the
//! highest P2P metric. It goes on swapping its farthest link for a strictly closer one, and keeps
//! some remote links so that the overlay stays in one piece. An ultrapeer that wants links floods
//! an ultrapeer advertisement (UADV).
//!
//! | File | Job |
//! |---|---|
//! | `candidates`, `learning` | The peers that could be dialled, and how they become known |
//! | `choice` | Whom to dial, and which link to drop |
//! | `timing` | How a measured round trip compares with a distance |
//! | `connection`, `handshake` | From a dial or a call to an established link |
//! | `splice` | How a full node makes room for a newcomer |
//! | `discovery` | Pings, pongs and UADVs |
//! | `limits` | How much one link may send |
//! | `recovery` | Trying again after an outage |

mod candidates;
mod choice;
mod connection;
mod discovery;
mod handshake;
mod learning;
mod limits;
mod recovery;
mod splice;
#[cfg(test)]
mod tests;
mod timing;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    Item, Metric,
    gnutella::{Body, Message},
};
use rand::RngExt;

use self::{
    candidates::Candidates, connection::Connection, handshake::STAGE_TIMEOUT, splice::Splice,
};
pub use self::{limits::Admission, splice::SPLICED_BYE};
use crate::{
    Action, Config, Event, Link, LinkEnd, LinkId, Role,
    common::{context::Context, rate::Budget, seen::Seen},
    routing::{ENERGY_WEIGHT, p2p_metric},
};

/// For how many swap intervals a peer that refused, or that said goodbye, is left alone.
const REST_IN_SWAPS: u32 = 3;

/// What a node tells others of itself in pongs and through its P2P metric.
struct Profile {
    energy: f64,
    /// `None` leaves it to whether any file is shared.
    freeloader: Option<bool>,
    files: u32,
    kilobytes: u32,
}

pub struct Links {
    profile: Profile,
    connections: BTreeMap<LinkId, Connection>,
    connections_opened: u64,
    candidates: Candidates,
    /// Flooded pings and UADVs.
    seen: Seen,
    /// When this node last flooded a request for links.
    last_request: Option<Instant>,
    next_review: Option<Instant>,
    next_ping: Instant,
    next_swap: Instant,
    next_rerank: Instant,
    splices: Budget,
    stopped: bool,
}

impl Links {
    pub fn new(now: Instant, context: &mut Context) -> Self {
        let Context { config, rng, .. } = context;
        // With jitter, so that nodes that started together do not act together.
        let mut within = |interval: Duration| now + interval.mul_f64(rng.random_range(0.5..1.0));
        Self {
            next_ping: within(config.ping_interval),
            next_swap: within(config.swap_interval),
            next_rerank: within(config.rerank_interval),
            next_review: Some(now),
            profile: Profile { energy: 1.0, freeloader: None, files: 0, kilobytes: 0 },
            connections: BTreeMap::new(),
            connections_opened: 0,
            candidates: Candidates::new(),
            seen: Seen::new(now),
            last_request: None,
            splices: Budget::default(),
            stopped: false,
        }
    }

    pub fn set_energy(&mut self, energy: f64) {
        self.profile.energy = energy;
    }

    pub fn set_freeloader(&mut self, freeloader: Option<bool>) {
        self.profile.freeloader = freeloader;
    }

    pub fn set_shared(&mut self, items: &[Item]) {
        let bytes = items.iter().map(|item| item.size).fold(0, u64::saturating_add);
        self.profile.files = u32::try_from(items.len()).unwrap_or(u32::MAX);
        self.profile.kilobytes = u32::try_from(bytes / 1024).unwrap_or(u32::MAX);
    }

    pub fn own_metric(&self, config: &Config) -> Metric {
        let Profile { energy, freeloader, files, .. } = self.profile;
        if config.role == Role::Leaf || freeloader.unwrap_or(files == 0) {
            return Metric::ZERO;
        }
        p2p_metric(energy, self.ultrapeer_links(), config.links, ENERGY_WEIGHT)
    }

    pub fn established(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.connections
            .iter()
            .filter(|(_, connection)| connection.is_up())
            .map(|(id, connection)| (*id, &connection.link))
    }

    pub fn connection(&self, id: LinkId) -> Option<&Connection> {
        self.connections.get(&id)
    }

    /// Whether the connection exists, at any stage.
    pub fn is_open(&self, id: LinkId) -> bool {
        self.connections.contains_key(&id)
    }

    pub fn is_established(&self, id: LinkId) -> bool {
        self.connections.get(&id).is_some_and(Connection::is_up)
    }

    /// Whether no link leads to an ultrapeer.
    pub fn is_alone(&self) -> bool {
        self.ultrapeer_links() == 0
    }

    pub fn next_deadline(&self, config: &Config) -> Instant {
        self.connections
            .values()
            .filter(|connection| !connection.is_up())
            .map(|connection| connection.since + STAGE_TIMEOUT)
            .chain(config.revise.then_some(self.next_swap))
            .chain(self.next_review)
            .fold(self.next_ping.min(self.next_rerank), Instant::min)
    }

    pub fn has_stopped(&self) -> bool {
        self.stopped
    }

    /// Stops dialling and accepting. Returns the connections that are left to close.
    pub fn stop(&mut self) -> Vec<LinkId> {
        self.stopped = true;
        self.next_review = None;
        self.connection_ids()
    }

    /// Forgets a connection, and has the driver close it.
    ///
    /// This part calls it only for connections that are not yet established. For the others it
    /// names the link to its caller, who must tell the other parts.
    pub fn close(&mut self, now: Instant, id: LinkId, why: LinkEnd, context: &mut Context) {
        let Some(connection) = self.connections.remove(&id) else { return };
        if let Splice::GivenUp(addr, metric) = connection.splice {
            splice::introduce(id, addr, metric, context);
        } else if connection.is_up()
            && connection.takes_bye
            && let Some(body) = goodbye(why)
        {
            let guid = context.new_guid();
            context.send(id, Message { guid, ttl: 1, hops: 0, body });
        }
        context.out.push_back(Action::Close(id));

        let addr = connection.link.addr;
        self.mark_connected(addr);
        // A caller that never finished its handshake says nothing about the address that it named.
        let is_evidence = connection.listens && (connection.link.outgoing || connection.is_up());
        if is_evidence && let Some(candidate) = self.candidates.get_mut(addr) {
            match why {
                LinkEnd::Swapped | LinkEnd::Bye => {
                    candidate.not_before = now + context.config.swap_interval * REST_IN_SWAPS;
                }
                LinkEnd::Duplicate | LinkEnd::Shutdown => {}
                _ => candidate.fail(now),
            }
        }
        if connection.is_up() {
            context.emit(Event::LinkDown(id, connection.link, why));
        }
    }

    fn open(&mut self, connection: Connection) -> LinkId {
        self.connections_opened += 1;
        let id = LinkId(self.connections_opened);
        self.connections.insert(id, connection);
        id
    }

    fn links_where(&self, wanted: impl Fn(&Connection) -> bool) -> Vec<LinkId> {
        self.connections
            .iter()
            .filter(|(_, connection)| connection.is_up() && wanted(connection))
            .map(|(id, _)| *id)
            .collect()
    }

    /// The slots for ultrapeers that are taken, or kept free for a splice.
    fn slots_taken(&self, now: Instant) -> usize {
        let held = self.connections.values().filter(|open| open.holds_slot(Role::Ultrapeer));
        held.count() + self.slots_kept_for_splices(now)
    }

    fn ultrapeer_links(&self) -> usize {
        self.established().filter(|(_, link)| link.role == Role::Ultrapeer).count()
    }
}

fn goodbye(why: LinkEnd) -> Option<Body> {
    let (code, text) = match why {
        LinkEnd::Swapped => (200, "Found a closer peer"),
        LinkEnd::Shutdown => (200, "Shutting down"),
        LinkEnd::Misbehaved => (400, "Protocol error"),
        _ => return None,
    };
    Some(Body::Bye { code, text: text.into() })
}
