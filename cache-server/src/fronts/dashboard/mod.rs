//! An audit as one HTML page, with nothing to fetch.
//!
//! [`page`] needs only an [`Audit`], so it shows any population of peers. `home` adds what only a
//! running cache has, as a [`Live`].

mod answer;
mod asker;
mod bars;
mod changes;
mod close_up;
mod format;
mod history;
pub(super) mod home;
mod labels;
mod map;
mod projection;

use std::sync::LazyLock;

use askama::Template;
use base64::{Engine, prelude::BASE64_STANDARD};
use nearpeer_rir::Region;
use sha2::{Digest, Sha256};

use crate::audit::report::{Audit, KnownCache};

const STYLE: &str = include_str!("style.css");
const SCRIPT: &str = include_str!("live.js");
/// The client of the peers that `nearpeer demo` makes up.
pub const DEMO_CLIENT: &str = "made-up demo peer";

/// The content security policy of a report, which has no script and no form.
static REPORT_POLICY: LazyLock<String> = LazyLock::new(|| policy("form-action 'none'"));
/// That of the dashboard. A header adds `frame-ancestors`, which a `<meta>` cannot carry.
static LIVE_POLICY: LazyLock<String> = LazyLock::new(|| {
    policy(&format!("script-src {}; connect-src 'self'; form-action 'self'", hash(SCRIPT)))
});

fn policy(rest: &str) -> String {
    format!("default-src 'none'; style-src {}; base-uri 'none'; {rest}", hash(STYLE))
}

fn hash(source: &str) -> String {
    // Browsers hash the text with its line ends made uniform.
    format!("'sha256-{}'", BASE64_STANDARD.encode(Sha256::digest(source.replace("\r\n", "\n"))))
}

/// What only a running cache can show.
pub struct Live {
    /// The names that `?show=` takes.
    networks: Vec<String>,
    /// Where the same audit is served as JSON.
    json_path: String,
    /// Absent where no peer has a place.
    ask: Option<Ask>,
}

/// The visitor's question, and what came of it.
struct Ask {
    typed: String,
    /// Says how the asker's place was chosen.
    remark: &'static str,
    problem: Option<String>,
    answer: Option<answer::Answer>,
}

#[derive(Template)]
#[template(path = "page.html")]
struct Page<'a> {
    audit: &'a Audit,
    live: Option<&'a Live>,
    policy: &'a str,
    demo: bool,
    headline: Vec<(&'static str, u64)>,
    world: map::Map,
    whereabouts: Vec<bars::Bars>,
    traits: Vec<bars::Bars>,
    periods: Vec<history::Period>,
    caches: Vec<&'a KnownCache>,
    has_samples: bool,
    /// The longest mean distance, which sets the scale of the others.
    farthest_km: u64,
    needs_sites: bool,
    needs_providers: bool,
}

/// The dashboard, or without `live`, a report that stands alone as a file.
pub fn page(audit: &Audit, live: Option<&Live>) -> String {
    let served = &audit.served.regions;
    let distances = served.iter().flat_map(|row| [row.given.distance_km, row.random.distance_km]);
    let private = audit.regions.iter().find(|count| count.region == Region::Private);
    let private = private.map_or(0, |count| count.peers);
    let placed = audit.places.iter().map(|place| place.peers).fold(0, u64::saturating_add);
    // A cache always lists itself, which alone says nothing.
    let own_only =
        audit.history.is_some() && matches!(&audit.caches[..], [own] if own.region.is_none());
    let page = Page {
        audit,
        live,
        policy: if live.is_some() { &LIVE_POLICY } else { &REPORT_POLICY },
        demo: audit.clients.iter().any(|count| count.client.as_deref() == Some(DEMO_CLIENT)),
        headline: headline(audit),
        world: map::Map::new(&audit.places),
        whereabouts: bars::whereabouts(audit),
        traits: bars::traits(audit),
        periods: history::periods(audit),
        caches: audit.caches.iter().filter(|_| !own_only).collect(),
        has_samples: served.iter().any(|row| row.given.am.is_some()),
        farthest_km: distances.flatten().fold(0.0, f64::max).round() as u64,
        // A few stray private addresses in a public network need no hint.
        needs_sites: private > audit.peers / 10 && placed <= audit.peers.saturating_sub(private),
        needs_providers: audit.provider_totals.is_none() && audit.peers > private,
    };
    page.to_string()
}

/// The one-file HTML audit.
pub fn report_page(audit: &Audit) -> String {
    page(audit, None)
}

fn headline(audit: &Audit) -> Vec<(&'static str, u64)> {
    let countries = audit.countries.iter().filter(|count| count.country.is_some()).count();
    let figures = [
        ("Peers", audit.peers),
        ("IPv4", if audit.ipv6 > 0 { audit.ipv4 } else { 0 }),
        ("IPv6", audit.ipv6),
        ("Countries", countries as u64),
        ("Providers", audit.provider_totals.as_ref().map_or(0, |totals| totals.count)),
    ];
    figures.into_iter().filter(|(_, count)| *count > 0).collect()
}
