//! The zone: ZP2P's zone set-up (Kellerer and Schollmeier). Each node knows who is within a radius of
//! it, by which route, and what they share.
//!
//! A member is announced by an initial advertisement (IADV). Its items come in a response (RADV),
//! and change by add and erase advertisements (AADV and EADV).
//!
//! Routes spread as path vectors. A node offers each neighbour its best route to every member that
//! lies within the neighbour's radius, and takes an offer back when it no longer does, so the table
//! settles on the true zone after any change. A member's content is a copy of the next hop's: it is
//! fetched once, kept current by AADVs and EADVs, and fetched again whenever the versions disagree.
//!
//! Two departures from the paper keep this cheap. Only direct neighbours get a member's list of
//! items; farther nodes get a digest of its words, and ask the member's neighbour when a query
//! matches it. And a zone with too many members shrinks its radius.

mod advertise;
mod catalogue;
mod radius;
mod receive;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    Item, NodeId,
    keywords::Keywords,
    zp2p::{Holding, ZoneBody, ZoneMessage},
};

use self::catalogue::Catalogue;
use crate::{
    Action, Config, Event, LinkId, Role, ZoneMember, ZoneSummary,
    common::{action::Outbox, is_due},
};

/// The most items of one node that zones hold.
pub const MAX_ZONE_ITEMS: usize = 2048;
/// One neighbour can fill a quarter of the members and half of the items, and no more.
const MAX_MEMBERS: usize = 8192;
const MEMBERS_PER_LINK: usize = MAX_MEMBERS / 4;
const MAX_ITEMS: usize = 400_000;
const ITEMS_PER_LINK: usize = MAX_ITEMS / 2;

const SILENCE: Duration = Duration::from_secs(600);
/// Two of these, and their sweeps, fit into the silence.
const KEEP_ALIVE: Duration = Duration::from_secs(240);
const SWEEP: Duration = Duration::from_secs(30);
/// A neighbour that takes longer over one member's content is dropped.
const FETCH_TIMEOUT: Duration = Duration::from_secs(120);
const REPORT_DELAY: Duration = Duration::from_secs(1);

/// A neighbour's route to a member.
#[derive(Clone, PartialEq, Eq)]
struct Offer {
    link: LinkId,
    /// The nodes between the member and us, the neighbour last.
    path: Arc<[NodeId]>,
    version: u32,
}

impl Offer {
    fn hops(&self) -> u8 {
        self.path.len() as u8 + 1
    }
}

/// A member's content.
struct Record {
    version: u32,
    addr: SocketAddr,
    leaf: bool,
    catalogue: Catalogue,
    changed: Instant,
    /// The link whose allowance the items count against.
    supplier: LinkId,
}

#[derive(Default)]
struct Member {
    offers: Vec<Offer>,
    record: Option<Record>,
    /// The best offer, with the record's version: what the neighbours were told. Set once there is
    /// a record, so that a request for the content can always be met.
    route: Option<Offer>,
    fetching: Option<LinkId>,
}

/// Content on its way here.
struct Fetch {
    asked: Instant,
    received: Option<Catalogue>,
}

/// A link that carries zone messages.
struct Neighbour {
    id: NodeId,
    addr: SocketAddr,
    leaf: bool,
    /// Both sides offered digests, so each also tells the other its present radius.
    takes_digests: bool,
    radius: u8,
    offers: usize,
    items: usize,
    wanted: BTreeSet<NodeId>,
    fetches: BTreeMap<NodeId, Fetch>,
}

/// What the handshake told of the other side of a link.
pub struct Introduction {
    pub id: NodeId,
    /// Port 0 if it does not listen.
    pub addr: SocketAddr,
    pub role: Role,
    pub radius: u8,
    pub offers_digests: bool,
}

pub struct Zone {
    id: NodeId,
    addr: SocketAddr,
    /// A leaf advertises its items, and keeps no table.
    leaf: bool,
    radius: u8,
    most_radius: u8,
    budget: usize,
    next_growth: Instant,
    offers_digests: bool,
    version: u32,
    own: Catalogue,
    advertised: Instant,
    neighbours: BTreeMap<LinkId, Neighbour>,
    members: BTreeMap<NodeId, Member>,
    /// Members whose content is known.
    records: usize,
    items: usize,
    next_sweep: Instant,
    next_report: Option<Instant>,
    reported: ZoneSummary,
}

impl Zone {
    pub fn new(now: Instant, id: NodeId, addr: SocketAddr, config: &Config) -> Self {
        let radius = config.zone_radius;
        Self {
            id,
            addr,
            leaf: config.role == Role::Leaf,
            radius,
            most_radius: radius,
            budget: config.zone_budget,
            next_growth: now,
            offers_digests: config.zone_digests,
            version: 0,
            own: Catalogue::default(),
            advertised: now,
            neighbours: BTreeMap::new(),
            members: BTreeMap::new(),
            records: 0,
            items: 0,
            next_sweep: now + SWEEP,
            next_report: None,
            reported: ZoneSummary { radius, members: 0, items: 0 },
        }
    }

    /// Forgets everything without a word, for a node that is leaving: its goodbyes say it all,
    /// where each closing link would otherwise set off withdrawals.
    pub fn clear(&mut self, now: Instant, config: &Config) {
        *self = Self::new(now, self.id, self.addr, config);
    }

    /// Sets the address that goes out with this node's own items.
    pub fn set_own_addr(&mut self, addr: SocketAddr) {
        self.addr = addr;
    }

    fn known(&self) -> impl Iterator<Item = (NodeId, &Offer, &Record)> {
        self.members
            .iter()
            .filter_map(|(id, member)| Some((*id, member.route.as_ref()?, member.record.as_ref()?)))
    }

    pub fn members(&self) -> impl Iterator<Item = ZoneMember> {
        self.known().map(|(id, route, record)| ZoneMember {
            id,
            addr: record.addr,
            hops: route.hops(),
            role: if record.leaf { Role::Leaf } else { Role::Ultrapeer },
            items: record.catalogue.len(),
        })
    }

    pub fn items_of(&self, id: NodeId) -> impl Iterator<Item = &Item> {
        let record = self.members.get(&id).and_then(|member| member.record.as_ref());
        record.into_iter().flat_map(|record| record.catalogue.items())
    }

    /// Up to `most` matching items of members other than `asker`, nearest first. It reads only the
    /// lists; see [`Self::look_up_routes`] for the digests.
    pub fn find(&self, keywords: &Keywords, asker: NodeId, most: usize) -> Vec<Holding> {
        let mut holders: Vec<_> = self.known().filter(|(id, ..)| *id != asker).collect();
        holders.sort_by_key(|(_, route, _)| route.hops());
        let holdings = holders.into_iter().flat_map(|(_, route, record)| {
            let holding =
                |item: &Item| Holding { addr: record.addr, hops: route.hops(), item: item.clone() };
            record.catalogue.find(keywords).map(holding)
        });
        holdings.take(most).collect()
    }

    /// The routes to the nodes that hold the lists of the members whose digest matches. That is
    /// the member's neighbour on the way there, which can also answer for a leaf.
    pub fn look_up_routes(&self, keywords: &Keywords, asker: NodeId) -> Vec<(LinkId, Vec<NodeId>)> {
        let mut routes = BTreeMap::new();
        for (id, route, record) in self.known() {
            if let Some(holder) = route.path.first()
                && id != asker
                && !routes.contains_key(holder)
                && record.catalogue.may_match(keywords)
            {
                let onward = route.path.iter().rev().skip(1).copied().collect();
                routes.insert(*holder, (route.link, onward));
            }
        }
        routes.into_values().collect()
    }

    /// The first link of the shortest route to `member` among those that start on a `usable` link.
    pub fn next_hop(&self, member: NodeId, usable: impl Fn(LinkId) -> bool) -> Option<LinkId> {
        let offers = self.members.get(&member)?.offers.iter().filter(|offer| usable(offer.link));
        offers.min_by_key(|offer| offer.hops()).map(|offer| offer.link)
    }

    pub fn is_leaf(&self, link: LinkId) -> bool {
        self.neighbours.get(&link).is_some_and(|neighbour| neighbour.leaf)
    }

    /// For each border node, the first link and the nodes to pass after it.
    pub fn border_routes(&self) -> impl Iterator<Item = (LinkId, Vec<NodeId>)> {
        let borders =
            self.known().filter(|(_, route, record)| route.hops() == self.radius && !record.leaf);
        borders.map(|(id, route, _)| {
            (route.link, route.path.iter().rev().copied().chain([id]).skip(1).collect())
        })
    }

    /// The links to ultrapeers that take zone messages.
    pub fn relays(&self) -> impl Iterator<Item = (LinkId, NodeId)> {
        self.neighbours
            .iter()
            .filter(|(_, neighbour)| !neighbour.leaf)
            .map(|(link, n)| (*link, n.id))
    }

    pub fn carries(&self, link: LinkId) -> bool {
        self.neighbours.contains_key(&link)
    }

    pub fn send(&self, out: &mut Outbox, link: LinkId, node: NodeId, hops: u8, body: ZoneBody) {
        let message = ZoneMessage { node, radius: self.radius.into(), hops: hops.into(), body };
        out.push_back(Action::Send(link, message.into()));
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.next_report
            .into_iter()
            .chain((!self.neighbours.is_empty()).then_some(self.next_sweep))
            .min()
    }

    /// Returns the links that have left a request unanswered for too long.
    pub fn handle_timeout(&mut self, now: Instant, out: &mut Outbox) -> Vec<LinkId> {
        if self.next_report.take_if(|due| now >= *due).is_some() {
            let summary =
                ZoneSummary { radius: self.radius, members: self.records, items: self.items };
            if std::mem::replace(&mut self.reported, summary) != summary {
                out.push_back(Action::Event(Event::Zone(summary)));
            }
        }
        if !is_due(&mut self.next_sweep, now, SWEEP) {
            return Vec::new();
        }
        if now >= self.advertised + KEEP_ALIVE {
            self.keep_alive(now, out);
        }
        self.grow_if_room(now, out);
        let silent = self.known().filter(|(.., record)| now >= record.changed + SILENCE);
        for id in silent.map(|(id, ..)| id).collect::<Vec<_>>() {
            self.drop_offers(now, id, |_| true, out);
        }
        let stalled = |neighbour: &Neighbour| {
            neighbour.fetches.values().any(|f| now >= f.asked + FETCH_TIMEOUT)
        };
        self.neighbours
            .iter()
            .filter(|(_, neighbour)| stalled(neighbour))
            .map(|(link, _)| *link)
            .collect()
    }

    fn note_change(&mut self, now: Instant) {
        self.next_report.get_or_insert(now + REPORT_DELAY);
    }
}
