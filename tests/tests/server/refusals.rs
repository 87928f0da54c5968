//! A bad request gets a problem document that names the cause, and changes nothing.

use nearpeer_tests::{Request, Server, send_raw};

use crate::support::*;

/// Sends as a stored peer and as a newcomer: neither an update nor an insert may get through.
#[track_caller]
fn assert_refused(server: &Server, request: &Request, status: u16, cause: &str) {
    for caller in [BERLIN, MUNICH] {
        let reply = request.clone().forwarded_for(caller).send();
        assert_eq!(reply.status, status, "{cause}: {}", reply.text);
        assert_eq!(reply.header("Content-Type"), Some("application/problem+json"), "{reply:?}");
        let problem = reply.json();
        assert_eq!(problem["status"], status);
        assert!(text(&problem["detail"]).contains(cause), "no {cause:?} in {problem}");
    }
    let peers = server.peers(CAPE_TOWN, "");
    assert_eq!(ips(&peers), [BERLIN]);
    assert_eq!(peers[0]["metric"], 0.5);
}

const UPDATE: &str = r#"{"port": 6346, "metric": 1}"#;

#[test]
fn a_bad_body() {
    let server = server_with(&[BERLIN]);
    for (body, cause) in [
        (&b""[..], "JSON"),
        (br#"{"port": 6346, "metric": 1"#, "JSON"),
        (br#"{"port": 6346, "metric": 1} and more"#, "JSON"),
        (b"\xff\xfe\x00", "JSON"),
        (br#"{"metric": 1}"#, "port"),
        (br#"{"port": 0, "metric": 1}"#, "port"),
        (br#"{"port": 65536, "metric": 1}"#, "port"),
        (br#"{"port": "6346", "metric": 1}"#, "port"),
        (br#"{"port": 6346, "metric": 1.01}"#, "metric"),
        (br#"{"port": 6346, "metric": -0.1}"#, "metric"),
        (br#"{"port": 6346, "metric": 1e999}"#, "metric"),
        (br#"{"port": 6346, "metric": "high"}"#, "metric"),
        (br#"{"port": 6346, "metric": 1, "zone_radius": 200}"#, "zone_radius"),
        (br#"{"port": 6346, "metric": 1, "domain": 7}"#, "domain"),
    ] {
        assert_refused(&server, &server.request("POST", JOIN).json(body), 400, cause);
    }
}

#[test]
fn an_oversized_body() {
    let server = server_with(&[BERLIN]);
    let padded = format!("{UPDATE}{}", " ".repeat(50_000));
    assert_refused(&server, &server.request("POST", JOIN).json(padded.clone()), 413, "bytes");

    let chunked = format!(
        "POST {JOIN} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\
         X-Forwarded-For: {MUNICH}\r\nContent-Type: application/json\r\n\
         Transfer-Encoding: chunked\r\n\r\n{:x}\r\n{padded}\r\n0\r\n\r\n",
        padded.len()
    );
    assert_eq!(send_raw(server.addr(), chunked.as_bytes()).unwrap().status, 413);
    assert_eq!(listed(&server), set([BERLIN]));
}

#[test]
fn a_bad_query() {
    let server = server_with(&[BERLIN]);
    for query in
        ["count=many", "count=-1", "count=101", "remote=21", "port=0", "rank=best", "family=ipv5"]
    {
        let (name, _) = query.split_once('=').unwrap();
        assert_refused(&server, &server.get(&format!("{PEERS}?{query}")), 400, name);
        let join = server.request("POST", &format!("{JOIN}?{query}")).json(UPDATE);
        assert_refused(&server, &join, 400, name);
    }
}

#[test]
fn an_unknown_network() {
    let server = server_with(&[BERLIN]);
    for (method, route) in
        [("POST", "join"), ("GET", "peers"), ("GET", "audit"), ("DELETE", "peers/6346")]
    {
        let request = server.request(method, &format!("/v1/networks/kazaa/{route}"));
        let request = if method == "POST" { request.json(UPDATE) } else { request };
        assert_refused(&server, &request, 404, "network");
    }
}

#[test]
fn a_bad_port_to_leave() {
    let server = server_with(&[BERLIN]);
    // 71882 is 6346 in sixteen bits.
    for port in ["0", "71882", "all"] {
        assert_refused(&server, &server.request("DELETE", &format!("{PEERS}/{port}")), 400, "port");
    }
}

#[test]
fn a_wrong_route_or_method() {
    let server = server_with(&[BERLIN]);
    assert_refused(&server, &server.get("/v1/nothing"), 404, "/openapi.json");
    assert_refused(&server, &server.get(JOIN), 405, "POST");
}

#[test]
fn something_that_is_not_http() {
    let server = server_with(&[BERLIN]);
    let reply = send_raw(server.addr(), b"GNUTELLA CONNECT/0.6\r\n\r\n").unwrap();
    assert_eq!(reply.status, 400);
    assert_eq!(listed(&server), set([BERLIN]));
}
