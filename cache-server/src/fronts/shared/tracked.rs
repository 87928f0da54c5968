//! Who may see which audit of the tracker, as JSON or as a page.

use std::time::Duration;

use actix_web::{HttpRequest, http::StatusCode};
use tokio::time::timeout;

use super::{Front, problem::ApiError, token};
use crate::{audit::report::Audit, files::hash_list::parse_hash};

/// The parameter that names one swarm.
pub const SWARM: &str = "swarm";
/// Shorter than the time after which a connection without an answer is closed.
const CENSUS_WAIT: Duration = Duration::from_secs(10);

impl Front {
    /// All tracked peers, or for the admin the one swarm that `?swarm=` names.
    pub async fn tracker_audit(&self, request: &HttpRequest) -> Result<Audit, ApiError> {
        let is_admin = token::is_admin(request, self.admin_token.as_ref())?;
        let mut pairs = form_urlencoded::parse(request.query_string().as_bytes());
        let audit = match pairs.find(|(name, _)| name == SWARM) {
            None => {
                let detail = "the tracked peers are still being counted; ask again shortly";
                timeout(CENSUS_WAIT, self.auditor.tracker.of_all(is_admin))
                    .await
                    .map_err(|_| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, detail))?
            }
            Some((_, hash)) if is_admin => {
                // A hash that is text may hold a plus sign, and none holds a space.
                let hash = parse_hash(&hash.replace(' ', "+")).map_err(ApiError::bad_request)?;
                self.auditor.tracker.of_swarm(hash).await
            }
            Some(_) => {
                let detail = "one swarm is shown only with the admin token";
                return Err(ApiError::new(StatusCode::UNAUTHORIZED, detail));
            }
        };
        audit.ok_or_else(|| {
            ApiError::new(StatusCode::NOT_FOUND, "the tracker is off; see --tracker")
        })
    }
}
