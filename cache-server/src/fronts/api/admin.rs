//! The admin routes. Without an admin token they do not exist.

use std::net::SocketAddr;

use actix_web::{
    HttpRequest, HttpResponse,
    http::StatusCode,
    web::{self, Data, Path, ServiceConfig},
};
use ipnet::IpNet;
use nearpeer_wire::CacheUrl;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::oneshot;

use super::params;
use crate::{
    fronts::shared::{Front, gate::Cost, json, problem::ApiError, token},
    prefixes::parse_prefix,
    service::Admission,
    store::Change,
};

const PEERS_PER_PAGE: usize = 1000;
const MAX_BANS: usize = 10_000;

type Answer = Result<HttpResponse, ApiError>;

pub fn routes(config: &mut ServiceConfig) {
    config
        .route("/networks/{net}/peers", web::get().to(list_peers))
        .route("/networks/{net}/peers/{addr}", web::delete().to(remove_peer))
        .route("/networks/{net}/caches", web::get().to(list_caches))
        .route("/networks/{net}/caches", web::delete().to(remove_cache))
        .route("/bans", web::get().to(list_bans))
        .route("/bans/{prefix:.+}", web::put().to(ban))
        .route("/bans/{prefix:.+}", web::delete().to(unban))
        .route("/reload", web::post().to(reload));
}

fn authorise(request: &HttpRequest, front: &Front) -> Result<(), ApiError> {
    if front.admin_token.is_none() {
        return Err(ApiError::new(
            StatusCode::NOT_FOUND,
            "the admin routes are off without --admin-token",
        ));
    }
    front.admit(request, Cost::Plain)?;
    let missing =
        || ApiError::new(StatusCode::UNAUTHORIZED, "send the admin token as Authorization: Bearer");
    if token::is_admin(request, front.admin_token.as_ref())? { Ok(()) } else { Err(missing()) }
}

fn query<T: serde::de::DeserializeOwned>(request: &HttpRequest) -> Result<T, ApiError> {
    web::Query::from_query(request.query_string())
        .map(web::Query::into_inner)
        .map_err(ApiError::bad_request)
}

async fn write(front: &Front, change: Change) -> Answer {
    match front.service.write(change).await {
        Admission::Stored => Ok(HttpResponse::NoContent().finish()),
        Admission::Refused(refusal) => Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, refusal)),
    }
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct Page {
    /// The last page's `next`.
    #[param(value_type = Option<String>)]
    after: Option<SocketAddr>,
}

/// Lists 1,000 peers in address order.
#[utoipa::path(get, path = "/v1/admin/networks/{net}/peers", tag = "admin", params(("net" = String, Path), Page), responses((status = 200, description = "`peers`, and `next` unless they are the last")))]
async fn list_peers(request: HttpRequest, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let (network, page) =
        (params::network(&request, &front.service.policy.networks)?, query::<Page>(&request)?);
    let state = front.service.state();
    let peers = state.directory.peers_after(&network, page.after).take(PEERS_PER_PAGE);
    let peers: Vec<_> =
        peers.map(|p| (p.addr, p.metric, p.seen, p.location, p.details.cloned())).collect();
    drop(state);
    let next = peers.get(PEERS_PER_PAGE - 1).map(|last| last.0);
    let peers = peers.into_iter().map(|(addr, metric, seen, at, details)| {
        json!({"addr": addr, "metric": metric, "seen": seen, "region": at.region, "country": at.country, "details": details})
    });
    Ok(json(&json!({"peers": peers.collect::<Vec<_>>(), "next": next})))
}

/// Removes a peer. It may join again.
#[utoipa::path(delete, path = "/v1/admin/networks/{net}/peers/{addr}", tag = "admin", params(("net" = String, Path), ("addr" = String, Path)), responses((status = 204, description = "It is gone")))]
async fn remove_peer(
    request: HttpRequest,
    path: Path<(String, String)>,
    front: Data<Front>,
) -> Answer {
    authorise(&request, &front)?;
    let network = params::network(&request, &front.service.policy.networks)?;
    let addr: SocketAddr =
        path.1.parse().map_err(|_| ApiError::bad_request("expected an address and port"))?;
    write(&front, Change::PeerLeft(network, SocketAddr::new(addr.ip().to_canonical(), addr.port())))
        .await
}

/// Lists the submitted and imported caches, waiting ones too.
#[utoipa::path(get, path = "/v1/admin/networks/{net}/caches", tag = "admin", params(("net" = String, Path)), responses((status = 200, description = "`caches`")))]
async fn list_caches(request: HttpRequest, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let network = params::network(&request, &front.service.policy.networks)?;
    let caches: Vec<_> = front
        .service
        .state()
        .caches
        .records()
        .filter(|cache| cache.network == network)
        .cloned()
        .collect();
    Ok(json(&json!({"caches": caches})))
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct Named {
    #[param(value_type = String)]
    url: CacheUrl,
}

/// Forgets a submitted or imported cache.
#[utoipa::path(delete, path = "/v1/admin/networks/{net}/caches", tag = "admin", params(("net" = String, Path), Named), responses((status = 204, description = "It is gone")))]
async fn remove_cache(request: HttpRequest, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let network = params::network(&request, &front.service.policy.networks)?;
    write(&front, Change::CacheGone(network, query::<Named>(&request)?.url)).await
}

/// Lists the banned prefixes.
#[utoipa::path(get, path = "/v1/admin/bans", tag = "admin", responses((status = 200, description = "`bans`")))]
async fn list_bans(request: HttpRequest, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let bans = front.service.state().bans.clone();
    Ok(json(&json!({"bans": bans})))
}

fn prefix(text: &str) -> Result<IpNet, ApiError> {
    parse_prefix(text).map(|prefix| prefix.trunc()).map_err(ApiError::bad_request)
}

/// Bans an address or a prefix on every replica, and removes its peers.
#[utoipa::path(put, path = "/v1/admin/bans/{prefix}", tag = "admin", params(("prefix" = String, Path)), responses((status = 204, description = "It is banned")))]
async fn ban(request: HttpRequest, path: Path<String>, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    if front.service.state().bans.len() >= MAX_BANS {
        return Err(ApiError::new(
            StatusCode::CONFLICT,
            format!("there are {MAX_BANS} bans already; use --blocklist"),
        ));
    }
    write(&front, Change::Ban(prefix(&path)?)).await
}

/// Lifts a ban.
#[utoipa::path(delete, path = "/v1/admin/bans/{prefix}", tag = "admin", params(("prefix" = String, Path)), responses((status = 204, description = "It is lifted")))]
async fn unban(request: HttpRequest, path: Path<String>, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    write(&front, Change::Unban(prefix(&path)?)).await
}

/// Reloads address data, blocklists and certificates, as SIGHUP does.
#[utoipa::path(post, path = "/v1/admin/reload", tag = "admin", responses((status = 204, description = "All were reloaded"), (status = 500, description = "What failed stays as it was")))]
async fn reload(request: HttpRequest, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let (done, outcome) = oneshot::channel();
    let _ = front.reload.send(done).await;
    let outcome = outcome.await.unwrap_or_else(|_| Err(anyhow::anyhow!("the server is stopping")));
    outcome
        .map_err(|error| ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}")))?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(utoipa::OpenApi)]
#[openapi(paths(
    list_peers,
    remove_peer,
    list_caches,
    remove_cache,
    list_bans,
    ban,
    unban,
    reload
))]
pub struct Api;
