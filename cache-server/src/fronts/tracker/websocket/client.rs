//! Answers the messages of one socket, and passes its offers and answers on.

use std::sync::Arc;

use nearpeer_wire::bittorrent::webtorrent::{
    self as wire, Answer, Id, Request, RequestError, Size,
};

use super::{
    WebTorrent,
    allowance::{Allowance, Standing},
    relay::{self, Identity, Second, SocketId, Tag},
};
use crate::{
    directory::latency::Handshake,
    metrics::{Metrics, Outcome, Signal, Via},
    net::websocket::{Closing, Handler, Outbox},
    service::{Caller, HashRefused, Tracker},
    swarms::{Announce, Counts, Event, Kind, Member, Role},
};

/// A browser meets new peers only when it or another announces, so it is asked to do so often.
const INTERVAL_S: u32 = 120;
/// An announce's further offers go to nobody. Clients send up to ten.
const OFFERS_PER_ANNOUNCE: usize = 20;
/// A message counts against the allowance once more for each so many of its bytes.
const BYTES_PER_COST: usize = 4096;
/// Room for the longest reply to an announce, or for what surrounds a relayed description.
const ENVELOPE_BYTES: usize = 512;

const BLOCKED: Closing = Closing::by_policy("this address is blocked here");
const FLOODING: Closing = Closing::by_policy("too many messages");
const TRACKER_OFF: Closing = Closing::by_policy("the tracker is off");

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error(transparent)]
    Unreadable(#[from] RequestError),
    #[error(transparent)]
    Hash(#[from] HashRefused),
    #[error(transparent)]
    Relay(#[from] relay::Refusal),
    #[error("too many messages and offers on this socket; try again later")]
    TooOften,
}

pub struct Client {
    shared: Arc<WebTorrent>,
    id: SocketId,
    caller: Caller,
    handshake: Option<Handshake>,
    outbox: Arc<Outbox>,
    allowance: Allowance,
}

impl Client {
    pub fn new(
        shared: Arc<WebTorrent>,
        caller: Caller,
        handshake: Option<Handshake>,
        outbox: Arc<Outbox>,
    ) -> Self {
        let id = shared.relay.lock().open(outbox.clone());
        shared.service.metrics.relay.socket_opened();
        Self { shared, id, caller, handshake, outbox, allowance: Allowance::default() }
    }

    fn member(&self, tag: Tag) -> Member {
        Member { ip: self.caller.ip, tag }
    }

    fn refuse_if_blocked(&self) -> Result<(), Closing> {
        if self.shared.service.is_blocked(self.caller.ip) { Err(BLOCKED) } else { Ok(()) }
    }

    /// Returns whether the socket is still within its allowance.
    fn spend(&mut self, cost: usize, now: Second) -> Result<bool, Closing> {
        if self.shared.handshake_limits.is_none() {
            return Ok(true);
        }
        match self.allowance.spend(cost, now) {
            Standing::Within => Ok(true),
            Standing::Over => Ok(false),
            Standing::Flooding => Err(FLOODING),
        }
    }

    /// The outer error closes the socket, and the inner refuses only this message.
    fn serve(&mut self, text: &str, out: &mut String) -> Result<Result<(), Refusal>, Closing> {
        let now = self.shared.now();
        let request = Request::parse(text);
        let items = match &request {
            Ok(Request::Announce(announce)) => announce.offers.len().min(OFFERS_PER_ANNOUNCE),
            Ok(Request::Scrape(hashes)) => hashes.len(),
            _ => 0,
        };
        let cost = 1 + items + text.len() / BYTES_PER_COST;
        // Its offer has paid for an answer, or else others could use up this socket's allowance.
        let is_answer = matches!(request, Ok(Request::Answer(_)));
        if !is_answer && !self.spend(cost, now)? {
            return Ok(Err(Refusal::TooOften));
        }
        let tracker = self.shared.service.tracker().ok_or(TRACKER_OFF)?;
        let served = request.map_err(Refusal::from).and_then(|request| match request {
            Request::Announce(announce) if announce.event == wire::Event::Stopped => {
                self.leave(tracker, &announce, out)
            }
            Request::Announce(announce) => self.announce(tracker, &announce, now, out),
            Request::Answer(answer) => self.answer(tracker, &answer, now, out),
            Request::Scrape(hashes) => {
                self.scrape(tracker, &hashes, out);
                Ok(())
            }
        });
        if is_answer && served.is_err() {
            self.spend(cost, now)?;
        }
        Ok(served)
    }

    fn announce(
        &self,
        tracker: &Tracker,
        announce: &wire::Announce<'_>,
        now: Second,
        out: &mut String,
    ) -> Result<(), Refusal> {
        let identity = Identity { hash: announce.info_hash, peer_id: announce.peer_id };
        let offers = announce.offers.iter().take(OFFERS_PER_ANNOUNCE);
        let offer_ids: Vec<_> = offers.map(|offer| offer.id).collect();
        let mut reply = None;
        let choose = |tag, want, skip: &[Tag]| {
            // The relay may ask twice, and a download must count once.
            let has_completed = announce.event == wire::Event::Completed && reply.is_none();
            let announce = Announce {
                kind: Kind::Browser,
                hash: identity.hash,
                member: self.member(tag),
                role: if announce.is_seed { Role::Seed } else { Role::Leecher },
                event: if has_completed { Event::Completed } else { Event::Update },
                want,
                both_families: true,
                handshake: self.handshake,
                skip,
            };
            let mut listed = Vec::new();
            reply = Some(tracker.announce(announce, self.caller.is_proxy, &mut listed)?);
            Ok::<_, Refusal>(listed.iter().map(|member| member.tag).collect())
        };
        let recipients =
            self.shared.relay.lock().announce(self.id, identity, &offer_ids, now, choose)?;

        if let Some(reply) = reply {
            let warning = reply.not_stored.map(|cause| cause.to_string());
            announce.write_reply(out, INTERVAL_S, size(reply.counts), warning.as_deref());
            self.outbox.send(out);
        }
        for (offer, recipient) in announce.offers.iter().zip(recipients) {
            out.clear();
            announce.write_offer(out, offer);
            self.shared.service.metrics.relay.record(Signal::Offer, recipient.send(out));
        }
        Ok(())
    }

    fn leave(
        &self,
        tracker: &Tracker,
        announce: &wire::Announce<'_>,
        out: &mut String,
    ) -> Result<(), Refusal> {
        let identity = Identity { hash: announce.info_hash, peer_id: announce.peer_id };
        let left = self.shared.relay.lock().leave(self.id, identity)?;
        if let Some(tag) = left {
            tracker.leave(Kind::Browser, &identity.hash, self.member(tag));
        }
        let counts = tracker.scrape(Kind::Browser, &identity.hash);
        announce.write_reply(out, INTERVAL_S, size(counts), None);
        self.outbox.send(out);
        Ok(())
    }

    fn answer(
        &self,
        tracker: &Tracker,
        answer: &Answer<'_>,
        now: Second,
        out: &mut String,
    ) -> Result<(), Refusal> {
        if !tracker.serves(&answer.info_hash) {
            return Err(HashRefused.into());
        }
        let from = Identity { hash: answer.info_hash, peer_id: answer.peer_id };
        let Answer { to_peer_id, offer_id, .. } = *answer;
        let offerer = self.shared.relay.lock().answer(self.id, from, to_peer_id, offer_id, now)?;
        answer.write(out);
        self.shared.service.metrics.relay.record(Signal::Answer, offerer.send(out));
        Ok(())
    }

    fn scrape(&self, tracker: &Tracker, hashes: &[Id], out: &mut String) {
        let swarms = hashes.iter().map(|hash| (*hash, size(tracker.scrape(Kind::Browser, hash))));
        wire::write_scrape(out, swarms);
        self.outbox.send(out);
    }
}

fn size(counts: Counts) -> Size {
    Size { complete: counts.seeds, incomplete: counts.leechers, downloaded: counts.completed }
}

impl Handler for Client {
    fn on_message(&mut self, text: &str) -> Result<(), Closing> {
        let began = Metrics::begin();
        let mut out = String::with_capacity(text.len() + ENVELOPE_BYTES);
        let served = self.refuse_if_blocked().and_then(|()| self.serve(text, &mut out));
        if let Ok(Err(refusal)) = &served {
            wire::write_refusal(&mut out, text, &refusal.to_string());
            self.outbox.send(&out);
        }
        let outcome = match served {
            Ok(Ok(())) => Outcome::Ok,
            Ok(Err(Refusal::TooOften)) | Err(FLOODING) => Outcome::Limited,
            _ => Outcome::Rejected,
        };
        self.shared.service.metrics.record(Via::TrackerWebSocket, outcome, began);
        served.map(drop)
    }

    fn on_other_frame(&mut self) -> Result<(), Closing> {
        self.spend(1, self.shared.now()).map(drop)
    }

    fn on_tick(&mut self) -> Result<(), Closing> {
        self.shared.relay.lock().tidy(self.id, self.shared.now());
        self.refuse_if_blocked()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let swarms = self.shared.relay.lock().close(self.id);
        if let Some(tracker) = self.shared.service.tracker() {
            for (hash, tag) in swarms {
                tracker.leave(Kind::Browser, &hash, self.member(tag));
            }
        }
        self.shared.service.metrics.relay.socket_closed();
    }
}
