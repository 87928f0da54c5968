//! Blocklists and rate limits, before a request is served.

use actix_web::http::StatusCode;
use nearpeer_rir::Scope;

use super::{Front, incoming::Incoming, problem::ApiError, token};
use crate::service::Caller;

/// How many plain requests one counts as.
#[derive(Clone, Copy)]
pub enum Cost {
    Plain = 1,
    Audit = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denied {
    #[error("this address is blocked here")]
    Blocked,
    #[error("{TOO_OFTEN}")]
    TooOften,
}

/// Marks an answer of status 200 that a rate limit has cut short.
pub struct Limited;

/// Marks an answer of status 200 that is a refusal for another reason.
pub struct Refused;

pub const TOO_OFTEN: &str =
    "You came back too early: too many requests from your address or its subnet";

impl From<Denied> for ApiError {
    fn from(denied: Denied) -> Self {
        match denied {
            Denied::Blocked => Self::new(StatusCode::FORBIDDEN, denied),
            Denied::TooOften => Self::new(StatusCode::TOO_MANY_REQUESTS, denied),
        }
    }
}

impl Front {
    pub fn admit(&self, request: &impl Incoming, cost: Cost) -> Result<Caller, Denied> {
        let caller = self.proxies.caller(request);
        self.decide(request, caller, cost, self.service.is_blocked(caller.ip))
    }

    /// For the operator's routes, where a list of bogons must not shut out the local network.
    pub fn admit_operator(&self, request: &impl Incoming) -> Result<Caller, Denied> {
        let caller = self.proxies.caller(request);
        let is_blocked = !Scope::of(caller.ip).is_local() && self.service.is_blocked(caller.ip);
        self.decide(request, caller, Cost::Plain, is_blocked)
    }

    /// For announces and scrapes, which have an allowance of their own.
    pub fn admit_to_tracker(&self, caller: Caller) -> Result<(), Denied> {
        let limits = self.tracker_rate_limits.as_ref();
        if self.service.is_blocked(caller.ip) {
            Err(Denied::Blocked)
        } else if limits.is_some_and(|limits| !limits.allow(caller.ip, Cost::Plain as u32)) {
            Err(Denied::TooOften)
        } else {
            Ok(())
        }
    }

    fn decide(
        &self,
        request: &impl Incoming,
        caller: Caller,
        cost: Cost,
        is_blocked: bool,
    ) -> Result<Caller, Denied> {
        let denied = if is_blocked {
            Denied::Blocked
        } else if self
            .rate_limits
            .as_ref()
            .is_some_and(|limits| !limits.allow(caller.ip, cost as u32))
        {
            Denied::TooOften
        } else {
            return Ok(caller);
        };
        // The admin must get in to undo a ban.
        let is_admin = token::is_admin(request, self.admin_token.as_ref()).unwrap_or(false);
        if is_admin { Ok(caller) } else { Err(denied) }
    }
}
