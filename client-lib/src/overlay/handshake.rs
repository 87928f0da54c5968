//! The three blocks of the handshake, and the decision to take or refuse a link.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_rir::Scope;

use super::{
    Action, Event, LinkEnd, LinkId, Overlay, Role,
    candidates::Source,
    connection::{Connection, Stage},
};
use crate::{
    Peer,
    wire::gnutella::{Handshake, Offer, StartLine},
};

pub(super) const STAGE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_CALLERS: usize = 64;
/// Connections of any stage with one address. Many nodes may share a private one.
const PER_PUBLIC_ADDRESS: usize = 4;
const CALLERS_PER_ADDRESS: usize = 16;
/// For how many swap intervals a peer that refused, or that parted in peace, is left alone.
pub(super) const REST_IN_SWAPS: u32 = 3;

const USER_AGENT: &str = concat!("nearpeer/", env!("CARGO_PKG_VERSION"));

type Refusal = (u16, &'static str);
const FULL: Refusal = (503, "Full");
const LEAF: Refusal = (503, "Shielded leaf");
const ALREADY_LINKED: Refusal = (409, "Already connected");
const WRONG_NETWORK: Refusal = (403, "Other network");

impl Overlay {
    /// `None` asks the driver to close the connection at once.
    pub fn accepted(&mut self, now: Instant, from: SocketAddr) -> Option<LinkId> {
        let from = SocketAddr::new(from.ip().to_canonical(), from.port());
        let callers = || self.connections.values().filter(|c| !c.is_up() && !c.link.outgoing);
        let same_address = |connection: &&Connection| connection.link.addr.ip() == from.ip();
        let crowded = if Scope::of(from.ip()).is_local() {
            callers().filter(same_address).count() >= CALLERS_PER_ADDRESS
        } else {
            self.connections.values().filter(same_address).count() >= PER_PUBLIC_ADDRESS
        };
        if self.stopped || crowded {
            return None;
        }
        // The oldest silent caller gives way, or idle sockets could lock everyone out.
        if callers().count() >= MAX_CALLERS {
            let silent = self.connections.iter().find(|(_, c)| c.stage == Stage::AwaitingConnect);
            self.end(now, *silent?.0, LinkEnd::Silent);
        }
        Some(self.open(Connection::new(now, Stage::AwaitingConnect, from)))
    }

    pub fn connected(&mut self, now: Instant, id: LinkId) {
        if self.connections.get(&id).is_some_and(|connection| connection.stage == Stage::Dialling) {
            self.send_block(now, id, StartLine::Connect, false);
            self.enter(now, id, Stage::AwaitingReply);
        }
    }

    pub fn handshake(&mut self, now: Instant, id: LinkId, block: Handshake) {
        let Some(connection) = self.connections.get(&id) else { return };
        match (connection.stage, &block.start) {
            (Stage::AwaitingConnect, StartLine::Connect) => self.answer_call(now, id, &block),
            (Stage::AwaitingReply, StartLine::Status(200, _)) => self.confirm(now, id, &block),
            (Stage::AwaitingConfirm, StartLine::Status(200, _)) => self.establish(now, id),
            (Stage::AwaitingReply | Stage::AwaitingConfirm, StartLine::Status(..)) => {
                let addr = connection.link.addr;
                self.end(now, id, LinkEnd::Bye);
                let useless = block.ultrapeer == Some(false) || self.is_foreign(&block);
                if let Some(candidate) = self.candidates.get_mut(addr).filter(|_| useless) {
                    candidate.fail(now);
                }
            }
            _ => self.end(now, id, LinkEnd::Misbehaved),
        }
        for addr in block.try_peers.iter().take(super::discovery::MAX_HEARSAY) {
            self.learn(now, Peer::new(*addr), Source::Hearsay);
        }
        self.review(now);
    }

    fn is_foreign(&self, block: &Handshake) -> bool {
        block.foreign_protocol
            || block.offer.as_ref().is_some_and(|o| o.network != self.config.network)
    }

    /// Notes what the other side's first block says of it.
    fn introduce(&mut self, id: LinkId, block: &Handshake) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let link = &mut connection.link;
        link.role = if block.ultrapeer == Some(false) { Role::Leaf } else { Role::Ultrapeer };
        connection.takes_bye = block.takes_bye;
        if let Some(offer) = &block.offer {
            (link.id, link.metric) = (Some(offer.id), offer.metric);
            link.remote |= offer.remote && !link.outgoing;
            (connection.zone_radius, connection.takes_domains) = (offer.zone_radius, offer.domains);
        }
        // Only the port is taken on trust: the address is the one that it called from.
        if let Some(listen) = block.listen.filter(|listen| listen.port() != 0 && !link.outgoing) {
            link.addr.set_port(listen.port());
            connection.listens = true;
        }
        if let Some(ip) = block.remote_ip.filter(|_| self.own_addr.ip().is_unspecified()) {
            self.own_addr.set_ip(ip.to_canonical());
            self.rerank();
        }
    }

    /// Another connection to the same node.
    fn twin_of(&self, id: LinkId) -> Option<(LinkId, &Connection)> {
        let this = self.connections.get(&id)?;
        let same_node = |other: &Connection| {
            (this.link.id.is_some() && other.link.id == this.link.id)
                || (this.listens && other.listens && other.link.addr == this.link.addr)
        };
        self.connections
            .iter()
            .find(|(other, c)| **other != id && same_node(c))
            .map(|(id, c)| (*id, c))
    }

    fn answer_call(&mut self, now: Instant, id: LinkId, block: &Handshake) {
        self.introduce(id, block);
        let verdict = self.judge_call(now, id, block);
        if !self.is_foreign(block) {
            // A full node may still want this caller in place of a farther link.
            self.note_first_hand(now, id, None);
        }
        match verdict {
            Ok(()) => {
                self.send_block(now, id, ok(), block.accepts_deflate);
                self.enter(now, id, Stage::AwaitingConfirm);
            }
            Err(refusal) => self.refuse(now, id, refusal),
        }
    }

    fn judge_call(&mut self, now: Instant, id: LinkId, block: &Handshake) -> Result<(), Refusal> {
        let caller = self.connections.get(&id).ok_or(FULL)?.link.clone();
        if self.is_foreign(block) {
            return Err(WRONG_NETWORK);
        } else if self.config.role == Role::Leaf {
            return Err(LEAF);
        } else if caller.id == Some(self.id) {
            return Err(ALREADY_LINKED);
        }
        // When two nodes dial each other at once, the call of the lower id goes through.
        let crossed = match self.twin_of(id) {
            None => None,
            Some((twin, ours))
                if ours.link.outgoing
                    && !ours.is_up()
                    && caller.id.is_some_and(|theirs| theirs < self.id) =>
            {
                Some(twin)
            }
            Some(_) => return Err(ALREADY_LINKED),
        };
        let others =
            || self.connections.iter().filter(|(id, _)| Some(**id) != crossed).map(|(_, c)| c);
        let taken = others().filter(|other| other.holds_slot(caller.role)).count();
        let limit = match caller.role {
            Role::Leaf => self.config.max_leaves,
            // Callers cannot take the slots of this node's own remote links.
            Role::Ultrapeer => {
                let own_remote = others().filter(|c| c.link.remote && c.link.outgoing).count();
                self.config
                    .max_links
                    .saturating_sub(self.config.remote_links.saturating_sub(own_remote))
            }
        };
        if taken >= limit {
            return Err(FULL);
        }
        if let Some(twin) = crossed {
            self.end(now, twin, LinkEnd::Duplicate);
        }
        Ok(())
    }

    fn confirm(&mut self, now: Instant, id: LinkId, block: &Handshake) {
        self.introduce(id, block);
        let Some(addr) = self.connections.get(&id).map(|connection| connection.link.addr) else {
            return;
        };
        let is_self = block.offer.as_ref().is_some_and(|offer| offer.id == self.id);
        let refusal = if self.is_foreign(block) {
            WRONG_NETWORK
        } else if block.ultrapeer == Some(false) {
            (503, "Need an ultrapeer")
        } else if is_self || self.twin_of(id).is_some_and(|(_, twin)| twin.is_up()) {
            ALREADY_LINKED
        } else {
            let start = Handshake {
                start: ok(),
                sends_deflate: block.accepts_deflate,
                ..Handshake::default()
            };
            self.out.push_back(Action::SendHandshake(id, Box::new(start)));
            return self.establish(now, id);
        };
        self.refuse(now, id, refusal);
        if let Some(candidate) = self.candidates.get_mut(addr) {
            candidate.fail(now);
        }
    }

    fn establish(&mut self, now: Instant, id: LinkId) {
        // The last block answered ours, so the stage took one round trip.
        let rtt = self
            .connections
            .get(&id)
            .map(|connection| now.saturating_duration_since(connection.since));
        self.note_first_hand(now, id, rtt);
        self.enter(now, id, Stage::Up);
        let Some(connection) = self.connections.get(&id) else { return };
        let link = connection.link.clone();
        let outgoing = link.outgoing;
        self.out.push_back(Action::Event(Event::LinkUp(id, link)));
        self.extend_over(now, id);
        if outgoing {
            self.drop_surplus(now);
        }
    }

    /// Makes the other side of a connection a candidate, and prices the link.
    fn note_first_hand(&mut self, now: Instant, id: LinkId, rtt: Option<Duration>) {
        let Some(connection) = self.connections.get(&id) else { return };
        let link = &connection.link;
        let peer = Peer { metric: link.metric, rtt, ..Peer::new(link.addr) };
        if connection.listens && link.role == Role::Ultrapeer && link.id != Some(self.id) {
            self.learn(now, peer.clone(), Source::Direct);
            self.mark_connected(peer.addr);
        }
        let cost = match self.candidates.get_mut(peer.addr) {
            Some(candidate) => Some(candidate.cost),
            None => self.config.routing.cost(self.own_addr.ip(), &peer),
        };
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.cost = cost.unwrap_or(u32::MAX);
        }
    }

    fn enter(&mut self, now: Instant, id: LinkId, stage: Stage) {
        if let Some(connection) = self.connections.get_mut(&id) {
            (connection.stage, connection.since) = (stage, now);
        }
    }

    fn refuse(&mut self, now: Instant, id: LinkId, (code, text): Refusal) {
        self.send_block(now, id, StartLine::Status(code, text.to_owned()), false);
        self.end(now, id, LinkEnd::Bye);
    }

    fn send_block(&mut self, now: Instant, id: LinkId, start: StartLine, sends_deflate: bool) {
        let Some(connection) = self.connections.get(&id) else { return };
        let (other, remote) =
            (connection.link.addr, connection.link.remote && connection.link.outgoing);
        let shares_peers = matches!(&start, StartLine::Status(code, _) if *code != WRONG_NETWORK.0);
        let try_peers = if shares_peers { self.recommend(now, other) } else { Vec::new() };
        let block = Handshake {
            start,
            user_agent: Some(USER_AGENT.to_owned()),
            ultrapeer: Some(self.config.role == Role::Ultrapeer),
            listen: Some(self.own_addr).filter(|addr| addr.port() != 0),
            remote_ip: Some(other.ip()),
            try_peers: try_peers.iter().map(|peer| peer.addr).collect(),
            accepts_deflate: true,
            sends_deflate,
            takes_bye: true,
            foreign_protocol: false,
            offer: Some(Offer {
                id: self.id,
                network: self.config.network.clone(),
                metric: self.metric(),
                remote,
                zone_radius: self.config.zone_radius,
                domains: self.domains.is_some(),
            }),
        };
        self.out.push_back(Action::SendHandshake(id, Box::new(block)));
    }
}

fn ok() -> StartLine {
    StartLine::Status(200, "OK".to_owned())
}
