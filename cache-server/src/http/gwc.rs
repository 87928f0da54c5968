//! The GWebCache front.

use actix_web::{HttpRequest, HttpResponse};

use super::Front;

pub async fn answer(_request: &HttpRequest, _front: &Front) -> HttpResponse {
    HttpResponse::NotImplemented().finish()
}
