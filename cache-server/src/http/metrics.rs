//! `/metrics`, and the labels of an HTTP request.

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    dev::ServiceRequest,
    http::{StatusCode, header},
    web::Data,
};

use super::{Front, gate::Cost, problem::ApiError};
use crate::metrics::{self, Outcome, Via};

/// Marks an answer of status 200 that a rate limit has cut short.
pub struct Limited;

pub async fn scrape(request: HttpRequest, front: Data<Front>) -> HttpResponse {
    if let Err(denied) = front.admit(&request, Cost::Plain) {
        return ApiError::from(denied).error_response();
    }
    match metrics::scrape(front.service.clone()) {
        Ok(text) => HttpResponse::Ok()
            .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
            .insert_header((header::CACHE_CONTROL, "no-store"))
            .body(text),
        Err(_) => HttpResponse::InternalServerError().finish(),
    }
}

pub fn via(request: &ServiceRequest, front: &Front) -> Via {
    let path = request.path().trim_end_matches('/');
    if path.starts_with("/v1/") {
        Via::Api
    } else if path == "/list4"
        || !request.query_string().is_empty() && front.gwc_paths.iter().any(|known| known == path)
    {
        Via::Gwc
    } else {
        Via::Other
    }
}

pub fn outcome(status: StatusCode) -> Outcome {
    match status.as_u16() {
        ..400 => Outcome::Ok,
        429 => Outcome::Limited,
        400..429 | 430..500 => Outcome::Rejected,
        _ => Outcome::Failed,
    }
}
