//! The GWebCache front.

mod network;
mod update;

use std::net::SocketAddr;

use actix_web::{HttpRequest, HttpResponse, ResponseError, http::StatusCode, web::Data};
use nearpeer_wire::{
    CacheUrl, NetworkName,
    api::Family,
    gwc::{self, Host, MAX_CACHES, Reply, Request, Spec, Vendor},
};

use super::{
    dashboard::home,
    shared::{
        Front,
        gate::{Cost, Denied, Limited, TOO_OFTEN},
        incoming::Incoming,
        plain_text,
        problem::ApiError,
        url_on_named_host,
    },
};
use crate::{
    clock::{self, UnixTime},
    directory::{Neighbour, Query, Selection},
    service::{Caller, ITSELF},
};

const PRODUCT: &str = concat!("nearpeer ", env!("CARGO_PKG_VERSION"));
/// Deployed clients update hourly.
const UPDATE_PERIOD_S: u32 = 3600;

pub async fn answer(http: &HttpRequest, front: &Front) -> HttpResponse {
    let request = Request::parse(http.query_string());
    if is_stray(&request) {
        return Box::pin(home::page(http, front)).await;
    }
    if request.update {
        // Boxed, so that the far more common reads do not carry this future's state.
        Box::pin(serve_update(&request, http, front)).await
    } else {
        serve_read(&request, http, front)
    }
}

/// As [`answer`], if the request is a read.
pub fn answer_read(http: &impl Incoming, front: &Front) -> Option<HttpResponse> {
    let request = Request::parse(http.query_string());
    (!is_stray(&request) && !request.update).then(|| serve_read(&request, http, front))
}

/// As [`answer`], if the request is an update.
pub async fn answer_update(http: &impl Incoming, front: &Front) -> Option<HttpResponse> {
    let request = Request::parse(http.query_string());
    if request.update { Some(serve_update(&request, http, front).await) } else { None }
}

fn serve_read(request: &Request, http: &impl Incoming, front: &Front) -> HttpResponse {
    match admit(request, http, front) {
        Ok(visit) => respond(request, http, front, &visit, &[]),
        Err(refusal) => *refusal,
    }
}

async fn serve_update(request: &Request<'_>, http: &impl Incoming, front: &Front) -> HttpResponse {
    let visit = match admit(request, http, front) {
        Ok(visit) => visit,
        Err(refusal) => return *refusal,
    };
    let warnings = match (&visit.network, visit.caller) {
        (Some(network), Some(caller)) => update::apply(request, http, front, network, caller).await,
        _ => Vec::new(),
    };
    respond(request, http, front, &visit, &warnings)
}

/// Whether a browser has followed a link with a query of someone else's.
fn is_stray(request: &Request) -> bool {
    request.is_empty() && request.spec == Spec::One && request.details().vendor.is_none()
}

/// An admitted request.
struct Visit {
    /// None for a caller that is over its rate.
    caller: Option<Caller>,
    /// None for a network that is not served.
    network: Option<NetworkName>,
}

fn admit(
    request: &Request,
    http: &impl Incoming,
    front: &Front,
) -> Result<Visit, Box<HttpResponse>> {
    if request.from_cache && front.service.policy.own.sent(http.query_string()) {
        return Err(plain_text(format!("ERROR: {ITSELF}\r\n").into_bytes()).into());
    }
    if request.update {
        front.refuse_other_sites(http).map_err(|refusal| refusal.error_response())?;
    }
    // Clients delete a cache that answers with an error, so one that asks too often gets a warning.
    let caller = match front.admit(http, Cost::Plain) {
        Ok(caller) => Some(caller),
        Err(Denied::TooOften) => None,
        Err(blocked) => return Err(ApiError::from(blocked).error_response().into()),
    };
    front.gwc_counters.record(clock::now(), request.update);
    let network = front.service.policy.networks.find(network::meant(request, http));
    Ok(Visit { caller, network })
}

/// `warnings` are those of the request's update.
fn respond(
    request: &Request,
    http: &impl Incoming,
    front: &Front,
    visit: &Visit,
    warnings: &[String],
) -> HttpResponse {
    let mut reply = Reply::new(request);
    introduce(&mut reply, request, front, visit.network.as_ref());
    match &visit.network {
        Some(network) => {
            advise(&mut reply, request, front, visit.caller.is_none(), warnings);
            list(&mut reply, request, http, front, network, visit.caller);
        }
        None if request.needs_network() => reply.network_not_served(),
        None if request.stats => reply.stats(front.gwc_counters.stats(clock::now())),
        None => {}
    }
    let mut response = plain_text(reply.finish());
    if visit.caller.is_none() {
        response.extensions_mut().insert(Limited);
    }
    response
}

/// The list that gtk-gnutella fetches when its UDP caches do not answer.
pub async fn list4(http: HttpRequest, front: Data<Front>) -> Result<HttpResponse, ApiError> {
    let network = front.service.policy.networks.find("gnutella").ok_or_else(|| {
        ApiError::new(StatusCode::NOT_FOUND, "this list is for gnutella, which is not served here")
    })?;
    let caller = front.admit(&http, Cost::Plain)?;
    let query = Query { family: Family::Ipv4, ..front.usual_query(&http, caller.ip) };
    let list = |found: Selection| gwc::host_list(found.neighbours.iter().map(|peer| peer.addr));
    Ok(plain_text(front.service.neighbours(&network, &query, list)))
}

/// The pong and the networks. An open cache names the one asked for, and none that strangers made.
fn introduce(reply: &mut Reply, request: &Request, front: &Front, asked: Option<&NetworkName>) {
    let others = front.service.policy.networks.named.iter().filter(|&name| Some(name) != asked);
    let names = asked.into_iter().chain(others).map(NetworkName::as_str);
    if request.ping && (asked.is_some() || request.multi) {
        reply.pong(PRODUCT, names.clone());
    }
    if request.networks {
        reply.networks(names);
    }
}

/// When to come again, and how the update went.
fn advise(
    reply: &mut Reply<'_>,
    request: &Request<'_>,
    front: &Front,
    is_too_often: bool,
    warnings: &[String],
) {
    let period_s = UPDATE_PERIOD_S.min(front.service.policy.ttl_s.div_ceil(2));
    if request.hosts || request.caches || request.update {
        reply.access_period(period_s.div_ceil(2).into());
    }
    if request.update {
        reply.update_period(period_s.into());
    }
    match (request.update, is_too_often) {
        (true, true) => reply.verdict(&[TOO_OFTEN.to_owned()]),
        (true, false) => reply.verdict(warnings),
        (false, true) => reply.warning(TOO_OFTEN),
        (false, false) => {}
    }
}

/// The statistics, hosts and caches. A caller that is over its rate gets no hosts.
fn list(
    reply: &mut Reply<'_>,
    request: &Request<'_>,
    http: &impl Incoming,
    front: &Front,
    network: &NetworkName,
    caller: Option<Caller>,
) {
    let now = clock::now();
    if request.stats {
        reply.stats(front.gwc_counters.stats(now));
    }
    if let Some(caller) = caller.filter(|_| request.hosts) {
        let family = if request.ipv6 { Family::Any } else { Family::Ipv4 };
        let port = request.own_port(caller.ip).and_then(Result::ok).map(u16::from);
        let query = Query { family, port, ..front.usual_query(http, caller.ip) };
        front.service.neighbours(network, &query, |found| {
            reply.hosts(found.neighbours.iter().map(|peer| Listed { peer, now }));
        });
    }
    if request.caches {
        // Shareaza deletes a cache that twice answers with nothing, so always list ourselves.
        let own = own_url(request, http, front);
        let is_alias = front.alias_test(http);
        let others =
            front.service.caches(network, MAX_CACHES, |url| request.accepts(url) && !is_alias(url));
        let own = own.iter().map(|url| (url, 0));
        reply.caches(own.chain(others.iter().map(|(url, age_s)| (url, *age_s))));
    }
}

struct Listed<'a> {
    peer: &'a Neighbour<'a>,
    now: UnixTime,
}

impl Host for Listed<'_> {
    fn addr(&self) -> &SocketAddr {
        &self.peer.addr
    }

    fn age_s(&self) -> u32 {
        self.now.saturating_sub(self.peer.seen)
    }

    fn details(&self) -> gwc::Details<'_> {
        let Some(stored) = self.peer.details else { return gwc::Details::default() };
        gwc::Details {
            cluster: stored.cluster.as_deref().map(Box::as_ref),
            leaves: stored.leaves,
            // A JSON peer's client is free text, whose first four letters are no vendor code.
            vendor: (stored.client.as_deref().and_then(|client| client.split(' ').next()))
                .filter(|code| code.len() == 4)
                .and_then(Vendor::from_client),
            uptime_s: stored.uptime,
            max_leaves: stored.max_leaves,
        }
    }
}

/// Our URL in a form that the caller can use.
fn own_url(request: &Request, http: &impl Incoming, front: &Front) -> Option<CacheUrl> {
    let public = front.public_url.clone().filter(|url| request.https || !url.is_https());
    public.or_else(|| url_on_named_host(http, http.path()))
}
