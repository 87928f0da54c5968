//! `/announce` and `/scrape` over HTTP.

use std::cell::RefCell;

use actix_web::{HttpResponse, http::Method};
use nearpeer_wire::bittorrent::http::{self as wire, Answer, QueryError};

use super::native;
use crate::{
    fronts::shared::{
        Front,
        gate::{Denied, Limited, Refused},
        incoming::Incoming,
        methods::wrong_method,
        plain_text,
        problem::ApiError,
    },
    net::HandshakeRtt,
    service::{HashRefused, Tracker},
    swarms::{Announce, Kind, Member},
};

thread_local! {
    /// Kept between announces, so that none allocates it.
    static LISTED: RefCell<Vec<Member>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Copy)]
pub enum Route {
    Announce,
    Scrape,
}

impl Route {
    pub fn at(path: &str) -> Option<Self> {
        match path {
            "/announce" => Some(Self::Announce),
            "/scrape" => Some(Self::Scrape),
            _ => None,
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error(transparent)]
    OtherSite(#[from] ApiError),
    #[error(transparent)]
    Query(#[from] QueryError),
    #[error(transparent)]
    Hash(#[from] HashRefused),
}

/// A refusal has status 200 too, since clients show its reason only then.
pub fn answer(route: Route, request: &impl Incoming, front: &Front) -> HttpResponse {
    let Some(tracker) = front.service.tracker() else { return HttpResponse::NotFound().finish() };
    let body = match (route, request.method()) {
        (Route::Announce, &Method::GET) => announce(request, front, tracker),
        (Route::Announce, _) => return wrong_method("GET"),
        (Route::Scrape, &Method::GET | &Method::HEAD) => scrape(request, front, tracker),
        (Route::Scrape, _) => return wrong_method("GET, HEAD"),
    };
    body.map_or_else(refuse, plain_text)
}

fn announce(request: &impl Incoming, front: &Front, tracker: &Tracker) -> Result<Vec<u8>, Refusal> {
    front.refuse_other_sites(request)?;
    let (caller, rtt) = (front.proxies.caller(request), request.handshake_rtt());
    front.admit_to_tracker(caller)?;
    let query = wire::parse_announce(request.query_string().as_bytes())?;
    let handshake = rtt.and_then(|HandshakeRtt(rtt)| front.service.handshake(caller.ip, rtt));
    let announce =
        Announce { both_families: true, handshake, ..native::announce(&query, caller.ip) };
    LISTED.with_borrow_mut(|listed| {
        let reply = tracker.announce(announce, caller.is_proxy, listed)?;
        let warning = reply.not_stored.map(|reason| reason.to_string());
        let answer = Answer {
            counts: native::counts(reply.counts),
            interval_s: tracker.interval_s(),
            min_interval_s: tracker.interval_s().div_ceil(2),
            external_ip: (!caller.is_proxy).then_some(caller.ip),
            warning: warning.as_deref(),
        };
        Ok(answer.encode(native::addresses(listed)))
    })
}

fn scrape(request: &impl Incoming, front: &Front, tracker: &Tracker) -> Result<Vec<u8>, Refusal> {
    front.admit_to_tracker(front.proxies.caller(request))?;
    let hashes = wire::parse_scrape(request.query_string().as_bytes())?;
    let counted = |hash| (hash, native::counts(tracker.scrape(Kind::Native, &hash)));
    Ok(wire::scrape_answer(hashes.into_iter().map(counted)))
}

fn refuse(refusal: Refusal) -> HttpResponse {
    let mut response = plain_text(wire::failure(&refusal.to_string()));
    if matches!(refusal, Refusal::Denied(Denied::TooOften)) {
        response.extensions_mut().insert(Limited);
    } else {
        response.extensions_mut().insert(Refused);
    }
    response
}
