//! The three blocks of the handshake, and the decision to take or refuse a link.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_rir::Scope;
use nearpeer_wire::{
    Peer,
    gnutella::{Handshake, Offer, StartLine},
};

use super::{
    Links,
    candidates::Source,
    connection::{Connection, Stage},
    splice::Splice,
};
use crate::{Action, Config, Event, LinkEnd, LinkId, Role, common::context::Context};

pub(super) const STAGE_TIMEOUT: Duration = Duration::from_secs(10);
pub(super) const MAX_CALLERS: usize = 64;
/// Connections of any stage with one address. Many nodes may share a private one.
const PER_PUBLIC_ADDRESS: usize = 4;
const CALLERS_PER_ADDRESS: usize = 16;

const USER_AGENT: &str = concat!("nearpeer/", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Copy)]
struct Refusal {
    code: u16,
    text: &'static str,
}

const FULL: Refusal = Refusal { code: 503, text: "Full" };
const WE_ARE_A_LEAF: Refusal = Refusal { code: 503, text: "Shielded leaf" };
const THEY_ARE_A_LEAF: Refusal = Refusal { code: 503, text: "Need an ultrapeer" };
const ALREADY_LINKED: Refusal = Refusal { code: 409, text: "Already connected" };
const WRONG_NETWORK: Refusal = Refusal { code: 403, text: "Other network" };

impl Links {
    /// `None` if the caller is turned away.
    pub fn handle_incoming(
        &mut self,
        now: Instant,
        from: SocketAddr,
        context: &mut Context,
    ) -> Option<LinkId> {
        let from = SocketAddr::new(from.ip().to_canonical(), from.port());
        let callers = || self.connections.values().filter(|open| open.is_caller());
        let same_address = |open: &&Connection| open.link.addr.ip() == from.ip();
        let at_limit = if Scope::of(from.ip()).is_local() {
            callers().filter(same_address).count() >= CALLERS_PER_ADDRESS
        } else {
            self.connections.values().filter(same_address).count() >= PER_PUBLIC_ADDRESS
        };
        if self.stopped || at_limit {
            return None;
        }
        // The oldest silent caller is dropped, or idle sockets could lock everyone out.
        if callers().count() >= MAX_CALLERS {
            let (&silent, _) =
                self.connections.iter().find(|(_, open)| open.stage == Stage::AwaitingConnect)?;
            self.close(now, silent, LinkEnd::Silent, context);
        }
        Some(self.open(Connection::new(now, Stage::AwaitingConnect, from)))
    }

    pub fn handle_connected(&mut self, now: Instant, id: LinkId, context: &mut Context) {
        if self.connections.get(&id).is_some_and(|open| open.stage == Stage::Dialling) {
            self.send_block(now, id, StartLine::Connect, false, context);
            self.enter(now, id, Stage::AwaitingReply);
        }
    }

    /// Takes a block on a connection that is not yet established. Returns true if it now is.
    pub fn handle_handshake(
        &mut self,
        now: Instant,
        id: LinkId,
        block: &Handshake,
        context: &mut Context,
    ) -> bool {
        let Some(connection) = self.connections.get(&id) else { return false };
        match (connection.stage, &block.start) {
            (Stage::AwaitingConnect, StartLine::Connect) => {
                self.answer_call(now, id, block, context);
            }
            (Stage::AwaitingReply, StartLine::Status(200, _)) => {
                self.confirm(now, id, block, context);
            }
            (Stage::AwaitingConfirm, StartLine::Status(200, _)) => self.establish(now, id, context),
            (Stage::AwaitingReply | Stage::AwaitingConfirm, StartLine::Status(..)) => {
                let addr = connection.link.addr;
                self.close(now, id, LinkEnd::Bye, context);
                let is_useless =
                    block.ultrapeer == Some(false) || is_foreign(block, &context.config);
                if is_useless && let Some(candidate) = self.candidates.get_mut(addr) {
                    candidate.fail(now);
                }
            }
            _ => self.close(now, id, LinkEnd::Misbehaved, context),
        }
        self.is_established(id)
    }

    pub fn close_stalled_handshakes(&mut self, now: Instant, context: &mut Context) {
        let stalled: Vec<_> = self
            .connections
            .iter()
            .filter(|(_, open)| !open.is_up() && now >= open.since + STAGE_TIMEOUT)
            .map(|(id, _)| *id)
            .collect();
        for id in stalled {
            self.close(now, id, LinkEnd::Silent, context);
        }
    }

    /// Notes what the other side's first block says of it, and of us.
    fn note_introduction(&mut self, id: LinkId, block: &Handshake, context: &mut Context) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let link = &mut connection.link;
        link.role = if block.ultrapeer == Some(false) { Role::Leaf } else { Role::Ultrapeer };
        connection.takes_bye = block.takes_bye;
        connection.routes_queries = block.routes_queries;
        if let Some(offer) = &block.offer {
            link.id = Some(offer.id);
            link.metric = offer.metric;
            link.remote |= offer.remote && !link.outgoing;
            connection.zone_radius = offer.zone_radius;
            connection.takes_domains = offer.domains;
            connection.offers_digests = offer.digests;
            connection.takes_messages = offer.messages;
            if offer.splice && !link.outgoing {
                connection.splice = Splice::Asked;
            }
        }
        // Only the port is taken on trust: the address is the one that it called from.
        if let Some(listen) = block.listen
            && listen.port() != 0
            && !link.outgoing
        {
            link.addr.set_port(listen.port());
            connection.listens = true;
        }
        if let Some(ip) = block.remote_ip
            && context.own_addr.ip().is_unspecified()
        {
            context.own_addr.set_ip(ip.to_canonical());
            self.rerank(context);
        }
    }

    /// Another connection to the same node.
    fn duplicate_of(&self, id: LinkId) -> Option<(LinkId, &Connection)> {
        let this = self.connections.get(&id)?;
        let same_node = |other: &Connection| {
            (this.link.id.is_some() && other.link.id == this.link.id)
                || (this.listens && other.listens && other.link.addr == this.link.addr)
        };
        self.connections
            .iter()
            .find(|(other_id, other)| **other_id != id && same_node(other))
            .map(|(other_id, other)| (*other_id, other))
    }

    fn answer_call(&mut self, now: Instant, id: LinkId, block: &Handshake, context: &mut Context) {
        self.note_introduction(id, block, context);
        if is_foreign(block, &context.config) {
            return self.refuse(now, id, WRONG_NETWORK, context);
        }
        // A full node may still want this caller in place of a farther link.
        self.note_first_hand(now, id, None, context);
        match self.judge_call(now, id, context) {
            Ok(()) => {
                self.send_block(now, id, ok(), block.accepts_deflate, context);
                self.enter(now, id, Stage::AwaitingConfirm);
            }
            Err(refusal) => self.refuse(now, id, refusal, context),
        }
    }

    fn judge_call(
        &mut self,
        now: Instant,
        id: LinkId,
        context: &mut Context,
    ) -> Result<(), Refusal> {
        let caller = &self.connections.get(&id).ok_or(FULL)?.link;
        if !context.is_ultrapeer() {
            return Err(WE_ARE_A_LEAF);
        }
        if caller.id == Some(context.id) {
            return Err(ALREADY_LINKED);
        }
        // When two nodes dial each other at once, the call of the lower id goes through.
        let caller_wins = caller.id.is_some_and(|theirs| theirs < context.id);
        let own_call = match self.duplicate_of(id) {
            None => None,
            Some((other, ours)) if ours.link.outgoing && !ours.is_up() && caller_wins => {
                Some(other)
            }
            Some(_) => return Err(ALREADY_LINKED),
        };
        let role = caller.role;
        let fits = self.has_slot_for(role, own_call, &context.config);
        if !fits && !self.grant_splice(now, id, &context.config) {
            return Err(FULL);
        }
        if role == Role::Ultrapeer {
            self.release_kept_slot();
        }
        if let Some(own_call) = own_call {
            self.close(now, own_call, LinkEnd::Duplicate, context);
        }
        Ok(())
    }

    /// Whether a caller of this role fits, once the connection `replaced` is gone.
    fn has_slot_for(&self, role: Role, replaced: Option<LinkId>, config: &Config) -> bool {
        let others = || {
            self.connections.iter().filter(|(id, _)| Some(**id) != replaced).map(|(_, open)| open)
        };
        let limit = match role {
            Role::Leaf => config.max_leaves,
            // Callers cannot take the slots of this node's own remote links.
            Role::Ultrapeer => {
                let own_remote = others().filter(|open| open.is_own_remote()).count();
                config.max_links.saturating_sub(config.remote_links.saturating_sub(own_remote))
            }
        };
        others().filter(|open| open.holds_slot(role)).count() < limit
    }

    fn confirm(&mut self, now: Instant, id: LinkId, block: &Handshake, context: &mut Context) {
        self.note_introduction(id, block, context);
        let Some(connection) = self.connections.get(&id) else { return };
        let addr = connection.link.addr;
        if let Err(refusal) = self.judge_reply(id, block, context) {
            self.refuse(now, id, refusal, context);
            if let Some(candidate) = self.candidates.get_mut(addr) {
                candidate.fail(now);
            }
            return;
        }
        self.note_splice_answer(now, id, block.offer.as_ref().is_some_and(|offer| offer.splice));
        let last_block =
            Handshake { start: ok(), sends_deflate: block.accepts_deflate, ..Handshake::default() };
        context.out.push_back(Action::SendHandshake(id, Box::new(last_block)));
        self.establish(now, id, context);
    }

    fn judge_reply(&self, id: LinkId, block: &Handshake, context: &Context) -> Result<(), Refusal> {
        let is_self = block.offer.as_ref().is_some_and(|offer| offer.id == context.id);
        if is_foreign(block, &context.config) {
            Err(WRONG_NETWORK)
        } else if block.ultrapeer == Some(false) {
            Err(THEY_ARE_A_LEAF)
        } else if is_self || self.duplicate_of(id).is_some_and(|(_, other)| other.is_up()) {
            Err(ALREADY_LINKED)
        } else {
            Ok(())
        }
    }

    fn establish(&mut self, now: Instant, id: LinkId, context: &mut Context) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        // The last block answered ours, so the stage took one round trip.
        let rtt = now.saturating_duration_since(connection.since);
        connection.link.rtt = Some(rtt);
        connection.link.distance_km =
            self.candidates.distance_km(context.own_addr.ip(), connection.link.addr);
        let link = connection.link.clone();
        self.note_first_hand(now, id, Some(rtt), context);
        self.note_link_rtt(id);
        if self.candidates.scale.is_some() {
            self.rerank(context);
        }
        self.enter(now, id, Stage::Up);
        context.emit(Event::LinkUp(id, link));
    }

    /// Makes the other side of a connection a candidate, and works out the link's routing cost.
    fn note_first_hand(
        &mut self,
        now: Instant,
        id: LinkId,
        rtt: Option<Duration>,
        context: &mut Context,
    ) {
        let Some(connection) = self.connections.get(&id) else { return };
        let link = &connection.link;
        let mut peer = Peer::new(link.addr);
        peer.metric = link.metric;
        peer.rtt = rtt;
        if connection.listens && link.role == Role::Ultrapeer && link.id != Some(context.id) {
            self.learn(now, peer.clone(), Source::Direct, context);
            self.mark_connected(peer.addr);
        }
        let cost = match self.candidates.get_mut(peer.addr) {
            Some(candidate) => Some(candidate.cost),
            None => context.config.routing.cost(context.own_addr.ip(), &peer),
        };
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.cost = cost.unwrap_or(u32::MAX);
        }
    }

    fn enter(&mut self, now: Instant, id: LinkId, stage: Stage) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.stage = stage;
            connection.since = now;
        }
    }

    fn refuse(&mut self, now: Instant, id: LinkId, refusal: Refusal, context: &mut Context) {
        let start = StartLine::Status(refusal.code, refusal.text.to_owned());
        self.send_block(now, id, start, false, context);
        self.close(now, id, LinkEnd::Bye, context);
    }

    fn send_block(
        &self,
        now: Instant,
        id: LinkId,
        start: StartLine,
        sends_deflate: bool,
        context: &mut Context,
    ) {
        let Some(connection) = self.connections.get(&id) else { return };
        let other = connection.link.addr;
        let try_peers = match start {
            StartLine::Status(code, _) if code != WRONG_NETWORK.code => {
                self.recommend(now, other, context).iter().map(|peer| peer.addr).collect()
            }
            _ => Vec::new(),
        };
        let config = &context.config;
        let block = Handshake {
            start,
            user_agent: Some(USER_AGENT.to_owned()),
            ultrapeer: Some(context.is_ultrapeer()),
            listen: Some(context.own_addr).filter(|addr| addr.port() != 0),
            remote_ip: Some(other.ip()),
            try_peers,
            accepts_deflate: true,
            sends_deflate,
            takes_bye: true,
            routes_queries: true,
            foreign_protocol: false,
            offer: Some(Offer {
                id: context.id,
                network: config.network.clone(),
                metric: self.own_metric(config),
                remote: connection.is_own_remote(),
                // Calling back is up to the driver.
                calls_back: false,
                zone_radius: config.zone_radius,
                domains: config.domains.is_some() && context.is_ultrapeer(),
                digests: config.zone_digests && config.zone_radius > 0,
                messages: config.messages,
                splice: match connection.splice {
                    Splice::Asked => connection.link.outgoing,
                    other => other == Splice::Granted,
                },
            }),
        };
        context.out.push_back(Action::SendHandshake(id, Box::new(block)));
    }
}

fn is_foreign(block: &Handshake, config: &Config) -> bool {
    block.foreign_protocol
        || block.offer.as_ref().is_some_and(|offer| offer.network != config.network)
}

fn ok() -> StartLine {
    StartLine::Status(200, "OK".to_owned())
}
