//! Stores the address and the cache that an update submits.

use nearpeer_wire::{CacheUrl, Metric, NetworkName, gwc::Request};

use crate::{
    directory::{Details, MAX_CLIENT_CHARS},
    fronts::shared::{Front, incoming::Incoming},
    net::pacing,
    service::{Admission, Caller, Refusal, Service},
};

/// Returns a warning for each thing that will not be listed.
pub async fn apply(
    request: &Request<'_>,
    http: &impl Incoming,
    front: &Front,
    network: &NetworkName,
    caller: Caller,
) -> Vec<String> {
    if request.url.is_none() && request.own_port(caller.ip).is_none() {
        return vec!["Nothing to store: send url= or (unless you are a cache) ip=".to_owned()];
    }
    // Together, so that both share one commit and one wait.
    let (host, cache) = tokio::join!(
        store_host(request, &front.service, network, caller),
        store_cache(request, http, front, network),
    );
    pacing::wait_for_turn().await;
    host.err().into_iter().chain(cache.err()).collect()
}

async fn store_host(
    request: &Request<'_>,
    service: &Service,
    network: &NetworkName,
    caller: Caller,
) -> Result<(), String> {
    let port = match request.own_port(caller.ip) {
        None => return Ok(()),
        // The address cannot match; the proxy's set-up is the cause to name.
        Some(_) if caller.is_proxy => return Err(format!("Rejected IP: {}", Refusal::Proxy)),
        Some(port) => port.map_err(|error| format!("Rejected IP: {error}"))?,
    };
    let said = request.details();
    let details = Details {
        client: request.software(MAX_CLIENT_CHARS).map(Into::into),
        leaves: said.leaves,
        max_leaves: said.max_leaves,
        uptime: said.uptime_s,
        cluster: said.cluster.map(|cluster| Box::new(cluster.into())),
        ..Details::default()
    };
    match service.join(network, caller, port.get(), Metric::NEUTRAL, details).await {
        Admission::Stored => Ok(()),
        Admission::Refused(refusal) => Err(format!("Rejected IP: {refusal}")),
    }
}

async fn store_cache(
    request: &Request<'_>,
    http: &impl Incoming,
    front: &Front,
    network: &NetworkName,
) -> Result<(), String> {
    let Some(text) = &request.url else { return Ok(()) };
    let url: CacheUrl = text.parse().map_err(|error| format!("Rejected URL: {error}"))?;
    let service = &front.service;
    let is_listed = service.policy.own.has_url(&url)
        || front.alias_test(http)(&url)
        || service.policy.caches.contains(&url)
        || service.state().caches.get(network, &url).is_some_and(|cache| cache.listed);
    if is_listed {
        return Ok(());
    }
    let has_failed = service.state().caches.get(network, &url).is_some_and(|c| c.failures > 0);
    let verifies = service.peer_check.get().is_some();
    Err(match service.submit_cache(network, url).await {
        Admission::Stored if verifies && has_failed => {
            "Rejected URL: it failed its check or is this cache or its host has enough caches"
                .into()
        }
        Admission::Stored if verifies => {
            "URL noted: it is listed once it answers as a cache".into()
        }
        Admission::Stored => {
            "URL noted: it is listed once the operator runs --verify or adds it with --cache".into()
        }
        Admission::Refused(refusal) => format!("Rejected URL: {refusal}"),
    })
}
