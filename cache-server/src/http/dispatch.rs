//! Hands a request to its handler, and counts it.

use std::rc::Rc;

use actix_web::{
    Error, FromRequest, ResponseError,
    dev::{Service, ServiceRequest, ServiceResponse},
    http::{Method, StatusCode},
    web::{Data, Payload},
};
use futures_util::future::Either;

use super::{Front, gate::Limited, gwc, peers};
use crate::metrics::{Metrics, Outcome, Via};

/// What peers ask. These skip the router, whose patterns would cost as much as the selection.
#[derive(Clone, Copy)]
enum Common {
    Gwc,
    List,
    Join,
}

fn classify(request: &ServiceRequest, front: &Front) -> (Via, Option<Common>) {
    let (path, method) = (request.path(), request.method());
    let reads = matches!(*method, Method::GET | Method::HEAD);
    if let Some(rest) = request.match_info().as_str().strip_prefix("/v1/") {
        let common = match rest.strip_prefix("networks/").and_then(|rest| rest.split_once(['/'])) {
            Some(("", _)) => None,
            Some((_, "peers")) if reads => Some(Common::List),
            Some((_, "join")) if method == Method::POST => Some(Common::Join),
            _ => None,
        };
        (Via::Api, common)
    } else if path == "/list4" {
        (Via::Gwc, None)
    } else if !request.query_string().is_empty() && front.is_gwc_path(path) {
        (Via::Gwc, reads.then_some(Common::Gwc))
    } else {
        (Via::Other, None)
    }
}

async fn answer(common: Common, request: ServiceRequest, front: &Front) -> ServiceResponse {
    let (request, mut body) = request.into_parts();
    let response = match common {
        Common::Gwc => Ok(gwc::answer(&request, front).await),
        Common::List => peers::list(&request, front),
        Common::Join => match Payload::from_request(&request, &mut body).await {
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
    let ((via, common), began) = (classify(&request, &front), Metrics::begin());
    let way = match common {
        Some(common) => Either::Left((common, request)),
        None => Either::Right(router.call(request)),
    };
    async move {
        let answer = match way {
            Either::Left((common, request)) => Ok(answer(common, request, &front).await),
            Either::Right(routed) => routed.await,
        };
        let outcome = match &answer {
            Ok(answer) if answer.response().extensions().contains::<Limited>() => Outcome::Limited,
            Ok(answer) => outcome(answer.status()),
            Err(error) => outcome(error.as_response_error().status_code()),
        };
        front.service.metrics.record(via, outcome, began);
        answer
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
