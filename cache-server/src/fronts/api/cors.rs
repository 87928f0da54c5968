//! Cross-origin resource sharing (CORS): lets the pages of `--allow-origin` call the JSON API.

use actix_web::{
    HttpRequest, HttpResponse,
    http::{
        Method,
        header::{self, HeaderValue},
    },
};

use crate::fronts::shared::{
    Front,
    incoming::Incoming,
    origins::{AllowedOrigins, Origin},
    problem::ApiError,
};

/// The longest that Chromium keeps a preflight's answer. Each write is still checked by itself.
const MAX_AGE_S: &str = "7200";

/// Whether pages may call this route. The admin routes and `/metrics` are never among those.
fn is_shared(request: &impl Incoming) -> bool {
    let path = request.decoded_path();
    path.starts_with("/v1/networks/") || matches!(path, "/healthz" | "/readyz" | "/openapi.json")
}

fn origin(request: &impl Incoming) -> Option<Origin> {
    Origin::from_header(request.header("origin")?)
}

/// Whether a browser asks for permission to call a shared route.
pub fn is_preflight(request: &impl Incoming) -> bool {
    request.method() == Method::OPTIONS
        && request.header("origin").is_some()
        && request.header("access-control-request-method").is_some()
        && is_shared(request)
}

/// No rate limit applies: a page cannot read a refused preflight, and so would not learn of it.
pub fn preflight(request: &HttpRequest, front: &Front) -> Result<HttpResponse, ApiError> {
    let origin = origin(request);
    if !front.allowed_origins.allows(origin.as_ref()) {
        return Err(front.refusal_of(origin.as_ref()));
    }
    let mut response = HttpResponse::NoContent();
    response
        .insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, DELETE"))
        // Nothing more, so that a page can send neither a token nor a forwarding header.
        .insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, "Content-Type"))
        .insert_header((header::ACCESS_CONTROL_MAX_AGE, MAX_AGE_S));
    // Chromium asks this before a public page may call a private address.
    if request.headers().contains_key("access-control-request-private-network") {
        response.insert_header(("access-control-allow-private-network", "true"));
    }
    Ok(response.finish())
}

/// Lets an allowed page read this answer, whatever its status.
pub fn share(request: &impl Incoming, answer: &mut HttpResponse, allowed: &AllowedOrigins) {
    if allowed.is_empty() || !is_shared(request) {
        return;
    }
    let reader = match allowed {
        AllowedOrigins::Any => Some(HeaderValue::from_static("*")),
        AllowedOrigins::Named(_) if allowed.allows(origin(request).as_ref()) => {
            request.header("origin").and_then(|origin| HeaderValue::from_bytes(origin).ok())
        }
        AllowedOrigins::Named(_) => None,
    };
    let headers = answer.headers_mut();
    headers.append(header::VARY, HeaderValue::from_static("Origin"));
    if let Some(reader) = reader {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, reader);
        let exposed = HeaderValue::from_static("Retry-After");
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
    }
}
