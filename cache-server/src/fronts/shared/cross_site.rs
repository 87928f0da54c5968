//! Refuses the writes that another site's page makes in its visitor's name.
//!
//! A caller is known by its address alone, so a browser needs no cookie to be misused, and CORS
//! does not help: it hides the answer to a form or an image, but the request is still sent.

use actix_web::http::StatusCode;

use super::{Front, incoming::Incoming, origins::Origin, problem::ApiError};

/// Who made a request, as far as its headers tell.
enum Initiator {
    /// A program, a page of the cache's own origin, or a person at the address bar.
    Caller,
    /// A page of another origin, or one that hides its origin.
    OtherSite(Option<Origin>),
}

impl Front {
    /// Call this before a write that a browser could be made to send.
    pub fn refuse_other_sites(&self, request: &impl Incoming) -> Result<(), ApiError> {
        match self.initiator(request) {
            Initiator::OtherSite(origin) if !self.allowed_origins.allows(origin.as_ref()) => {
                Err(self.refusal_of(origin.as_ref()))
            }
            _ => Ok(()),
        }
    }

    /// The same for the admin routes. No page can send the token, but a proxy may add it.
    pub fn refuse_even_allowed_sites(&self, request: &impl Incoming) -> Result<(), ApiError> {
        match self.initiator(request) {
            Initiator::Caller => Ok(()),
            Initiator::OtherSite(_) => Err(self.count_refusal(
                "pages of other sites cannot use the admin routes, even with --allow-origin",
            )),
        }
    }

    /// Counts the refusal of a page that is not allowed, and returns its answer.
    pub fn refusal_of(&self, origin: Option<&Origin>) -> ApiError {
        match origin {
            Some(origin) => self.count_refusal(&format!(
                "this request comes from a page of another site, {origin}, \
                 which the cache's --allow-origin does not name"
            )),
            None => self.count_refusal(
                "this request comes from a browser that does not name the page behind it, which \
                 may be another site's; only --allow-origin '*' accepts that. To send it by hand, use curl",
            ),
        }
    }

    fn count_refusal(&self, detail: &str) -> ApiError {
        self.service.metrics.record_cross_site_refusal();
        ApiError::new(StatusCode::FORBIDDEN, detail)
    }

    fn initiator(&self, request: &impl Incoming) -> Initiator {
        // Browsers send `Origin` with every method but GET and HEAD, and `Referer` unless the
        // page forbids it.
        let page = request.header("origin").or_else(|| request.header("referer"));
        let page = page.filter(|page| !page.is_empty());
        let origin = page.and_then(Origin::from_header);
        // The browser's own verdict, which no proxy's rewriting of `Host` upsets. It is sent only
        // to HTTPS and to loopback.
        let is_other_site = match request.header("sec-fetch-site") {
            Some(b"same-origin") => false,
            Some(b"none") if page.is_none() => false,
            Some(b"cross-site" | b"same-site") => true,
            _ if page.is_some() => !origin.as_ref().is_some_and(|it| self.is_own(it, request)),
            _ => request.method().is_safe() && is_from_a_browser(request),
        };
        if is_other_site { Initiator::OtherSite(origin) } else { Initiator::Caller }
    }

    fn is_own(&self, origin: &Origin, request: &impl Incoming) -> bool {
        // A page cannot set either header: one is forbidden, and no preflight grants the other.
        let is_named_host = ["host", "x-forwarded-host"].into_iter().any(|name| {
            let hosts = request.header(name).unwrap_or_default();
            hosts.split(|byte| *byte == b',').any(|host| origin.has_host(host.trim_ascii()))
        });
        let public = self.public_url.as_ref();
        let public = public.and_then(|url| Origin::from_header(url.as_str().as_bytes()));
        is_named_host || public.as_ref() == Some(origin)
    }
}

/// Over plain HTTP, nothing else marks the GET of a page that forbids `Referer`.
///
/// The tests are narrow, because HTTP libraries imitate browsers. Java's asks for `text/html` and
/// `image/gif`, Delphi's for XHTML, and Qt's calls itself `Mozilla/5.0` and names a language.
fn is_from_a_browser(request: &impl Incoming) -> bool {
    let text = |name| String::from_utf8_lossy(request.header(name).unwrap_or_default());
    let (accept, agent) = (text("accept"), text("user-agent"));
    let wants_an_image = accept.starts_with("image/") && accept.contains("image/*");
    // Every engine says "Gecko" or "like Gecko". A page can empty the language, but not remove it.
    let names_an_engine = agent.starts_with("Mozilla/5.0 (") && agent.contains("Gecko");
    wants_an_image || (names_an_engine && request.header("accept-language").is_some())
}
