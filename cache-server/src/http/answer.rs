//! Writes the JSON API's answer as serde would, with the peers by hand: they are most of its cost.

use actix_web::{
    HttpResponse,
    http::{
        StatusCode,
        header::{self, HeaderValue},
    },
};
use nearpeer_client::{
    Metric,
    wire::{
        api::{Answer, ListedPeer},
        gwc::push_addr,
    },
};
use serde::Serialize;

const BYTES_PER_PEER: usize = 160;

struct Json(Vec<u8>);

impl Json {
    fn raw(&mut self, text: &str) -> &mut Self {
        self.0.extend_from_slice(text.as_bytes());
        self
    }

    fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.raw(itoa::Buffer::new().format(number))
    }

    fn value(&mut self, value: &impl Serialize) -> &mut Self {
        // A vector takes every write, and these types have no map.
        let _ = serde_json::to_writer(&mut self.0, value);
        self
    }

    fn optional(&mut self, key: &str, value: &Option<impl Serialize>) -> &mut Self {
        match value {
            Some(value) => self.raw(key).value(value),
            None => self,
        }
    }

    fn metric(&mut self, metric: Metric) -> &mut Self {
        let [whole, fraction @ ..] =
            [10_000, 1000, 100, 10, 1].map(|unit| b'0' + (metric.steps() / unit % 10) as u8);
        let digits = fraction.iter().rposition(|digit| *digit != b'0').map_or(1, |last| last + 1);
        self.0.extend([whole, b'.'].iter().chain(&fraction[..digits]));
        self
    }

    fn peer(&mut self, peer: &ListedPeer) {
        push_addr(&mut self.raw("{\"addr\":\"").0, peer.addr);
        self.raw("\",\"metric\":").metric(peer.metric).raw(",\"am\":").number(peer.am.get());
        self.raw(",\"region\":\"").raw(peer.region.as_str());
        match peer.country {
            Some(country) => {
                self.raw("\",\"country\":\"").raw(country.as_str()).raw("\",\"distance_km\":")
            }
            None => self.raw("\",\"country\":null,\"distance_km\":"),
        };
        self.value(&peer.distance_km).raw(if peer.remote {
            ",\"remote\":true,\"age_s\":"
        } else {
            ",\"remote\":false,\"age_s\":"
        });
        self.number(peer.age_s)
            .optional(",\"domain\":", &peer.domain)
            .optional(",\"zone_radius\":", &peer.zone_radius)
            .raw("}");
    }
}

fn encode(answer: &Answer) -> Vec<u8> {
    let mut json = Json(Vec::with_capacity(512 + BYTES_PER_PEER * answer.peers.len()));
    json.raw("{\"you\":").value(&answer.you).raw(",\"stored\":").value(&answer.stored);
    json.optional(",\"reason\":", &answer.reason)
        .raw(",\"ttl_s\":")
        .number(answer.ttl_s)
        .raw(",\"peers\":[");
    for (index, peer) in answer.peers.iter().enumerate() {
        json.raw(if index == 0 { "" } else { "," }).peer(peer);
    }
    json.raw("],\"caches\":").value(&answer.caches).raw("}");
    json.0
}

pub fn respond(answer: &Answer) -> HttpResponse {
    let mut response =
        HttpResponse::with_body(StatusCode::OK, encode(answer)).map_into_boxed_body();
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, const { HeaderValue::from_static("application/json") });
    headers.insert(header::CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    response
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn it_writes_what_serde_writes() {
        let peer = |steps: u16| {
            let even = steps.is_multiple_of(2);
            json!({
                "addr": if even { "8.8.8.8:1" } else { "[2a01::1]:65535" }, "metric": Metric::from_steps(steps),
                "am": i32::from(steps % 5) - 1, "region": "arin", "country": even.then_some("US"), "remote": even,
                "distance_km": even.then_some(steps), "age_s": steps, "zone_radius": even.then_some(3),
                "domain": even.then(|| json!({"group": steps, "super_node": "ab".repeat(16)})),
            })
        };
        for (reason, peers) in [(Some("\"why\""), vec![]), (None, (0..=10_000).map(peer).collect())]
        {
            let you = json!({"ip": "::1", "region": "private", "country": null});
            let answer = json!({"you": you, "stored": true, "reason": reason, "ttl_s": 7, "peers": peers, "caches": [{"url": "http://a.example/"}]});
            let answer = serde_json::from_value(answer).unwrap();
            assert_eq!(encode(&answer), serde_json::to_vec(&answer).unwrap());
        }
    }
}
