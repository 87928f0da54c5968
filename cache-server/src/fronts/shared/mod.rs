//! What the HTTP fronts share: their settings, who is calling, admission, and error answers.

pub mod caller;
mod cross_site;
mod forwarded;
pub mod gate;
pub mod gwc_counters;
pub mod incoming;
pub mod methods;
pub mod origins;
pub mod problem;
pub mod token;
pub mod tracked;

use std::{
    cell::{LazyCell, RefCell},
    net::IpAddr,
    sync::Arc,
};

use actix_web::{
    HttpResponse,
    http::{
        StatusCode,
        header::{self, HeaderValue},
    },
};
use nearpeer_wire::CacheUrl;
use tokio::sync::{mpsc, oneshot};

use self::{
    caller::Proxies, gwc_counters::Counters as GwcCounters, incoming::Incoming,
    origins::AllowedOrigins, token::AdminToken,
};
use crate::{
    audit::Auditor, directory::Query, limits::RateLimits, net::HandshakeRtt, service::Service,
};

/// Asks for a reload, and hears what failed.
pub type Reload = mpsc::Sender<oneshot::Sender<anyhow::Result<()>>>;

/// What every HTTP handler is given.
pub struct Front {
    pub service: Arc<Service>,
    pub auditor: Arc<Auditor>,
    pub admin_token: Option<AdminToken>,
    pub proxies: Proxies,
    pub allowed_origins: AllowedOrigins,
    pub public_url: Option<CacheUrl>,
    /// Where GWebCache is answered, without trailing slashes.
    pub gwc_paths: Vec<String>,
    pub gwc_counters: GwcCounters,
    pub rate_limits: Option<RateLimits>,
    /// Far higher, since a client announces each of its torrents by itself. UDP draws on them too.
    pub tracker_rate_limits: Option<Arc<RateLimits>>,
    pub reload: Reload,
}

pub fn gwc_paths(public_url: Option<&CacheUrl>, extra: &[String]) -> Vec<String> {
    let paths = ["/", "/gwc.php"].into_iter().chain(public_url.map(CacheUrl::path));
    paths
        .chain(extra.iter().map(String::as_str))
        .map(|path| path.trim_end_matches('/').to_owned())
        .collect()
}

impl Front {
    pub fn is_gwc_path(&self, path: &str) -> bool {
        let path = path.trim_end_matches('/');
        self.gwc_paths.iter().any(|known| known == path)
    }

    /// What `caller` gets if it asks for nothing in particular.
    pub fn usual_query(&self, request: &impl Incoming, caller: IpAddr) -> Query {
        let rtt = request.handshake_rtt();
        let handshake = rtt.and_then(|HandshakeRtt(rtt)| self.service.handshake(caller, rtt));
        Query { handshake, ..Query::new(caller) }
    }

    /// Tells the URLs that lead to this cache by the host that `request` names.
    pub fn alias_test(&self, request: &impl Incoming) -> impl Fn(&CacheUrl) -> bool {
        let reached = LazyCell::new(move || {
            let path = if self.is_gwc_path(request.path()) { request.path() } else { "/" };
            url_on_named_host(request, path)
        });
        move |url| {
            reached.as_ref().is_some_and(|reached| self.service.policy.own.is_alias(url, reached))
        }
    }

    /// `--public-url`, or else `path` on the host that the request names.
    pub fn own_url(&self, request: &impl Incoming, path: &str) -> Option<CacheUrl> {
        self.public_url.clone().or_else(|| url_on_named_host(request, path))
    }
}

/// `path` on the host that the request names, if that is only a host.
pub fn url_on_named_host(request: &impl Incoming, path: &str) -> Option<CacheUrl> {
    #[derive(Default)]
    struct Parsed {
        host: Vec<u8>,
        path: String,
        url: Option<CacheUrl>,
    }
    // Nearly every request names the same host, and parsing it costs a tenth of an answer.
    thread_local!(static LAST: RefCell<Parsed> = RefCell::default());

    let host = request.header("host")?;
    LAST.with_borrow_mut(|last| {
        if last.host != host || last.path != path {
            *last =
                Parsed { host: host.to_vec(), path: path.to_owned(), url: parse_url(host, path) };
        }
        last.url.clone()
    })
}

fn parse_url(host: &[u8], path: &str) -> Option<CacheUrl> {
    let is_host_byte = |byte: &u8| byte.is_ascii_alphanumeric() || b".-:[]".contains(byte);
    if host.is_empty() || !host.iter().all(is_host_byte) {
        return None;
    }
    format!("http://{}{path}", host.escape_ascii()).parse().ok()
}

pub fn json(value: &impl serde::Serialize) -> HttpResponse {
    HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "no-store")).json(value)
}

pub fn plain_text(body: Vec<u8>) -> HttpResponse {
    uncached(const { HeaderValue::from_static("text/plain") }, body)
}

/// An answer of status 200, built without actix's slower builder.
pub fn uncached(content_type: HeaderValue, body: Vec<u8>) -> HttpResponse {
    let mut response = HttpResponse::with_body(StatusCode::OK, body).map_into_boxed_body();
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, content_type);
    headers.insert(header::CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    response
}
