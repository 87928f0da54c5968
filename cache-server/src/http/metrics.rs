//! `/metrics`.

use actix_web::{HttpRequest, HttpResponse, ResponseError, http::header, web::Data};

use super::{Front, gate::Cost, problem::ApiError};
use crate::metrics;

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
