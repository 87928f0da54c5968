//! What a browser sees at `/`.

use std::net::{IpAddr, Ipv4Addr};

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    http::{StatusCode, header},
};
use nearpeer_wire::NetworkName;

use super::{
    Ask, LIVE_POLICY, Live,
    answer::{Answer, Offered},
    asker::{Asker, Problem},
};
use crate::{
    audit::{TRACKED_PEERS, report::Audit},
    directory::Query,
    fronts::shared::{Front, gate::Cost, problem::ApiError, token, tracked::SWARM},
};

/// Picks the network. GWebCache has taken `net`.
const SWITCH: &str = "show";
/// What the visitor typed into the form.
const TYPED: &str = "from";
/// Where the visitor clicked on the map.
const CLICKED: &str = "at";
pub const MAX_TYPED_CHARS: usize = 100;

pub async fn page(request: &HttpRequest, front: &Front) -> HttpResponse {
    let caller = match front.admit(request, Cost::Audit) {
        Ok(caller) => caller,
        Err(denied) => return ApiError::from(denied).error_response(),
    };
    let networks = networks(front);
    let mut names: Vec<_> = networks.iter().map(ToString::to_string).collect();
    names.extend(front.service.tracker().map(|_| TRACKED_PEERS.to_owned()));
    if shows_tracker(request, front, &networks) {
        // An answer depends on its swarm, so there is none to ask for.
        let live = Live { networks: names, json_path: "/v1/tracker/audit".to_owned(), ask: None };
        return match front.tracker_audit(request).await {
            Ok(audit) => respond(&audit, &live),
            Err(error) => error.error_response(),
        };
    }
    let Some(network) = chosen(request, front, &networks) else {
        let error = ApiError::new(StatusCode::NOT_FOUND, "that network is not served here");
        return error.error_response();
    };
    let is_admin = token::is_admin(request, front.admin_token.as_ref()).unwrap_or(false);
    let audit = front.auditor.audit(&network, is_admin).await;
    let live = Live {
        networks: names,
        json_path: format!("/v1/networks/{network}/audit"),
        ask: ask(request, front, &network, &audit, caller.ip),
    };
    respond(&audit, &live)
}

fn respond(audit: &Audit, live: &Live) -> HttpResponse {
    let policy = format!("{}; frame-ancestors 'none'", *LIVE_POLICY);
    HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_SECURITY_POLICY, policy))
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .insert_header((header::REFERRER_POLICY, "no-referrer"))
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(super::page(audit, Some(live)))
}

fn parameter(request: &HttpRequest, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(request.query_string().as_bytes());
    pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

fn ask(
    request: &HttpRequest,
    front: &Front,
    network: &NetworkName,
    audit: &Audit,
    visitor: IpAddr,
) -> Option<Ask> {
    let typical = Asker::typical(&audit.places)?;
    let locator = front.service.state().directory.locator().clone();
    let typed = parameter(request, TYPED).unwrap_or_default();
    let typed: String = typed.trim().chars().take(MAX_TYPED_CHARS).collect();
    let (asker, remark) = if !typed.is_empty() {
        (Asker::from_text(&typed, &locator), "")
    } else if let Some(point) = parameter(request, CLICKED) {
        (Asker::from_click(&point), "")
    } else if let Ok(asker) = Asker::at_address(visitor, &locator) {
        (Ok(asker), "That is where your address is.")
    } else {
        (Ok(typical), "That is a typical peer's place.")
    };
    let outcome = asker.and_then(|asker| answer(front, network, asker));
    let problem = outcome.as_ref().err().map(ToString::to_string);
    Some(Ask { typed, remark, problem, answer: outcome.ok() })
}

fn answer(front: &Front, network: &NetworkName, asker: Asker) -> Result<Answer, Problem> {
    // No peer shares a prefix with this address, so the answer depends on the place alone.
    let query = Query { family: asker.family, ..Query::new(Ipv4Addr::UNSPECIFIED.into()) };
    let [given, random] = [query, query.at_random()].map(|query| {
        // Straight from the directory, so that a visit is not counted as a request for peers.
        let directory = &front.service.state().directory;
        let selection = directory.select_from(network, &query, asker.location, &mut rand::rng());
        selection.neighbours.iter().map(Offered::from).collect::<Vec<_>>()
    });
    if given.is_empty() {
        return Err(Problem::NoPeer);
    }
    Ok(Answer::new(asker, &given, &random))
}

/// The operator's networks in their order, then those that peers have opened.
fn networks(front: &Front) -> Vec<NetworkName> {
    let served = &front.service.policy.networks;
    let state = front.service.state();
    let others =
        state.directory.networks().filter(|name| served.open && !served.named.contains(name));
    let mut others: Vec<_> = others.cloned().collect();
    others.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    [served.named.clone(), others].concat()
}

/// Unless the visitor has chosen, the page opens on the tracker while no network has a peer.
fn shows_tracker(request: &HttpRequest, front: &Front, networks: &[NetworkName]) -> bool {
    if let Some(name) = parameter(request, SWITCH) {
        return name == TRACKED_PEERS;
    }
    let has_peers = |name| front.service.state().directory.has_network(name);
    front.service.tracker().is_some()
        && (parameter(request, SWARM).is_some() || !networks.iter().any(has_peers))
}

fn chosen(request: &HttpRequest, front: &Front, networks: &[NetworkName]) -> Option<NetworkName> {
    if let Some(name) = parameter(request, SWITCH) {
        return front.service.policy.networks.find(&name);
    }
    let state = front.service.state();
    let with_peers = networks.iter().find(|name| state.directory.has_network(name));
    with_peers.or(networks.first()).cloned().or_else(|| "gnutella".parse().ok())
}
