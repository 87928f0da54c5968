//! Which HTTP path leads to which front.

use std::{net::IpAddr, rc::Rc, sync::Arc};

use actix_http::{RequestHead, Response, body::BoxBody};
use actix_web::{
    App, FromRequest, Handler, HttpRequest, HttpResponse, Resource, Responder, ResponseError,
    http::{Method, StatusCode},
    web::{self, Data, ServiceConfig},
};

use super::{
    api::{admin, audit, metrics, operations, peers},
    dashboard::home,
    dispatch::{dispatch, dispatch_simple, dispatch_simple_write},
    gwc,
    shared::{
        Front,
        methods::{Methods, wrong_method},
        problem::ApiError,
    },
    tracker::websocket::WebTorrent,
};
use crate::net::{Application, HandshakeRtt, Routes, SimpleGet, websocket::Session};

impl Front {
    /// All HTTP fronts, as the workers take them.
    pub fn into_application(self, webtorrent: Option<Arc<WebTorrent>>) -> impl Application {
        Fronts { front: Data::new(self), webtorrent }
    }
}

#[derive(Clone)]
struct Fronts {
    front: Data<Front>,
    webtorrent: Option<Arc<WebTorrent>>,
}

impl Application for Fronts {
    fn app(self) -> App<impl Routes> {
        // Counting references per thread keeps the workers off one shared counter.
        let local = Rc::new(self.front.clone());
        let has_admin_token = self.front.admin_token.is_some();
        App::new()
            .app_data(self.front)
            .configure(|config| routes(config, has_admin_token))
            .wrap_fn(move |request, router| dispatch(request, router, local.clone()))
    }

    fn is_proxy(&self, ip: IpAddr) -> bool {
        self.front.proxies.trusts(ip)
    }

    fn times_handshakes(&self) -> bool {
        self.front.service.policy.handshakes_at.is_some()
    }

    fn answer_simple(&self, request: &SimpleGet<'_>) -> Option<HttpResponse> {
        dispatch_simple(request, &self.front)
    }

    async fn answer_simple_write(&self, request: &SimpleGet<'_>) -> Option<HttpResponse> {
        dispatch_simple_write(request, &self.front).await
    }

    fn upgrade(
        &self,
        request: &RequestHead,
        rtt: Option<HandshakeRtt>,
    ) -> Option<Result<Session, Response<BoxBody>>> {
        self.webtorrent.as_ref()?.upgrade(request, rtt, &self.front.proxies)
    }
}

/// Every route but those that `dispatch` answers without the router.
fn routes(config: &mut ServiceConfig, has_admin_token: bool) {
    let admin_routes = web::scope("/v1/admin");
    let admin_routes = if has_admin_token {
        admin_routes.configure(admin::routes)
    } else {
        admin_routes.default_service(web::to(admin::turned_off))
    };
    config
        .service(web::resource("/v1/networks/{net}/peers").to(async || wrong_method("GET, HEAD")))
        .service(web::resource("/v1/networks/{net}/join").to(async || wrong_method("POST")))
        .service(
            Methods::at("/v1/networks/{net}/peers/{port}")
                .on(Method::DELETE, peers::leave)
                .finish(),
        )
        .service(get("/v1/networks/{net}/audit", audit::audit))
        .service(get("/v1/tracker/audit", audit::tracker_audit))
        .service(get("/list4", gwc::list4))
        .service(get("/metrics", metrics::scrape))
        .service(get("/healthz", operations::healthz))
        .service(get("/readyz", operations::readyz))
        .service(get("/openapi.json", operations::openapi))
        .service(admin_routes)
        .default_service(web::to(elsewhere));
}

fn get<F, Args>(path: &str, handler: F) -> Resource
where
    F: Handler<Args, Output: Responder + 'static>,
    Args: FromRequest + 'static,
{
    Methods::at(path).on(Method::GET, handler).finish()
}

async fn elsewhere(request: HttpRequest, front: Data<Front>) -> HttpResponse {
    if !front.is_gwc_path(request.path()) {
        let detail = "no such route; /openapi.json lists them";
        ApiError::new(StatusCode::NOT_FOUND, detail).error_response()
    } else if matches!(*request.method(), Method::GET | Method::HEAD) {
        home::page(&request, &front).await
    } else {
        wrong_method("GET, HEAD")
    }
}
