//! Health routes and the OpenAPI document.

use actix_web::{HttpResponse, web::Data};
use serde::Serialize;
use utoipa::{OpenApi, ToSchema};

use crate::fronts::shared::{Front, json};

#[derive(OpenApi)]
#[openapi(
    info(title = "nearpeer", license(name = "MIT OR Apache-2.0")),
    paths(
        super::peers::join,
        super::peers::list,
        super::peers::leave,
        super::audit::audit,
        super::audit::tracker_audit,
        healthz,
        readyz
    )
)]
struct Api;

pub async fn openapi() -> HttpResponse {
    json(&Api::openapi().merge_from(super::admin::Api::openapi()))
}

#[derive(Serialize, ToSchema)]
struct Health {
    /// Always `ok`.
    status: &'static str,
    /// `up`, or `down` while joins are not stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    database: Option<&'static str>,
}

/// Says that the process is alive.
#[utoipa::path(get, path = "/healthz", tag = "operations", responses((status = 200, description = "Alive", body = Health)))]
pub async fn healthz() -> HttpResponse {
    json(&Health { status: "ok", database: None })
}

/// Says that the directory is loaded. Without its database a cache still serves, so it stays ready.
#[utoipa::path(get, path = "/readyz", tag = "operations", responses((status = 200, description = "Ready", body = Health)))]
pub async fn readyz(front: Data<Front>) -> HttpResponse {
    let database = if front.service.database_is_up() { "up" } else { "down" };
    json(&Health { status: "ok", database: Some(database) })
}
