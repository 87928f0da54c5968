//! The JSON API's routes for peers: join, list, leave.

use std::net::SocketAddr;

use actix_web::{
    HttpRequest, HttpResponse,
    http::StatusCode,
    web::{Data, Payload},
};
use nearpeer_wire::{
    NetworkName,
    api::{Answer, JoinRequest, ListedCache, ListedPeer, Problem, You},
};

use super::{
    answer::respond,
    params::{self, ListParams},
};
use crate::{
    clock,
    directory::{Details, Neighbour, Query},
    fronts::shared::{Front, gate::Cost, incoming::Incoming, problem::ApiError},
    learning::{Holder, Outlook, Report},
    net::pacing,
    service::Admission,
};

const CACHES_PER_ANSWER: usize = 10;

/// Registers or refreshes the caller, and returns its neighbours.
#[utoipa::path(
    post,
    path = "/v1/networks/{net}/join",
    tag = "peers",
    params(("net" = String, Path, description = "The network's name", example = "gnutella"), ListParams),
    request_body = JoinRequest,
    responses(
        (status = 200, description = "Neighbours, whether or not the caller was stored", body = Answer),
        (status = "4XX", description = "Nothing was changed", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub async fn join(
    request: &HttpRequest,
    body: Payload,
    front: &Front,
) -> Result<HttpResponse, ApiError> {
    front.refuse_other_sites(request)?;
    let network = params::network(request, &front.service.policy.networks)?;
    let caller = front.admit(request, Cost::Plain)?;
    let query = ListParams::query(request, front.usual_query(request, caller.ip))?;
    let JoinRequest { port, metric, domain, zone_radius, client, data, measured, ticket } =
        params::join_request(body).await?;
    let data_bytes = data.as_ref().map(|data| data.as_str().len());
    let details =
        Details { client: client.map(Into::into), domain, zone_radius, data, ..Details::default() };
    let stored = match front.service.join(&network, caller, port, metric, details).await {
        Admission::Stored => Ok(data_bytes),
        Admission::Refused(refusal) => Err(refusal.to_string()),
    };
    pacing::wait_for_turn().await;
    let query = Query { port: Some(port), ..query };
    let holder = Holder { network: &network, addr: SocketAddr::new(query.caller, port) };
    let outlook = ticket.map_or_else(Outlook::default, |ticket| {
        let handshake = query.handshake;
        front.service.hear(Report { holder, ticket: &ticket, measured: &measured, handshake })
    });
    let mut answer = answer(request, front, &network, &query, &outlook, stored);
    // A proxy that names no client would speak for all of its callers.
    if !caller.is_proxy {
        let given = answer.peers.iter().map(|peer| peer.addr);
        answer.ticket = Some(front.service.ticket(holder, outlook, given));
    }
    Ok(respond(answer))
}

/// Returns the caller's neighbours without registering it.
#[utoipa::path(
    get,
    path = "/v1/networks/{net}/peers",
    tag = "peers",
    params(("net" = String, Path, description = "The network's name", example = "gnutella"), ListParams),
    responses(
        (status = 200, description = "Neighbours", body = Answer),
        (status = "4XX", description = "A bad request", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub fn list(request: &impl Incoming, front: &Front) -> Result<HttpResponse, ApiError> {
    let network = params::network(request, &front.service.policy.networks)?;
    let caller = front.admit(request, Cost::Plain)?;
    let query = ListParams::query(request, front.usual_query(request, caller.ip))?;
    let stored = Err("only a join stores the caller".to_owned());
    Ok(respond(answer(request, front, &network, &query, &Outlook::default(), stored)))
}

/// Removes the caller's entry for a port.
#[utoipa::path(
    delete,
    path = "/v1/networks/{net}/peers/{port}",
    tag = "peers",
    params(
        ("net" = String, Path, description = "The network's name", example = "gnutella"),
        ("port" = u16, Path, description = "The port that the caller joined with", minimum = 1, maximum = 65535),
    ),
    responses(
        (status = 204, description = "The entry is gone, or never was there"),
        (status = "4XX", description = "Nothing was changed", body = Problem, content_type = "application/problem+json"),
        (status = 503, description = "The database is away", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub async fn leave(request: HttpRequest, front: Data<Front>) -> Result<HttpResponse, ApiError> {
    front.refuse_other_sites(&request)?;
    let network = params::network(&request, &front.service.policy.networks)?;
    let port = params::port(request.match_info().get("port").unwrap_or_default())?;
    let left = front.service.leave(&network, front.admit(&request, Cost::Plain)?, port).await;
    left.map_err(|refusal| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, refusal))?;
    Ok(HttpResponse::NoContent().finish())
}

/// `stored` has the bytes of the caller's data, or the reason why it was not stored.
fn answer(
    request: &impl Incoming,
    front: &Front,
    network: &NetworkName,
    query: &Query,
    outlook: &Outlook,
    stored: Result<Option<usize>, String>,
) -> Answer {
    let now = clock::now();
    let listed = |peer: &Neighbour| ListedPeer {
        addr: peer.addr,
        metric: peer.metric,
        am: peer.am,
        region: peer.location.region,
        country: peer.location.country,
        distance_km: peer.distance_km,
        remote: peer.remote,
        age_s: now.saturating_sub(peer.seen),
        domain: peer.details.and_then(|details| details.domain),
        zone_radius: peer.details.and_then(|details| details.zone_radius),
        data: peer.details.and_then(|details| details.data.clone()),
    };
    let (location, peers) = front.service.neighbours_with(network, query, outlook, |found| {
        (found.location, found.neighbours.iter().map(listed).collect())
    });
    let own = front.own_url(request, "/");
    let is_alias = front.alias_test(request);
    let others = front.service.caches(network, CACHES_PER_ANSWER, |url| !is_alias(url));
    let caches = others.into_iter().map(|(url, _)| url).chain(own).map(|url| ListedCache { url });
    Answer {
        you: You { ip: query.caller, region: location.region, country: location.country },
        stored: stored.is_ok(),
        data_bytes: stored.as_ref().ok().copied().flatten(),
        reason: stored.err(),
        ttl_s: front.service.policy.ttl_s,
        peers,
        caches: caches.collect(),
        ticket: None,
    }
}
