//! The audit route: aggregates, and no addresses.

use actix_web::{HttpRequest, HttpResponse, web::Data};
use nearpeer_client::wire::api::Problem;
use nearpeer_rir::Region;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Front, json, params, problem::ApiError};

#[derive(Serialize, ToSchema)]
struct Audit {
    network: String,
    peers: usize,
    /// The regions that have a peer, largest first.
    regions: Vec<RegionCount>,
}

#[derive(Serialize, ToSchema)]
struct RegionCount {
    #[schema(value_type = String)]
    region: Region,
    peers: usize,
    ipv4: usize,
    ipv6: usize,
}

/// Counts a network's peers by region.
#[utoipa::path(
    get,
    path = "/v1/networks/{net}/audit",
    tag = "audit",
    params(("net" = String, Path, description = "The network's name", example = "gnutella")),
    responses(
        (status = 200, description = "Aggregates", body = Audit),
        (status = "4XX", description = "A bad request", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub async fn audit(request: HttpRequest, front: Data<Front>) -> Result<HttpResponse, ApiError> {
    let network = params::network(&request, &front.service.policy.networks)?;
    let state = front.service.state();
    let counts = Region::ALL.map(|region| {
        let [ipv4, ipv6] = state.directory.count(&network, region);
        RegionCount { region, peers: ipv4 + ipv6, ipv4, ipv6 }
    });
    let mut regions: Vec<_> = counts.into_iter().filter(|count| count.peers > 0).collect();
    regions.sort_by_key(|count| std::cmp::Reverse(count.peers));
    let peers = regions.iter().map(|count| count.peers).sum();
    Ok(json(&Audit { network: network.to_string(), peers, regions }))
}
