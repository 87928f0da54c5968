//! The admin routes. Without an admin token they do not exist.

use std::net::SocketAddr;

use actix_web::{
    HttpRequest, HttpResponse,
    http::{Method, StatusCode, header::CACHE_CONTROL},
    web::{self, Data, Path, ServiceConfig},
};
use ipnet::IpNet;
use nearpeer_wire::CacheUrl;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::oneshot;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

use super::params;
use crate::{
    audit::measured,
    fronts::shared::{Front, json, methods::Methods, problem::ApiError, token},
    prefixes::{canonical, parse_prefix},
    service::Admission,
    store::Change,
};

const PEERS_PER_PAGE: usize = 1000;
const MAX_BANS: usize = 10_000;
/// Names what still blocks addresses of a prefix whose ban was lifted.
const STILL_BLOCKED_BY: &str = "still-blocked-by";
/// Keeps that header short enough for any proxy.
const MAX_BANS_NAMED: usize = 20;

type Answer = Result<HttpResponse, ApiError>;

pub fn routes(config: &mut ServiceConfig) {
    let routes = [
        Methods::at("/networks/{net}/peers").on(Method::GET, list_peers),
        Methods::at("/networks/{net}/peers/{addr}").on(Method::DELETE, remove_peer),
        Methods::at("/networks/{net}/caches")
            .on(Method::GET, list_caches)
            .on(Method::DELETE, remove_cache),
        Methods::at("/bans").on(Method::GET, list_bans),
        Methods::at("/bans/{prefix:.+}").on(Method::PUT, ban).on(Method::DELETE, unban),
        Methods::at("/sites.csv").on(Method::GET, misplaced_sites),
        Methods::at("/reload").on(Method::POST, reload),
    ];
    for route in routes {
        config.service(route.finish());
    }
}

/// Takes the place of the routes when there is no admin token.
pub async fn turned_off() -> Answer {
    Err(ApiError::new(StatusCode::NOT_FOUND, "the admin routes are off without --admin-token"))
}

fn authorise(request: &HttpRequest, front: &Front) -> Result<(), ApiError> {
    if !request.method().is_safe() {
        front.refuse_even_allowed_sites(request)?;
    }
    front.admit_operator(request)?;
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
#[utoipa::path(get, path = "/v1/admin/networks/{net}/peers", tag = "admin", security(("admin_token" = [])), params(("net" = String, Path), Page), responses((status = 200, description = "`peers`, and `next` unless they are the last")))]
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
#[utoipa::path(delete, path = "/v1/admin/networks/{net}/peers/{addr}", tag = "admin", security(("admin_token" = [])), params(("net" = String, Path), ("addr" = String, Path)), responses((status = 204, description = "It is gone")))]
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
#[utoipa::path(get, path = "/v1/admin/networks/{net}/caches", tag = "admin", security(("admin_token" = [])), params(("net" = String, Path)), responses((status = 200, description = "`caches`")))]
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
#[utoipa::path(delete, path = "/v1/admin/networks/{net}/caches", tag = "admin", security(("admin_token" = [])), params(("net" = String, Path), Named), responses((status = 204, description = "It is gone")))]
async fn remove_cache(request: HttpRequest, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let network = params::network(&request, &front.service.policy.networks)?;
    write(&front, Change::CacheGone(network, query::<Named>(&request)?.url)).await
}

/// Lists the banned prefixes.
#[utoipa::path(get, path = "/v1/admin/bans", tag = "admin", security(("admin_token" = [])), responses((status = 200, description = "`bans`")))]
async fn list_bans(request: HttpRequest, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let bans = front.service.state().bans.clone();
    Ok(json(&json!({"bans": bans})))
}

fn prefix(text: &str) -> Result<IpNet, ApiError> {
    parse_prefix(text).map(|prefix| prefix.trunc()).map_err(ApiError::bad_request)
}

/// Bans an address or a prefix on every replica, and removes its peers.
#[utoipa::path(put, path = "/v1/admin/bans/{prefix}", tag = "admin", security(("admin_token" = [])), params(("prefix" = String, Path)), responses((status = 204, description = "It is banned")))]
async fn ban(request: HttpRequest, path: Path<String>, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let prefix = prefix(&path)?;
    let is_one_too_many = {
        let bans = &front.service.state().bans;
        bans.len() >= MAX_BANS && !bans.contains(&prefix)
    };
    if is_one_too_many {
        return Err(ApiError::new(
            StatusCode::CONFLICT,
            format!("there are {MAX_BANS} bans already; use --blocklist"),
        ));
    }
    write(&front, Change::Ban(prefix)).await
}

/// Lifts the ban of exactly this prefix. Other bans and the blocklists still hold.
#[utoipa::path(delete, path = "/v1/admin/bans/{prefix}", tag = "admin", security(("admin_token" = [])), params(("prefix" = String, Path)), responses((status = 204, description = "It is lifted", headers(("Still-Blocked-By" = String, description = "Only if addresses of the prefix are still blocked: the bans that overlap it, widest first, or else `blocklist`")))))]
async fn unban(request: HttpRequest, path: Path<String>, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let prefix = prefix(&path)?;
    // A database may hold an IPv4 prefix in its IPv6 spelling, as in `::ffff:10.0.0.0/104`.
    let is_other_spelling = |ban: &IpNet| *ban != prefix && canonical(*ban) == prefix;
    let other_spelling = front.service.state().bans.iter().copied().find(is_other_spelling);
    for ban in other_spelling.into_iter().chain([prefix]) {
        write(&front, Change::Unban(ban)).await?;
    }
    // A header, since scripts rely on the 204, which can have no body.
    let mut response = HttpResponse::NoContent();
    if let Some(causes) = still_blocked_by(&front, prefix) {
        response.insert_header((STILL_BLOCKED_BY, causes));
    }
    Ok(response.finish())
}

fn still_blocked_by(front: &Front, lifted: IpNet) -> Option<String> {
    let overlaps = |ban: &IpNet| ban.contains(&lifted) || lifted.contains(ban);
    let mut bans: Vec<_> =
        front.service.state().bans.iter().copied().map(canonical).filter(overlaps).collect();
    if bans.is_empty() {
        return front.service.blocks_any_of(lifted).then(|| "blocklist".to_owned());
    }
    bans.sort_by_key(IpNet::prefix_len);
    let named: Vec<_> = bans.iter().take(MAX_BANS_NAMED).map(IpNet::to_string).collect();
    Some(named.join(", "))
}

/// Lists the prefixes whose peers' round trips fit another place, as a file for `--sites`.
#[utoipa::path(get, path = "/v1/admin/sites.csv", tag = "admin", security(("admin_token" = [])), responses((status = 200, description = "Prefix, latitude, longitude and country", content_type = "text/csv")))]
async fn misplaced_sites(request: HttpRequest, front: Data<Front>) -> Answer {
    authorise(&request, &front)?;
    let locator = front.service.state().directory.locator().clone();
    let csv = measured::sites_csv(&measured::misplaced(&front.service.learner, &locator));
    let mut response = HttpResponse::Ok();
    Ok(response.content_type("text/csv").insert_header((CACHE_CONTROL, "no-store")).body(csv))
}

/// Reloads address data, blocklists, lists of hashes and certificates, as SIGHUP does.
#[utoipa::path(post, path = "/v1/admin/reload", tag = "admin", security(("admin_token" = [])), responses((status = 204, description = "All were reloaded"), (status = 500, description = "What failed stays as it was")))]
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
#[openapi(modifiers(&TokenScheme), paths(
    list_peers,
    remove_peer,
    list_caches,
    remove_cache,
    list_bans,
    ban,
    unban,
    misplaced_sites,
    reload
))]
pub struct Api;

/// Declares the `admin_token` that the routes name.
struct TokenScheme;

impl utoipa::Modify for TokenScheme {
    fn modify(&self, document: &mut utoipa::openapi::OpenApi) {
        let mut bearer = Http::new(HttpAuthScheme::Bearer);
        bearer.description = Some("The server's `--admin-token`".to_owned());
        let components = document.components.get_or_insert_default();
        components.add_security_scheme("admin_token", SecurityScheme::Http(bearer));
    }
}
