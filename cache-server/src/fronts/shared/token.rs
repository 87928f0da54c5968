//! The admin token.

use std::{fmt, str::FromStr};

use actix_web::http::StatusCode;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{incoming::Incoming, problem::ApiError};

/// Kept as a hash, so that comparing tells nothing of its length either.
#[derive(Clone)]
pub struct AdminToken([u8; 32]);

impl FromStr for AdminToken {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let usable = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
        usable
            .then(|| Self(Sha256::digest(text).into()))
            .ok_or("expected printable ASCII without spaces")
    }
}

impl fmt::Debug for AdminToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AdminToken")
    }
}

/// Whether the request bears the token. A wrong one is an error; other schemes are a proxy's affair.
pub fn is_admin(request: &impl Incoming, token: Option<&AdminToken>) -> Result<bool, ApiError> {
    let credentials = request.header("authorization").and_then(|value| value.split_at_checked(7));
    let Some((_, offered)) =
        credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "))
    else {
        return Ok(false);
    };
    let detail = match token {
        Some(token) if token.0.ct_eq(&Sha256::digest(offered.trim_ascii())).into() => {
            return Ok(true);
        }
        Some(_) => "the admin token is wrong",
        None => "this cache has no admin token; see --admin-token",
    };
    Err(ApiError::new(StatusCode::UNAUTHORIZED, detail))
}
