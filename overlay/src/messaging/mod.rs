//! Applications' own messages: to a neighbour, to a member of the zone, or broadcast by SAOIBD.
//!
//! | File | Job |
//! |---|---|
//! | `flow` | Credit, and what waits for it, on one link |
//! | `inbox` | What the application has not taken yet |
//! | `broadcast` | The two stages of a broadcast |
//!
//! A message to a neighbour is paced by the neighbour's application. Any other is paced only at its
//! sender, and a relay drops what a slow link cannot take, so that a slow node costs only itself.

mod broadcast;
mod flow;
mod inbox;
mod types;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    NodeId,
    api::MAX_ZONE_RADIUS,
    gnutella::{AppMessage, Body, Broadcast, Lane, Message},
};

pub use self::types::{MAX_MESSAGE_BYTES, Received, Recipient, SendError};
use self::{
    flow::{Flow, charge},
    inbox::Inbox,
};
use crate::{
    Event, LinkId, Role,
    common::{
        context::Context,
        rate::{Budget, Rate},
        seen::{Origin, Seen},
    },
    domain::Membership,
    links::Links,
    zone::Zone,
};

// In started KiB, since a small message costs every relay nearly as much as one of that size.
/// What a node may ask others to relay.
const OWN_RELAYED: Rate = Rate { per_second: 256, burst: 512 };
/// What one link may bring to be relayed. The excess is ignored.
const RELAYED_BY_LINK: Rate = Rate { per_second: 4096, burst: 16_384 };
/// After this long, the rate has room for the largest message.
const RATE_PAUSE: Duration = Duration::from_millis(125);

/// What this part reads of the others.
pub struct Surroundings<'a> {
    pub links: &'a Links,
    pub domain: Option<&'a Membership>,
    pub zone: &'a Zone,
}

/// A link whose other side offered messages.
struct Neighbour {
    id: NodeId,
    role: Role,
    direct: Flow,
    relayed: Flow,
    budget: Budget,
}

impl Neighbour {
    fn flow(&mut self, lane: Lane) -> &mut Flow {
        match lane {
            Lane::Direct => &mut self.direct,
            Lane::Relayed => &mut self.relayed,
        }
    }
}

/// The other side sent more than it had credit for.
pub struct Overdrawn;

pub struct Messaging {
    neighbours: BTreeMap<LinkId, Neighbour>,
    inbox: Inbox,
    seen: Seen,
    /// The broadcasts that have been passed on over every link.
    flooded: Seen,
    own_budget: Budget,
    /// Whether a send was refused as busy since the last [`Event::Writable`].
    sender_waits: bool,
    rate_pause_ends: Option<Instant>,
}

impl Messaging {
    pub fn new(now: Instant) -> Self {
        Self {
            neighbours: BTreeMap::new(),
            inbox: Inbox::default(),
            seen: Seen::new(now),
            flooded: Seen::new(now),
            own_budget: Budget::default(),
            sender_waits: false,
            rate_pause_ends: None,
        }
    }

    pub fn link_up(&mut self, link: LinkId, id: NodeId, role: Role) {
        let (direct, relayed) = (Flow::new(link, Lane::Direct), Flow::new(link, Lane::Relayed));
        let budget = Budget::default();
        self.neighbours.insert(link, Neighbour { id, role, direct, relayed, budget });
    }

    pub fn link_down(&mut self, link: LinkId, context: &mut Context) {
        if self.neighbours.remove(&link).is_some() {
            self.wake_sender(context);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.rate_pause_ends
    }

    pub fn handle_timeout(&mut self, now: Instant, context: &mut Context) {
        if self.rate_pause_ends.take_if(|ends| now >= *ends).is_some() {
            self.wake_sender(context);
        }
    }

    pub fn send(
        &mut self,
        now: Instant,
        to: Recipient,
        data: &[u8],
        around: &Surroundings,
        context: &mut Context,
    ) -> Result<(), SendError> {
        if !context.config.messages {
            return Err(SendError::SwitchedOff);
        }
        if data.len() > MAX_MESSAGE_BYTES {
            return Err(SendError::TooLong(data.len()));
        }
        let outcome = match to {
            Recipient::Node(id) => self.send_to_node(now, id, data, around, context),
            Recipient::Domain => {
                let group = around.domain.and_then(Membership::group).ok_or(SendError::NoDomain)?;
                self.start_broadcast(now, Some(group), data, around, context)
            }
            Recipient::Everyone => self.start_broadcast(now, None, data, around, context),
        };
        self.sender_waits |= outcome == Err(SendError::Busy);
        outcome
    }

    /// Takes the next message for the application, and lets its sender send more.
    pub fn poll(&mut self, context: &mut Context) -> Option<Received> {
        if let Some(count) = self.inbox.take_losses() {
            context.emit(Event::MessagesLost(count));
        }
        let (received, creditor) = self.inbox.pop()?;
        if let Some(neighbour) = creditor.and_then(|link| self.neighbours.get_mut(&link)) {
            neighbour.direct.release(charge(&received.data), context);
        }
        Some(received)
    }

    pub fn handle(
        &mut self,
        now: Instant,
        link: LinkId,
        message: &Message,
        body: &AppMessage,
        around: &Surroundings,
        context: &mut Context,
    ) -> Result<(), Overdrawn> {
        let Some(neighbour) = self.neighbours.get_mut(&link) else { return Ok(()) };
        match body {
            AppMessage::Credit(lane, bytes) => {
                neighbour.flow(*lane).add_credit(now, *bytes as usize, context);
                self.wake_sender(context);
            }
            AppMessage::Direct(data) => {
                neighbour.direct.admit(charge(data))?;
                let to = Recipient::Node(context.id);
                let received = Received { from: neighbour.id, to, hops: 1, data: data.clone() };
                if !self.inbox.push(received, Some(link)) {
                    neighbour.direct.release(charge(data), context);
                }
            }
            AppMessage::Routed { from, .. } | AppMessage::Broadcast(Broadcast { from, .. }) => {
                neighbour.relayed.release(charge(body.data()), context);
                // A leaf relays nothing, and the first hop of any message is its author's own.
                let is_first_hop = message.hops == 0 || neighbour.role == Role::Leaf;
                let is_forged = is_first_hop && *from != neighbour.id;
                let within_rate =
                    neighbour.budget.spend_many(now, RELAYED_BY_LINK, started_kib(body.data()));
                if within_rate && !is_forged {
                    self.handle_relayed(now, link, message, body, around, context);
                }
            }
        }
        Ok(())
    }

    fn handle_relayed(
        &mut self,
        now: Instant,
        link: LinkId,
        message: &Message,
        body: &AppMessage,
        around: &Surroundings,
        context: &mut Context,
    ) {
        if let AppMessage::Broadcast(broadcast) = body {
            return self.handle_broadcast(now, link, message, broadcast, around, context);
        }
        let AppMessage::Routed { from, to, data } = body else { return };
        if !self.seen.insert(now, message.guid, Origin::Link(link)) {
            return;
        }
        let hops = message.hops.saturating_add(1);
        if *to == context.id {
            let to = Recipient::Node(*to);
            self.inbox.push(Received { from: *from, to, hops, data: data.clone() }, None);
        } else if context.is_ultrapeer()
            && hops < MAX_ZONE_RADIUS
            && let Some(next) = self.next_hop(*to, Some(link), around.zone)
        {
            self.relay(now, next, Message { hops, ..message.clone() }, context);
        }
    }

    fn send_to_node(
        &mut self,
        now: Instant,
        to: NodeId,
        data: &[u8],
        around: &Surroundings,
        context: &mut Context,
    ) -> Result<(), SendError> {
        if let Some(neighbour) = self.neighbours.values_mut().find(|neighbour| neighbour.id == to) {
            if !neighbour.direct.has_credit_for(charge(data)) {
                return Err(SendError::Busy);
            }
            let message = new_message(AppMessage::Direct(data.into()), context);
            neighbour.direct.send(now, message, context);
            return Ok(());
        }
        if around.links.established().any(|(_, link)| link.id == Some(to)) {
            return Err(SendError::NotOffered(to));
        }
        let next = self.next_hop(to, None, around.zone).ok_or(SendError::NoRoute(to))?;
        self.make_room(now, &[next], data)?;
        let routed = AppMessage::Routed { from: context.id, to, data: data.into() };
        let message = new_message(routed, context);
        self.seen.insert(now, message.guid, Origin::Here);
        self.relay(now, next, message, context);
        Ok(())
    }

    /// The link to `to` itself, or else the first of the shortest route that takes messages.
    fn next_hop(&self, to: NodeId, except: Option<LinkId>, zone: &Zone) -> Option<LinkId> {
        let direct = self.neighbours.iter().find(|(_, neighbour)| neighbour.id == to);
        let usable = |link: LinkId| Some(link) != except && self.neighbours.contains_key(&link);
        direct.map(|(link, _)| *link).or_else(|| zone.next_hop(to, usable))
    }

    /// Pays for an own message that others are to relay. It waits only if all of its links are
    /// backed up, or one slow neighbour could hold up a broadcast to the rest.
    fn make_room(&mut self, now: Instant, links: &[LinkId], data: &[u8]) -> Result<(), SendError> {
        let mut neighbours = links.iter().filter_map(|link| self.neighbours.get(link));
        if !neighbours.any(|neighbour| neighbour.relayed.has_credit_for(charge(data))) {
            return Err(SendError::Busy);
        }
        if !self.own_budget.spend_many(now, OWN_RELAYED, started_kib(data)) {
            self.rate_pause_ends.get_or_insert(now + RATE_PAUSE);
            return Err(SendError::Busy);
        }
        Ok(())
    }

    fn relay(&mut self, now: Instant, link: LinkId, message: Message, context: &mut Context) {
        if let Some(neighbour) = self.neighbours.get_mut(&link) {
            neighbour.relayed.send(now, message, context);
        }
    }

    fn wake_sender(&mut self, context: &mut Context) {
        if std::mem::take(&mut self.sender_waits) {
            context.emit(Event::Writable);
        }
    }
}

/// The count of hops limits these messages, so their time to live is not used.
fn new_message(body: AppMessage, context: &mut Context) -> Message {
    Message { guid: context.new_guid(), ttl: 1, hops: 0, body: Body::App(Arc::new(body)) }
}

fn started_kib(data: &[u8]) -> u32 {
    data.len().div_ceil(1024).max(1) as u32
}
