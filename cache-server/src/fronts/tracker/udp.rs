//! The tracker over UDP.
//!
//! A source may be forged. Until a connection id proves it, a request changes nothing, not even a
//! rate limit, and draws no more bytes than it has.

use std::{
    io,
    net::{IpAddr, UdpSocket},
    sync::Arc,
    time::Instant,
};

use nearpeer_wire::bittorrent::{
    self as wire,
    udp::{Action, MAX_IPV4_PEERS, MAX_IPV6_PEERS, MAX_REQUEST_BYTES, Request, Transaction},
};

use super::{connection_ids::ConnectionIds, native};
use crate::{
    fronts::shared::gate::TOO_OFTEN,
    limits::RateLimits,
    metrics::{Outcome, Via},
    net::udp::{self, Datagram, Responder},
    service::{Service, Tracker},
    swarms::{Kind, Member},
};

/// With its header, this is shorter than the shortest scrape.
const BAD_ID: &str = "connection id not valid";

/// The tracker on one thread.
#[derive(Clone)]
pub struct UdpTracker {
    service: Arc<Service>,
    limits: Option<Arc<RateLimits>>,
    ids: Arc<ConnectionIds>,
    listed: Vec<Member>,
}

impl UdpTracker {
    pub fn new(service: Arc<Service>, limits: Option<Arc<RateLimits>>) -> Self {
        let ids = Arc::new(ConnectionIds::with_random_key());
        Self { service, limits, ids, listed: Vec::new() }
    }

    /// Answers on `threads` threads until the process ends.
    pub fn serve(&self, socket: UdpSocket, threads: usize) -> io::Result<()> {
        let socket = Arc::new(socket);
        (0..threads).try_for_each(|_| udp::serve(socket.clone(), self.clone()))
    }
}

impl Responder for UdpTracker {
    const MAX_REQUEST_BYTES: usize = MAX_REQUEST_BYTES;

    fn answer(&mut self, datagram: &Datagram, reply: &mut Vec<u8>) -> Outcome {
        let (ip, now) = (datagram.from.ip().to_canonical(), datagram.received);
        let (Some(request), Some(tracker)) =
            (Request::decode(datagram.bytes), self.service.tracker())
        else {
            return Outcome::Rejected;
        };
        if self.service.is_blocked(ip) {
            return Outcome::Rejected;
        }
        let transaction = request.transaction;
        match request.action {
            Ok(Action::Connect) => {
                transaction.answer_connect(reply, self.ids.issue(ip, now));
                Outcome::Ok
            }
            action if !self.ids.is_valid(request.connection_id, ip, now) => {
                // Answering any bytes at all would let two servers keep each other busy.
                if action.is_ok() {
                    transaction.refuse(reply, BAD_ID);
                }
                Outcome::Rejected
            }
            _ if self.limits.as_ref().is_some_and(|limits| !limits.allow_at(ip, 1, now)) => {
                transaction.refuse(reply, TOO_OFTEN);
                Outcome::Limited
            }
            Ok(Action::Announce(request)) => {
                announce(tracker, &request, ip, transaction, &mut self.listed, reply)
            }
            Ok(Action::Scrape(hashes)) => {
                let counts = |hash| native::counts(tracker.scrape(Kind::Native, hash));
                transaction.answer_scrape(reply, hashes.iter().map(counts));
                Outcome::Ok
            }
            Err(error) => {
                transaction.refuse(reply, &error.to_string());
                Outcome::Rejected
            }
        }
    }

    fn record(&self, outcome: Outcome, began: Option<Instant>) {
        self.service.metrics.record(Via::TrackerUdp, outcome, began);
    }
}

fn announce(
    tracker: &Tracker,
    request: &wire::Announce,
    ip: IpAddr,
    transaction: Transaction,
    listed: &mut Vec<Member>,
    reply: &mut Vec<u8>,
) -> Outcome {
    let mut announce = native::announce(request, ip);
    announce.want = announce.want.min(if ip.is_ipv4() { MAX_IPV4_PEERS } else { MAX_IPV6_PEERS });
    match tracker.announce(announce, false, listed) {
        // The protocol has no warnings, so a caller that was not stored is served without one.
        Ok(served) => {
            let (counts, peers) = (native::counts(served.counts), native::addresses(listed));
            transaction.answer_announce(reply, tracker.interval_s(), counts, peers);
            Outcome::Ok
        }
        Err(refusal) => {
            transaction.refuse(reply, &refusal.to_string());
            Outcome::Rejected
        }
    }
}
