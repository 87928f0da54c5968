//! Which network a request means.

use nearpeer_wire::gwc::Request;

use crate::fronts::shared::incoming::Incoming;

/// The network named, or else `gnutella`, which programs of other networks never mean.
pub fn meant<'a>(request: &'a Request, http: &impl Incoming) -> &'a str {
    let named = request.network();
    let Some(vendor) = request.details().vendor else { return named };
    let home = match vendor.as_str() {
        "MUTE" if is_mutella(http) => return named,
        "MUTE" | "MMFC" => "mute",
        "FOXY" => "foxy",
        "ANTS" => "antsnet",
        _ => return named,
    };
    if named == "gnutella" { home } else { named }
}

/// Mutella, a Gnutella client, has the same vendor code as MUTE.
fn is_mutella(http: &impl Incoming) -> bool {
    let start = http.header("user-agent").and_then(|agent| agent.first_chunk::<7>());
    start.is_some_and(|start| start.eq_ignore_ascii_case(b"mutella"))
}
