//! What a browser sees at `/`.

use actix_web::HttpResponse;
use nearpeer_rir::Region;

use super::Front;

pub fn page(front: &Front) -> HttpResponse {
    let mut text = format!("nearpeer {}\n\n", env!("CARGO_PKG_VERSION"));
    let state = front.service.state();
    for network in &front.service.policy.networks.named {
        let peers: usize =
            Region::ALL.iter().flat_map(|r| state.directory.count(network, *r)).sum();
        text += &format!("{network}: {peers} peers, by region at /v1/networks/{network}/audit\n");
    }
    text +=
        "\nThe API is described at /openapi.json. IP Geolocation by DB-IP (https://db-ip.com).\n";
    HttpResponse::Ok().content_type("text/plain; charset=utf-8").body(text)
}
