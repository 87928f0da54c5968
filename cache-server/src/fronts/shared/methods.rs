//! Routes that answer a wrong method with 405 and name the right ones.

use actix_web::{
    FromRequest, Handler, HttpResponse, Resource, Responder, ResponseError,
    http::{
        Method, StatusCode,
        header::{self, HeaderValue},
    },
    web,
};

use super::problem::ApiError;

/// The methods of one path. `Allow` is made from them, so it cannot be out of date.
pub struct Methods {
    resource: Resource,
    allowed: Vec<Method>,
}

impl Methods {
    pub fn at(path: &str) -> Self {
        Self { resource: web::resource(path), allowed: Vec::new() }
    }

    /// The handler of GET serves HEAD too.
    pub fn on<F, Args>(mut self, method: Method, handler: F) -> Self
    where
        F: Handler<Args, Output: Responder + 'static>,
        Args: FromRequest + 'static,
    {
        self.resource = self.resource.route(web::method(method.clone()).to(handler.clone()));
        self.allowed.push(method.clone());
        if method == Method::GET { self.on(Method::HEAD, handler) } else { self }
    }

    pub fn finish(self) -> Resource {
        let allowed: Vec<_> = self.allowed.iter().map(Method::as_str).collect();
        let allowed = allowed.join(", ");
        self.resource.default_service(web::to(move || std::future::ready(wrong_method(&allowed))))
    }
}

/// The answer to a method that a route does not take.
pub fn wrong_method(allowed: &str) -> HttpResponse {
    let error =
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route takes {allowed}"));
    let mut response = error.error_response();
    if let Ok(allowed) = HeaderValue::from_str(allowed) {
        response.headers_mut().insert(header::ALLOW, allowed);
    }
    response
}
