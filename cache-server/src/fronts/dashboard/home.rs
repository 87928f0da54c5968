//! What a browser sees at `/`.

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    http::{StatusCode, header},
};
use nearpeer_wire::NetworkName;

use super::{Live, POLICY};
use crate::{
    directory::Query,
    fronts::shared::{Front, gate::Cost, problem::ApiError},
};

/// Picks the network. GWebCache has taken `net`.
const SWITCH: &str = "show";

pub async fn page(request: &HttpRequest, front: &Front) -> HttpResponse {
    if let Err(denied) = front.admit(request, Cost::Audit) {
        return ApiError::from(denied).error_response();
    }
    let networks = networks(front);
    let Some(network) = chosen(request, front, &networks) else {
        let error = ApiError::new(StatusCode::NOT_FOUND, "that network is not served here");
        return error.error_response();
    };
    let audit = front.auditor.audit(&network, false).await;
    let query = Query::new(front.proxies.caller(request).ip);
    // Straight from the directory, so that a visit is not counted as a request for peers.
    let visitor = front.service.state().directory.select(&network, &query, &mut rand::rng()).into();
    let live = Live { networks: networks.iter().map(ToString::to_string).collect(), visitor };
    let policy = format!("{}; frame-ancestors 'none'", *POLICY);
    HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_SECURITY_POLICY, policy))
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .insert_header((header::REFERRER_POLICY, "no-referrer"))
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(super::page(&audit, Some(&live)))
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

fn chosen(request: &HttpRequest, front: &Front, networks: &[NetworkName]) -> Option<NetworkName> {
    let mut pairs = form_urlencoded::parse(request.query_string().as_bytes());
    if let Some((_, name)) = pairs.find(|(key, _)| key == SWITCH) {
        return front.service.policy.networks.find(&name);
    }
    let state = front.service.state();
    let with_peers = networks.iter().find(|name| state.directory.has_network(name));
    with_peers.or(networks.first()).cloned().or_else(|| "gnutella".parse().ok())
}
