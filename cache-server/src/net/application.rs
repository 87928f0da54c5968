//! What the workers need of the fronts.

use std::net::IpAddr;

use actix_http::{RequestHead, Response, body::BoxBody};
use actix_service::ServiceFactory;
use actix_web::{
    App, HttpResponse,
    dev::{ServiceRequest, ServiceResponse},
};

use super::{simple_get::SimpleGet, stream::HandshakeRtt, websocket::Session};

/// What the workers serve.
pub trait Application: Clone + Send + 'static {
    /// Called once on each worker's thread.
    fn app(self) -> App<impl Routes>;

    /// Whether `ip` is a trusted proxy, which may hold many connections without being closed first.
    fn is_proxy(&self, ip: IpAddr) -> bool;

    /// Whether the requests of callers that connect directly are to carry a [`HandshakeRtt`].
    fn times_handshakes(&self) -> bool;

    /// Answers at once. None leaves the request to [`Self::answer_simple_write`].
    fn answer_simple(&self, request: &SimpleGet<'_>) -> Option<HttpResponse>;

    /// Answers a request that waits for a commit. None leaves it to the routes of [`Self::app`].
    fn answer_simple_write(
        &self,
        request: &SimpleGet<'_>,
    ) -> impl Future<Output = Option<HttpResponse>>;

    /// Admits or refuses a request for a WebSocket. None leaves it to the routes of [`Self::app`].
    fn upgrade(
        &self,
        request: &RequestHead,
        rtt: Option<HandshakeRtt>,
    ) -> Option<Result<Session, Response<BoxBody>>>;
}

/// A short name for what actix asks of the inside of an [`App`].
pub trait Routes:
    ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse,
        Error = actix_web::Error,
        InitError = (),
    > + 'static
{
}

impl<T> Routes for T where
    T: ServiceFactory<
            ServiceRequest,
            Config = (),
            Response = ServiceResponse,
            Error = actix_web::Error,
            InitError = (),
        > + 'static
{
}
