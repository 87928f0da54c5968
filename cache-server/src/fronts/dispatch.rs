//! Hands a request to its handler, and counts it.

use std::rc::Rc;

use actix_web::{
    Error, FromRequest, HttpResponse, ResponseError,
    dev::{Service, ServiceRequest, ServiceResponse},
    http::{Method, StatusCode},
    web::{Data, Payload},
};
use futures_util::future::Either;

use super::{
    api::{cors, peers},
    gwc,
    shared::{
        Front,
        gate::{Limited, Refused},
        incoming::Incoming,
    },
    tracker,
};
use crate::{
    metrics::{Metrics, Outcome, Via},
    net::SimpleGet,
};

/// The requests that peers make. They skip the router, whose patterns would cost as much as the selection.
#[derive(Clone, Copy)]
enum HotRoute {
    Gwc,
    List,
    Join,
    Preflight,
    Tracker(tracker::http::Route),
}

fn classify(request: &impl Incoming, front: &Front) -> (Via, Option<HotRoute>) {
    let (path, method) = (request.path(), request.method());
    let reads = matches!(*method, Method::GET | Method::HEAD);
    if cors::is_preflight(request) {
        (Via::Api, Some(HotRoute::Preflight))
    } else if let Some(rest) = request.decoded_path().strip_prefix("/v1/") {
        let hot_route = match rest.strip_prefix("networks/").and_then(|rest| rest.split_once(['/']))
        {
            Some(("", _)) => None,
            Some((_, "peers")) if reads => Some(HotRoute::List),
            Some((_, "join")) if method == Method::POST => Some(HotRoute::Join),
            _ => None,
        };
        (Via::Api, hot_route)
    } else if let Some(route) = tracker::http::Route::at(path)
        && front.service.tracker().is_some()
    {
        (Via::TrackerHttp, Some(HotRoute::Tracker(route)))
    } else if path == "/list4" {
        (Via::Gwc, None)
    } else if !request.query_string().is_empty() && front.is_gwc_path(path) {
        (Via::Gwc, reads.then_some(HotRoute::Gwc))
    } else {
        (Via::Other, None)
    }
}

async fn answer(hot_route: HotRoute, request: ServiceRequest, front: &Front) -> ServiceResponse {
    let (request, mut body) = request.into_parts();
    let response = match hot_route {
        HotRoute::Gwc => Ok(gwc::answer(&request, front).await),
        HotRoute::List => peers::list(&request, front),
        HotRoute::Preflight => cors::preflight(&request, front),
        HotRoute::Tracker(route) => Ok(tracker::http::answer(route, &request, front)),
        HotRoute::Join => match Payload::from_request(&request, &mut body).await {
            // Boxed, so that the far more common reads do not carry this future's state.
            Ok(body) => Box::pin(peers::join(&request, body, front)).await,
            Err(error) => Ok(error.error_response()),
        },
    };
    ServiceResponse::new(request, response.unwrap_or_else(|error| error.error_response()))
}

pub fn dispatch<S: Service<ServiceRequest, Response = ServiceResponse, Error = Error>>(
    request: ServiceRequest,
    router: &S,
    front: Rc<Data<Front>>,
) -> impl Future<Output = Result<ServiceResponse, Error>> + use<S> {
    let (via, hot_route) = classify(request.request(), &front);
    let began = Metrics::begin();
    let handler = match hot_route {
        Some(hot_route) => Either::Left((hot_route, request)),
        None => Either::Right(router.call(request)),
    };
    async move {
        let mut answer = match handler {
            Either::Left((hot_route, request)) => Ok(answer(hot_route, request, &front).await),
            Either::Right(routed) => routed.await,
        };
        if let (Via::Api | Via::Other, Ok(answer)) = (via, &mut answer) {
            let request = answer.request().clone();
            cors::share(&request, answer.response_mut(), &front.allowed_origins);
        }
        let outcome = match &answer {
            Ok(answer) => outcome_of(answer.response()),
            Err(error) => outcome(error.as_response_error().status_code()),
        };
        front.service.metrics.record(via, outcome, began);
        answer
    }
}

/// The same for a request that actix has not seen. None for one that is rare or has to wait.
pub fn dispatch_simple(request: &SimpleGet<'_>, front: &Front) -> Option<HttpResponse> {
    let (via, hot_route) = classify(request, front);
    let began = Metrics::begin();
    let response = match hot_route? {
        HotRoute::Gwc => gwc::answer_read(request, front)?,
        HotRoute::Tracker(route) => tracker::http::answer(route, request, front),
        HotRoute::List => {
            let listed = peers::list(request, front);
            let mut response = listed.unwrap_or_else(|error| error.error_response());
            cors::share(request, &mut response, &front.allowed_origins);
            response
        }
        HotRoute::Join | HotRoute::Preflight => return None,
    };
    front.service.metrics.record(via, outcome_of(&response), began);
    Some(response)
}

/// The same for a GWebCache update, the one write that is a GET and waits for a commit.
pub async fn dispatch_simple_write(request: &SimpleGet<'_>, front: &Front) -> Option<HttpResponse> {
    let (via, Some(HotRoute::Gwc)) = classify(request, front) else { return None };
    let began = Metrics::begin();
    let response = gwc::answer_update(request, front).await?;
    front.service.metrics.record(via, outcome_of(&response), began);
    Some(response)
}

fn outcome_of(response: &HttpResponse) -> Outcome {
    if response.extensions().contains::<Limited>() {
        Outcome::Limited
    } else if response.extensions().contains::<Refused>() {
        Outcome::Rejected
    } else {
        outcome(response.status())
    }
}

fn outcome(status: StatusCode) -> Outcome {
    match status.as_u16() {
        ..400 => Outcome::Ok,
        429 => Outcome::Limited,
        400..429 | 430..500 => Outcome::Rejected,
        _ => Outcome::Failed,
    }
}

/// What skipping the router assumes of actix.
#[cfg(test)]
mod tests {
    use actix_web::{App, HttpResponse, test, web};

    use super::*;

    /// `classify` and `params::network` cut the path up themselves, and must see what the router would.
    #[tokio::test]
    async fn before_routing_the_path_is_whole_and_decoded_but_for_slashes() {
        let app = App::new().route("/v1/networks/{net}/peers", web::to(HttpResponse::Ok)).wrap_fn(
            |request, router| {
                assert_eq!(request.match_info().as_str(), "/v1/networks/a%2Fb/peers");
                assert_eq!(request.match_info().get("net"), None);
                router.call(request)
            },
        );
        let request = test::TestRequest::with_uri("/v%31/networks/%61%2Fb/p%65ers?count=1");
        let response =
            test::call_service(&test::init_service(app).await, request.to_request()).await;
        assert_eq!(response.status(), StatusCode::OK);
    }

    #[tokio::test]
    async fn a_body_can_be_read_without_the_router() {
        let request = test::TestRequest::post().set_payload("the body").to_srv_request();
        let (request, mut body) = request.into_parts();
        let body = Payload::from_request(&request, &mut body).await.unwrap();
        assert_eq!(body.to_bytes().await.unwrap(), "the body");
    }

    #[tokio::test]
    async fn a_handlers_mark_on_its_answer_survives_the_router() {
        let limited = async || {
            let mut response = HttpResponse::Ok().finish();
            response.extensions_mut().insert(Limited);
            response
        };
        let app = test::init_service(App::new().default_service(web::to(limited))).await;
        let response = test::call_service(&app, test::TestRequest::default().to_request()).await;
        assert!(response.response().extensions().contains::<Limited>());
    }
}
