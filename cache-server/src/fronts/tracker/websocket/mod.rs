//! The WebTorrent tracker, through which browsers meet.
//!
//! Pages of any origin may connect. Unlike a join, that lists no address for others to call: a
//! browser can be reached only through its own socket.

mod allowance;
mod client;
mod relay;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Instant};

use actix_http::{RequestHead, Response, body::BoxBody, ws};
use actix_web::{ResponseError, http::StatusCode};
use parking_lot::Mutex;

use self::{
    client::Client,
    relay::{Relay, Second},
};
use crate::{
    fronts::shared::{caller::Proxies, gate::Denied, problem::ApiError},
    limits::RateLimits,
    metrics::{Outcome, Via},
    net::{
        HandshakeRtt,
        websocket::{NoPlace, Outbox, Session, Settings, WebSockets},
    },
    service::{Caller, Service},
};

/// The fewest handshakes a minute that an address is allowed, however few sockets it may hold.
const HANDSHAKES_PER_MINUTE: usize = 120;

/// What the sockets of all workers share.
pub struct WebTorrent {
    service: Arc<Service>,
    sockets: WebSockets,
    relay: Mutex<Relay<Arc<Outbox>>>,
    /// Apart from the limits on requests, since a whole school may connect at once.
    handshake_limits: Option<RateLimits>,
    started: Instant,
}

impl WebTorrent {
    pub fn new(service: Arc<Service>, settings: Settings, limits_rates: bool) -> Arc<Self> {
        let per_minute = settings.sockets_per_address.max(HANDSHAKES_PER_MINUTE);
        Arc::new(Self {
            service,
            sockets: WebSockets::new(settings),
            relay: Mutex::new(Relay::new()),
            handshake_limits: limits_rates.then(|| RateLimits::new(per_minute as u32)),
            started: Instant::now(),
        })
    }

    /// Admits or refuses a request for a WebSocket. None if its path is not the tracker's.
    pub fn upgrade(
        self: &Arc<Self>,
        request: &RequestHead,
        rtt: Option<HandshakeRtt>,
        proxies: &Proxies,
    ) -> Option<Result<Session, Response<BoxBody>>> {
        if !matches!(request.uri.path(), "/" | "/announce") {
            return None;
        }
        let session = match ws::verify_handshake(request) {
            Ok(()) => {
                self.admit(proxies.caller_of(request), rtt).map_err(|no| no.error_response().into())
            }
            Err(error) => Err(Response::from(error).set_body(BoxBody::new(error.to_string()))),
        };
        let outcome = match session.as_ref().map_err(Response::status) {
            Ok(_) => Outcome::Ok,
            Err(StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE) => {
                Outcome::Limited
            }
            Err(_) => Outcome::Rejected,
        };
        self.service.metrics.record(Via::TrackerWebSocket, outcome, None);
        Some(session)
    }

    fn admit(
        self: &Arc<Self>,
        caller: Caller,
        rtt: Option<HandshakeRtt>,
    ) -> Result<Session, ApiError> {
        if self.service.is_blocked(caller.ip) {
            return Err(Denied::Blocked.into());
        }
        if self.handshake_limits.as_ref().is_some_and(|limits| !limits.allow(caller.ip, 1)) {
            return Err(Denied::TooOften.into());
        }
        let handshake = rtt.and_then(|HandshakeRtt(rtt)| self.service.handshake(caller.ip, rtt));
        let client = |outbox| Client::new(self.clone(), caller, handshake, outbox);
        self.sockets.admit(caller.ip, client).map_err(|refusal| match refusal {
            NoPlace::Crowded => ApiError::new(StatusCode::TOO_MANY_REQUESTS, refusal),
            NoPlace::Full => ApiError::new(StatusCode::SERVICE_UNAVAILABLE, refusal),
        })
    }

    fn now(&self) -> Second {
        self.started.elapsed().as_secs() as Second
    }
}
