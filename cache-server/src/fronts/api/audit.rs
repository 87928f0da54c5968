//! The audit routes: aggregates, and no addresses.

use actix_web::{HttpRequest, HttpResponse, web::Data};
use nearpeer_wire::api::Problem;

use super::params;
use crate::{
    audit::report::Audit,
    fronts::shared::{Front, gate::Cost, json, problem::ApiError, token},
};

/// Shows where a network's peers are. With the admin token, the largest prefixes are named.
#[utoipa::path(
    get,
    path = "/v1/networks/{net}/audit",
    tag = "audit",
    security((), ("admin_token" = [])),
    params(("net" = String, Path, description = "The network's name", example = "gnutella")),
    responses(
        (status = 200, description = "Aggregates", body = Audit),
        (status = "4XX", description = "A bad request", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub async fn audit(request: HttpRequest, front: Data<Front>) -> Result<HttpResponse, ApiError> {
    front.admit(&request, Cost::Audit)?;
    let network = params::network(&request, &front.service.policy.networks)?;
    let admin = token::is_admin(&request, front.admin_token.as_ref())?;
    Ok(json(&front.auditor.audit(&network, admin).await))
}

/// Shows where the tracker's peers are. With the admin token, the largest prefixes are named.
#[utoipa::path(
    get,
    path = "/v1/tracker/audit",
    tag = "audit",
    security((), ("admin_token" = [])),
    params(("swarm" = Option<String>, Query, description = "An info hash, to see its swarm alone. It needs the admin token")),
    responses(
        (status = 200, description = "Aggregates", body = Audit),
        (status = "4XX", description = "A bad request, or the tracker is off", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub async fn tracker_audit(
    request: HttpRequest,
    front: Data<Front>,
) -> Result<HttpResponse, ApiError> {
    front.admit(&request, Cost::Audit)?;
    Ok(json(&front.tracker_audit(&request).await?))
}
