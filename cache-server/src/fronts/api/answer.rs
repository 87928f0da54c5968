//! Writes the JSON API's answer as serde would, with the peers by hand: they are most of its cost.

use actix_web::{HttpResponse, http::header::HeaderValue};
use nearpeer_wire::{
    Metric,
    api::{Answer, ListedPeer, MAX_ANSWER_BYTES},
    line::Line,
};
use serde::Serialize;

use crate::fronts::shared::uncached;

const BYTES_PER_PEER: usize = 160;

struct Json(Vec<u8>);

impl Json {
    fn raw(&mut self, text: &str) -> &mut Self {
        self.0.extend_from_slice(text.as_bytes());
        self
    }

    fn value(&mut self, value: &impl Serialize) -> &mut Self {
        // A vector takes every write, and these types have no map.
        let _ = serde_json::to_writer(&mut self.0, value);
        self
    }

    #[inline]
    fn optional(&mut self, key: &str, value: &Option<impl Serialize>) -> &mut Self {
        match value {
            Some(value) => self.raw(key).value(value),
            None => self,
        }
    }

    fn peer(&mut self, peer: &ListedPeer, line: &mut Line) {
        line.text("{\"addr\":\"").addr(&peer.addr).text("\",\"metric\":");
        metric(peer.metric, line).text(",\"am\":");
        match u8::try_from(peer.am.get()) {
            Ok(am) => line.first(1, &[b'0' + am]),
            Err(_) => line.text("-1"),
        };
        line.text(",\"region\":\"").text(peer.region.as_str());
        match peer.country {
            Some(country) => {
                line.text("\",\"country\":\"").text(country.as_str()).text("\",\"distance_km\":")
            }
            None => line.text("\",\"country\":null,\"distance_km\":"),
        };
        match peer.distance_km {
            Some(km) => line.number(km),
            None => line.text("null"),
        };
        match peer.remote {
            true => line.text(",\"remote\":true,\"age_s\":"),
            false => line.text(",\"remote\":false,\"age_s\":"),
        };
        line.number(peer.age_s).move_to(&mut self.0);
        self.optional(",\"domain\":", &peer.domain)
            .optional(",\"zone_radius\":", &peer.zone_radius)
            .optional(",\"data\":", &peer.data)
            .raw("}");
    }
}

fn metric(metric: Metric, line: &mut Line) -> &mut Line {
    let digit = |unit: u16| b'0' + (metric.steps() / unit % 10) as u8;
    let text = [digit(10_000), b'.', digit(1000), digit(100), digit(10), digit(1)];
    let zeros = text[3..].iter().rev().take_while(|digit| **digit == b'0').count();
    line.first((text.len() - zeros) as u8, &text)
}

fn encode(answer: &Answer) -> Vec<u8> {
    let mut json = Json(Vec::with_capacity(512 + BYTES_PER_PEER * answer.peers.len()));
    json.raw("{\"you\":").value(&answer.you).raw(",\"stored\":").value(&answer.stored);
    json.optional(",\"reason\":", &answer.reason)
        .optional(",\"data_bytes\":", &answer.data_bytes)
        .raw(",\"ttl_s\":")
        .value(&answer.ttl_s)
        .raw(",\"peers\":[");
    let mut line = Line::default();
    for (index, peer) in answer.peers.iter().enumerate() {
        if index > 0 {
            json.raw(",");
        }
        json.peer(peer, &mut line);
    }
    json.raw("],\"caches\":").value(&answer.caches);
    json.optional(",\"ticket\":", &answer.ticket).raw("}");
    json.0
}

/// Data that is mostly escapes takes up to six times its length. If that makes the answer too long,
/// the peers with the longest data are left out, so that they cannot crowd out the others.
fn encode_within_limit(mut answer: Answer) -> Vec<u8> {
    let whole = encode(&answer);
    if whole.len() <= MAX_ANSWER_BYTES {
        return whole;
    }
    // Among equals the farthest go first, but remote peers last.
    let ranked = answer
        .peers
        .iter()
        .enumerate()
        .map(|(index, peer)| (json_len(&peer.data), !peer.remote, index));
    let mut ranked: Vec<_> = ranked.collect();
    ranked.sort_unstable();
    let mut len = whole.len();
    while len > MAX_ANSWER_BYTES
        && let Some((_, _, index)) = ranked.pop()
    {
        len -= json_len(&answer.peers[index]);
    }
    let mut kept: Vec<_> = ranked.into_iter().map(|(_, _, index)| index).collect();
    kept.sort_unstable();
    answer.peers = kept.into_iter().map(|index| answer.peers[index].clone()).collect();
    encode(&answer)
}

fn json_len(value: &impl Serialize) -> usize {
    Json(Vec::new()).value(value).0.len()
}

pub fn respond(answer: Answer) -> HttpResponse {
    uncached(const { HeaderValue::from_static("application/json") }, encode_within_limit(answer))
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
                "data": even.then_some("\"é\0\n"),
                "domain": even.then(|| json!({"group": steps, "super_node": "ab".repeat(16)})),
            })
        };
        for (reason, peers) in [(Some("\"why\""), vec![]), (None, (0..=10_000).map(peer).collect())]
        {
            let you = json!({"ip": "::1", "region": "private", "country": null});
            let answer = json!({"you": you, "stored": true, "reason": reason, "data_bytes": reason.map(str::len), "ticket": reason, "ttl_s": 7, "peers": peers, "caches": [{"url": "http://a.example/"}]});
            let answer = serde_json::from_value(answer).unwrap();
            assert_eq!(encode(&answer), serde_json::to_vec(&answer).unwrap());
        }
    }
}
