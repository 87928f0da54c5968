//! What an operator sees of a running server.

use std::net::SocketAddr;

use nearpeer_tests::{Request, Server, eventually};
use serde_json::Value;

use crate::support::*;

#[test]
fn it_starts_with_no_set_up_and_is_healthy() {
    let server = Server::launch(Server::program(&[])).unwrap();
    assert!(server.folder().join("nearpeer.db").is_file());
    assert_eq!(["/healthz", "/readyz"].map(|path| server.get(path).send().status), [200, 200]);
}

#[test]
fn every_listen_address_serves_the_same_peers() {
    let server = Server::behind_proxy(&["--listen", "127.0.0.2:0"]);
    store(&server, [BERLIN]);
    eventually("both addresses are announced", || server.stdout().matches('\n').count() >= 2);
    let stdout = server.stdout();
    let second = stdout.lines().nth(1).unwrap().strip_prefix("listening on http://").unwrap();
    let second: SocketAddr = second.parse().unwrap();
    assert_ne!(second.ip(), server.addr().ip());
    let audit = Request::new(second, "GET", "/v1/networks/gnutella/audit").send().ok_json();
    assert_eq!(audit["peers"], 1);
}

#[test]
fn the_default_log_holds_no_peer_address() {
    let mut server = server_with(&[BERLIN, MUNICH_V6]);
    server.request("POST", JOIN).json("{").forwarded_for(BERLIN).send();
    let outcome = server.terminate();
    assert_eq!(outcome.code, Some(0), "{outcome:?}");
    let output = outcome.stdout + &outcome.stderr;
    assert!(!output.contains(BERLIN) && !output.contains(MUNICH_V6), "{output}");
}

fn references(value: &Value) -> Vec<&str> {
    match value {
        Value::Object(fields) => {
            let own = fields.get("$ref").map(text);
            fields.values().flat_map(references).chain(own).collect()
        }
        Value::Array(items) => items.iter().flat_map(references).collect(),
        _ => Vec::new(),
    }
}

#[test]
fn the_openapi_document_describes_the_routes_and_their_answers() {
    let server = server_with(&[BERLIN]);
    let document = server.get("/openapi.json").send().ok_json();
    assert!(text(&document["openapi"]).starts_with("3."));
    for (method, route) in
        [("post", "join"), ("get", "peers"), ("delete", "peers/{port}"), ("get", "audit")]
    {
        let operation = &document["paths"][format!("/v1/networks/{{net}}/{route}")][method];
        assert!(operation["responses"].is_object(), "{method} {route} is missing");
    }
    for reference in references(&document) {
        assert!(document.pointer(&reference[1..]).is_some(), "{reference} leads nowhere");
    }

    let answer = server.join(MUNICH, PORT, 0.0);
    for (schema, value) in
        [("Answer", &answer), ("You", &answer["you"]), ("ListedPeer", &answer["peers"][0])]
    {
        let described = &document["components"]["schemas"][schema];
        for field in value.as_object().unwrap().keys() {
            assert!(described["properties"].get(field).is_some(), "{schema} lacks {field}");
        }
        for field in described["required"].as_array().unwrap() {
            assert!(value.get(text(field)).is_some(), "{value} lacks {field}");
        }
    }
}

#[test]
fn answers_list_the_operators_caches_and_our_own_url() {
    let urls = ["http://gwc.example.org/", "http://near.example.org/"];
    let server = Server::start(&["--cache", urls[0], "--public-url", urls[1]]);
    let answer = server.get(PEERS).send().ok_json();
    let caches = answer["caches"].as_array().unwrap();
    assert_eq!(caches.iter().map(|cache| text(&cache["url"])).collect::<Vec<_>>(), urls);
}

#[test]
fn a_registry_file_outranks_the_embedded_table() {
    let file = "2|lacnic|20990101|1|19870101|20990101|-0300\n\
                lacnic|BR|ipv4|130.149.0.0|65536|20990101|allocated\n";
    let flags = ["--rir-file", "delegated", "--trusted-proxy", "127.0.0.1/32"];
    let server = Server::launch(Server::program(&flags).file("delegated", file)).unwrap();
    assert_eq!(server.join(BERLIN, PORT, 0.5)["you"]["region"], "lacnic");
}

#[test]
fn metrics_count_requests_and_peers_without_strangers_labels() {
    let server = Server::behind_proxy(&["--network", "*"]);
    let join = server.get("/?net=madeup&update=1&ip=193.99.144.80:6346&client=TEST");
    assert_eq!(join.forwarded_for("193.99.144.80").send().status, 200);
    assert_eq!(server.get("/v1/nothing").send().status, 404);
    let text = server.get("/metrics").send().text;
    let value = |series: &str| -> f64 {
        let value = text.lines().find_map(|line| line.strip_prefix(series));
        value.unwrap_or_else(|| panic!("no {series} in {text}")).trim().parse().unwrap()
    };
    for series in [
        r#"nearpeer_requests_total{front="gwc",outcome="ok"}"#,
        r#"nearpeer_requests_total{front="api",outcome="rejected"}"#,
        r#"nearpeer_commit_lag_seconds_bucket{le="+Inf"}"#,
        "nearpeer_database_up",
    ] {
        assert_eq!(value(series), 1.0, "{series}");
    }
    let open = text.lines().filter(|line| line.starts_with(r#"nearpeer_peers{network="*""#));
    assert_eq!(open.filter(|line| line.ends_with(" 1")).count(), 1, "{text}");
    assert!(value("nearpeer_address_data_age_seconds") >= 0.0);
    assert!(!text.contains("madeup") && !text.contains("193.99"), "{text}");
}
