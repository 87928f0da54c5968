//! The HTTP fronts: parse, call the service, format.

#[cfg_attr(not(target_os = "linux"), path = "accept_portable.rs")]
mod accept;
mod admin;
mod answer;
mod audit;
mod caller;
mod connections;
mod dispatch;
mod gate;
mod gwc;
mod home;
mod metrics;
mod operations;
mod pacing;
mod params;
mod peers;
mod problem;
mod stream;
mod tls;
mod token;
mod workers;

use std::{cell::RefCell, sync::Arc};

use actix_web::{
    FromRequest, Handler, HttpRequest, HttpResponse, Resource, Responder, ResponseError,
    http::{Method, StatusCode, header},
    web::{self, Data, ServiceConfig},
};
use nearpeer_client::CacheUrl;

use self::problem::ApiError;
pub use self::{
    caller::{Proxies, ProxyHeader},
    gwc::Counters as GwcCounters,
    tls::Tls,
    token::AdminToken,
    workers::{Listener, Workers},
};
use crate::{audit::Auditor, limits::RateLimits, service::Service};

/// What every handler shares.
pub struct Front {
    pub service: Arc<Service>,
    pub auditor: Arc<Auditor>,
    pub admin_token: Option<AdminToken>,
    pub proxies: Proxies,
    pub public_url: Option<CacheUrl>,
    /// Where GWebCache is answered, without trailing slashes.
    pub gwc_paths: Vec<String>,
    pub gwc_counters: GwcCounters,
    pub rate_limits: Option<RateLimits>,
    pub reload: admin::Reload,
}

pub fn gwc_paths(public_url: Option<&CacheUrl>, extra: &[String]) -> Vec<String> {
    let paths = ["/", "/gwc.php"].into_iter().chain(public_url.map(CacheUrl::path));
    paths
        .chain(extra.iter().map(String::as_str))
        .map(|path| path.trim_end_matches('/').to_owned())
        .collect()
}

impl Front {
    fn is_gwc_path(&self, path: &str) -> bool {
        let path = path.trim_end_matches('/');
        self.gwc_paths.iter().any(|known| known == path)
    }

    /// `--public-url`, or else `path` on the host that the request names.
    fn own_url(&self, request: &HttpRequest, path: &str) -> Option<CacheUrl> {
        self.public_url.clone().or_else(|| url_on_named_host(request, path))
    }
}

/// `path` on the host that the request names, if that is only a host.
fn url_on_named_host(request: &HttpRequest, path: &str) -> Option<CacheUrl> {
    // Nearly every request names the same one, and parsing it costs a tenth of an answer.
    thread_local!(static LAST: RefCell<(Vec<u8>, String, Option<CacheUrl>)> = RefCell::default());
    let host = request.headers().get(header::HOST)?.as_bytes();
    LAST.with_borrow_mut(|last| {
        if (&last.0[..], last.1.as_str()) != (host, path) {
            let plain = !host.is_empty()
                && host.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-:[]".contains(byte));
            let url = plain.then(|| format!("http://{}{path}", host.escape_ascii()).parse().ok());
            *last = (host.to_vec(), path.to_owned(), url.flatten());
        }
        last.2.clone()
    })
}

/// All but what `dispatch` answers itself.
fn routes(config: &mut ServiceConfig) {
    config
        .service(
            web::resource("/v1/networks/{net}/peers")
                .to(async || problem::wrong_method("GET, HEAD")),
        )
        .service(
            web::resource("/v1/networks/{net}/join").to(async || problem::wrong_method("POST")),
        )
        .service(only(Method::DELETE, "DELETE", "/v1/networks/{net}/peers/{port}", peers::leave))
        .service(get("/v1/networks/{net}/audit", audit::audit))
        .service(get("/list4", gwc::list4))
        .service(get("/metrics", metrics::scrape))
        .service(get("/healthz", operations::healthz))
        .service(get("/readyz", operations::readyz))
        .service(get("/openapi.json", operations::openapi))
        .service(web::scope("/v1/admin").configure(admin::routes))
        .default_service(web::to(elsewhere));
}

fn only<F, Args>(method: Method, allowed: &'static str, path: &str, handler: F) -> Resource
where
    F: Handler<Args, Output: Responder + 'static>,
    Args: FromRequest + 'static,
{
    web::resource(path)
        .route(web::method(method).to(handler))
        .default_service(web::to(move || async move { problem::wrong_method(allowed) }))
}

fn get<F, Args>(path: &str, handler: F) -> Resource
where
    F: Handler<Args, Output: Responder + 'static>,
    Args: FromRequest + 'static,
{
    only(Method::GET, "GET, HEAD", path, handler.clone()).route(web::head().to(handler))
}

async fn elsewhere(request: HttpRequest, front: Data<Front>) -> HttpResponse {
    if !front.is_gwc_path(request.path()) {
        let detail = "no such route; /openapi.json lists them";
        ApiError::new(StatusCode::NOT_FOUND, detail).error_response()
    } else if matches!(*request.method(), Method::GET | Method::HEAD) {
        home::page(&request, &front).await
    } else {
        problem::wrong_method("GET, HEAD")
    }
}

fn json(value: &impl serde::Serialize) -> HttpResponse {
    HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "no-store")).json(value)
}
