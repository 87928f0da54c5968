//! Connections as TCP gives them: set up in a round trip, in order, and resent after a loss.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use nearpeer_overlay::{LinkEnd, LinkId};
use nearpeer_wire::gnutella::{Body, Handshake, Message};

use super::{Due, Kind, Sim};
use crate::sim::{Host, Underlay};

/// The first wait before a resend. It doubles each time.
const RESEND_AFTER: Duration = Duration::from_secs(1);
/// Losses in a row that break a connection, about a minute after the first.
const MOST_LOSSES: u32 = 7;
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
const CALLING_PORT: u16 = 49_152;

/// One end of a connection.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct End {
    pub host: Host,
    /// Tells the nodes that ran on one host apart.
    pub life: u32,
    pub link: LinkId,
}

pub(super) enum Segment {
    Dial,
    Accept,
    Handshake(Box<Handshake>),
    Message(Message),
    Close,
}

pub(super) struct Socket {
    peer: Host,
    /// Unknown until a dial is accepted.
    far_end: Option<End>,
    last_arrival: Duration,
    /// What waits behind a lost segment, with sizes.
    unsent: VecDeque<(Segment, usize)>,
    losses: u32,
}

impl Socket {
    fn new(peer: Host, far_end: Option<End>) -> Self {
        Self { peer, far_end, last_arrival: Duration::ZERO, unsent: VecDeque::new(), losses: 0 }
    }
}

pub(super) struct Packet {
    from: End,
    host: Host,
    to: Option<End>,
    segment: Segment,
}

impl<U: Underlay> Sim<U> {
    pub(super) fn dial(&mut self, end: End, addr: SocketAddr) {
        let allowed = |peer: &Host| {
            self.pinned.as_ref().is_none_or(|edges| edges.contains(&(end.host, *peer)))
        };
        match self.host_at(addr).filter(allowed) {
            Some(peer) => {
                self.sockets[end.host].insert(end, Socket::new(peer, None));
                self.send(end, Segment::Dial);
            }
            None => self.queue.push(self.now, Due::Broken(end)),
        }
    }

    pub(super) fn probe(&mut self, host: Host, addr: SocketAddr) {
        self.traffic.add(Kind::Probe, 0);
        let peer = self.host_at(addr).filter(|&peer| self.node(peer).is_some());
        let rtt = peer.and_then(|peer| self.round_trip(host, peer, 0, 0));
        let due = Due::Measured { host, life: self.lives[host], addr, rtt };
        self.queue.push(self.now + rtt.unwrap_or(PROBE_TIMEOUT), due);
    }

    pub(super) fn round_trip(
        &mut self,
        from: Host,
        to: Host,
        bytes_out: usize,
        bytes_back: usize,
    ) -> Option<Duration> {
        Some(
            self.underlay.carry(from, to, bytes_out)?
                + self.underlay.carry(to, from, bytes_back)?,
        )
    }

    pub(super) fn send(&mut self, end: End, segment: Segment) {
        let Some(socket) = self.sockets[end.host].get_mut(&end) else { return };
        self.scratch.clear();
        match &segment {
            Segment::Handshake(block) => {
                block.encode(&mut self.scratch);
                self.traffic.add(Kind::Handshake, self.scratch.len());
            }
            Segment::Message(message) => {
                message.encode(&mut self.scratch);
                self.traffic.add(Kind::of(&message.body), self.scratch.len());
            }
            Segment::Dial | Segment::Accept | Segment::Close => {}
        }
        socket.unsent.push_back((segment, self.scratch.len()));
        if socket.losses == 0 {
            self.flush(end);
        }
    }

    pub(super) fn flush(&mut self, end: End) {
        let Some(socket) = self.sockets[end.host].get_mut(&end) else { return };
        while let Some((segment, bytes)) = socket.unsent.pop_front() {
            let Some(delay) = self.underlay.carry(end.host, socket.peer, bytes) else {
                socket.unsent.push_front((segment, bytes));
                socket.losses += 1;
                if socket.losses == MOST_LOSSES {
                    self.queue.push(self.now, Due::Broken(end));
                } else {
                    let wait = RESEND_AFTER * (1 << (socket.losses - 1));
                    self.queue.push(self.now + wait, Due::Resend(end));
                }
                return;
            };
            socket.losses = 0;
            socket.last_arrival = socket.last_arrival.max(self.now + delay);
            let last = matches!(segment, Segment::Close);
            let packet = Packet { from: end, host: socket.peer, to: socket.far_end, segment };
            self.queue.push(socket.last_arrival, Due::Arrival(packet));
            if last {
                self.sockets[end.host].remove(&end);
                return;
            }
        }
    }

    pub(super) fn arrive(&mut self, Packet { from, host, to, segment }: Packet) {
        if self.crashed[host] {
            return;
        }
        let open = to.and_then(|end| Some((end, self.sockets[end.host].get_mut(&end)?)));
        match (segment, open) {
            (Segment::Dial, _) => self.answer_dial(from, host),
            (Segment::Accept, Some((end, socket))) => {
                socket.far_end = Some(from);
                self.input(end.host, end.life, |node, now| node.handle_connected(now, end.link));
            }
            (Segment::Handshake(block), Some((end, _))) => {
                self.input(end.host, end.life, |node, now| {
                    node.handle_handshake(now, end.link, *block)
                });
            }
            (Segment::Message(message), Some((end, _))) => {
                if let (Some(spread), Body::Query(_)) = (&mut self.spread, &message.body) {
                    spread.note(self.now, host, message.hops);
                }
                self.input(end.host, end.life, |node, now| {
                    node.handle_message(now, end.link, message)
                });
            }
            (Segment::Close, Some((end, _))) => self.break_off(end),
            (Segment::Close, None) => {}
            (_, None) => self.reset(host, from),
        }
    }

    fn answer_dial(&mut self, caller: End, host: Host) {
        let from = SocketAddr::new(self.underlay.addresses()[caller.host], CALLING_PORT);
        let life = self.lives[host];
        match self.input(host, life, |node, now| node.handle_incoming(now, from)).flatten() {
            Some(link) => {
                let end = End { host, life, link };
                self.sockets[end.host].insert(end, Socket::new(caller.host, Some(caller)));
                self.send(end, Segment::Accept);
            }
            None => self.reset(host, caller),
        }
    }

    /// Tells `end` that `host` knows no such connection.
    fn reset(&mut self, host: Host, end: End) {
        if let Some(delay) = self.underlay.carry(host, end.host, 0) {
            self.queue.push(self.now + delay, Due::Broken(end));
        }
    }

    pub(super) fn break_off(&mut self, end: End) {
        self.sockets[end.host].remove(&end);
        self.input(end.host, end.life, |node, now| {
            node.handle_closed(now, end.link, LinkEnd::Lost)
        });
    }
}
