//! Which HTTP path leads to which front.

use std::{net::IpAddr, rc::Rc};

use actix_web::{
    App, FromRequest, Handler, HttpRequest, HttpResponse, Resource, Responder, ResponseError,
    http::{Method, StatusCode},
    web::{self, Data, ServiceConfig},
};

use super::{
    api::{admin, audit, metrics, operations, peers},
    dashboard::home,
    dispatch::dispatch,
    gwc,
    shared::{
        Front,
        problem::{self, ApiError},
    },
};
use crate::net::{Application, Routes};

impl Front {
    /// All HTTP fronts, as the workers take them.
    pub fn into_application(self) -> impl Application {
        Data::new(self)
    }
}

impl Application for Data<Front> {
    fn app(self) -> App<impl Routes> {
        // Counting references per thread keeps the workers off one shared counter.
        let local = Rc::new(self.clone());
        App::new()
            .app_data(self)
            .configure(routes)
            .wrap_fn(move |request, router| dispatch(request, router, local.clone()))
    }

    fn is_proxy(&self, ip: IpAddr) -> bool {
        self.proxies.trusts(ip)
    }
}

/// Every route but those that `dispatch` answers without the router.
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
