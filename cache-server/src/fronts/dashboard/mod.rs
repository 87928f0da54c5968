//! An audit as one HTML page, with no script and nothing to fetch.

mod charts;
mod format;
pub(super) mod home;
mod map;

use std::sync::LazyLock;

use askama::Template;
use base64::{Engine, prelude::BASE64_STANDARD};
use sha2::{Digest, Sha256};

use crate::{audit::report::Audit, directory::Selection};

const STYLE: &str = include_str!("style.css");
/// The client of the peers that `nearpeer demo` makes up.
pub const DEMO_CLIENT: &str = "made-up demo peer";

/// The content security policy. A header adds `frame-ancestors`, which a `<meta>` cannot carry.
pub static POLICY: LazyLock<String> = LazyLock::new(|| {
    let hash = BASE64_STANDARD.encode(Sha256::digest(STYLE));
    format!("default-src 'none'; style-src 'sha256-{hash}'; base-uri 'none'; form-action 'none'")
});

/// What only a running cache can show.
pub struct Live {
    pub networks: Vec<String>,
    pub visitor: Visitor,
}

/// An answer without its addresses.
pub struct Visitor {
    neighbours: Vec<Offered>,
}

struct Offered {
    distance_km: Option<f64>,
    am: i8,
    remote: bool,
}

impl From<Selection<'_>> for Visitor {
    fn from(selection: Selection) -> Self {
        let neighbours = selection.neighbours.iter().map(|peer| Offered {
            distance_km: peer.distance_km.map(f64::from),
            am: peer.am.get(),
            remote: peer.remote,
        });
        Self { neighbours: neighbours.collect() }
    }
}

#[derive(Template)]
#[template(path = "page.html")]
struct Page<'a> {
    audit: &'a Audit,
    live: Option<&'a Live>,
    policy: &'a str,
    demo: bool,
    countries: usize,
    bubbles: Vec<map::Bubble>,
    bars: [charts::Bars; 4],
    periods: Vec<charts::Period>,
}

/// The dashboard, or without `live`, a report that stands alone as a file.
pub fn page(audit: &Audit, live: Option<&Live>) -> String {
    let page = Page {
        audit,
        live,
        policy: &POLICY,
        demo: audit.clients.iter().any(|count| count.client.as_deref() == Some(DEMO_CLIENT)),
        countries: audit.countries.iter().filter(|count| count.country.is_some()).count(),
        bubbles: map::bubbles(&audit.places),
        bars: charts::bars(audit),
        periods: charts::periods(audit),
    };
    page.to_string()
}

/// The one-file HTML audit.
pub fn report_page(audit: &Audit) -> String {
    page(audit, None)
}
