//! CORS, and writes from other sites. `../examples/web.rs` tries both with a real browser.

use nearpeer_tests::{Request, Response, Server};
use serde_json::json;

use crate::support::*;

type Headers<'a> = &'a [(&'a str, &'a str)];

const APP: &str = "https://app.example.org";
const OTHER: &str = "https://other.example";
const ALLOW_ORIGIN: &str = "Access-Control-Allow-Origin";
const TOKEN: &str = "Bearer secret";
const CHROMIUM: &str = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) \
                        Chrome/156.0.0.0 Safari/537.36";

fn allowing(origin: &str) -> Server {
    Server::behind_proxy(&["--allow-origin", origin, "--admin-token", "secret"])
}

fn send(mut request: Request, headers: Headers) -> Response {
    for (name, value) in headers {
        request = request.header(name, value);
    }
    request.send()
}

fn preflight(server: &Server, path: &str, origin: &str) -> Request {
    let request = server.request("OPTIONS", path).header("Origin", origin);
    request.header("Access-Control-Request-Method", "POST")
}

fn updates(server: &Server) -> [Request; 4] {
    [
        server.get(&format!("/?update=1&ip={MUNICH}:1")),
        server.get(&format!("/gwc.php?ip={MUNICH}:2")),
        server.request("HEAD", &format!("/?get=1&ip1={MUNICH}:3")),
        server.get("/?url=http://cache.example.org/"),
    ]
    .map(|request| request.forwarded_for(MUNICH))
}

/// Every write that needs no token.
fn writes(server: &Server) -> Vec<Request> {
    let mut writes = updates(server).to_vec();
    writes.push(server.request("POST", JOIN).body(r#"{"port": 4}"#).forwarded_for(MUNICH));
    writes.push(server.request("DELETE", &format!("{PEERS}/{PORT}")).forwarded_for(BERLIN));
    writes
}

fn admin_list(server: &Server, what: &str) -> serde_json::Value {
    let path = format!("/v1/admin/networks/gnutella/{what}");
    server.get(&path).header("Authorization", TOKEN).send().ok_json()[what].take()
}

#[track_caller]
fn assert_refused(response: &Response) {
    assert_eq!((response.status, response.header(ALLOW_ORIGIN)), (403, None), "{response:?}");
    let is_head = response.text.is_empty();
    assert!(is_head || response.text.contains("--allow-origin"), "{response:?}");
}

#[test]
fn an_allowed_page_passes_the_preflight_and_reads_answers_and_errors() {
    let flags = ["--allow-origin", "HTTPS://App.Example.org:443/", "--rate-limit", "3"];
    let server = Server::start(&flags);
    let asked = preflight(&server, JOIN, APP);
    let granted = asked.clone().header("Access-Control-Request-Private-Network", "true").send();
    for (name, value) in [
        ("Access-Control-Allow-Methods", "GET, HEAD, POST, DELETE"),
        ("Access-Control-Allow-Headers", "Content-Type"),
        ("Access-Control-Allow-Private-Network", "true"),
        ("Access-Control-Max-Age", "7200"),
    ] {
        assert_eq!(granted.header(name), Some(value), "{granted:?}");
    }

    let assert_readable = |response: Response, status| {
        assert_eq!((response.status, response.header(ALLOW_ORIGIN)), (status, Some(APP)));
        assert_eq!(response.header("Vary"), Some("Origin"));
        assert_eq!(response.header("Access-Control-Expose-Headers"), Some("Retry-After"));
        assert_eq!(response.header("Access-Control-Allow-Credentials"), None);
    };
    let from_app = |request| send(request, &[("Origin", APP), ("Sec-Fetch-Site", "cross-site")]);
    assert_readable(from_app(joining(&server, "gnutella")), 200);
    assert_readable(from_app(joining(&server, "unknown")), 404);
    assert_readable(from_app(server.request("DELETE", &format!("{PEERS}/1"))), 204);
    assert_readable(from_app(server.get(JOIN)), 405);
    let mut answers = (0..100).map(|_| from_app(server.get(PEERS)));
    assert_readable(answers.find(|answer| answer.status != 200).expect("a limit"), 429);
    assert_readable(asked.send(), 204);
}

#[test]
fn other_pages_read_nothing() {
    let server = allowing(APP);
    let near_misses = ["http://app.example.org", "https://app.example.org:8443"];
    for origin in
        [OTHER, "null", "https://app.example.org.other.example"].iter().chain(&near_misses)
    {
        assert_refused(&preflight(&server, JOIN, origin).send());
        let list = server.get(PEERS).header("Origin", origin).send();
        assert_eq!((list.header(ALLOW_ORIGIN), list.header("Vary")), (None, Some("Origin")));
    }
}

#[test]
fn a_star_opens_the_api_to_every_page_but_not_the_admin_routes_or_metrics() {
    let server = allowing("*");
    for origin in [OTHER, "null"] {
        let joined = joining(&server, "gnutella").forwarded_for(MUNICH).header("Origin", origin);
        let joined = joined.send();
        assert_eq!(joined.header(ALLOW_ORIGIN), Some("*"));
        assert_eq!(joined.ok_json()["stored"], true);
    }
    let with_token = [("Origin", OTHER), ("Authorization", TOKEN)];
    for path in ["/metrics", "/v1/admin/bans", "/v1/%61dmin/bans", "/", "/?get=1"] {
        assert_eq!(preflight(&server, path, OTHER).send().header(ALLOW_ORIGIN), None, "{path}");
        let read = send(server.get(path), &with_token);
        assert_eq!((read.status, read.header(ALLOW_ORIGIN)), (200, None), "{path}");
    }
    assert_refused(&send(server.request("PUT", &format!("/v1/admin/bans/{MUNICH}")), &with_token));
    assert_refused(&send(server.request("POST", "/v1/admin/reload"), &with_token));
    assert_eq!(listed(&server), set([MUNICH]));
}

#[test]
fn a_write_from_another_site_changes_nothing_and_is_counted() {
    let marks: [Headers; 8] = [
        &[("Origin", OTHER)],
        &[("Origin", "null")],
        &[("Origin", OTHER), ("Referer", APP)],
        &[("Referer", "https://other.example/page?https://app.example.org")],
        &[("Sec-Fetch-Site", "cross-site")],
        &[("Sec-Fetch-Site", "none"), ("Origin", OTHER)],
        &[("Sec-Fetch-Site", "same-site"), ("Host", "other.example"), ("Origin", OTHER)],
        &[("Host", "gwc.example.org"), ("Origin", "http://gwc.example.org:8000")],
    ];
    let marks_of_a_get: [Headers; 2] = [
        &[("Accept", "image/avif,image/webp,image/*,*/*;q=0.8")],
        &[("Accept", "*/*"), ("User-Agent", CHROMIUM), ("Accept-Language", "")],
    ];
    for server in [Server::behind_proxy(&["--admin-token", "secret"]), allowing(APP)] {
        store(&server, [BERLIN]);
        let mut refused = 0;
        for (marks, requests) in
            [(&marks[..], writes(&server)), (&marks_of_a_get[..], updates(&server).to_vec())]
        {
            for headers in marks {
                for request in &requests {
                    assert_refused(&send(request.clone(), headers));
                    refused += 1;
                }
                assert!(send(server.get("/?get=1"), headers).text.contains(BERLIN), "a read");
            }
        }
        assert_eq!(listed(&server), set([BERLIN]));
        assert_eq!(admin_list(&server, "caches"), json!([]));
        let metrics = server.get("/metrics").send().text;
        let line = format!("\nnearpeer_cross_site_refusals_total {refused}\n");
        assert!(metrics.contains(&line), "{metrics}");
    }
}

#[test]
fn programs_and_own_and_allowed_pages_can_write() {
    let senders: [Headers; 13] = [
        // The defaults of Java, Delphi's Indy, Qt, Visual Basic and Node.js.
        &[("Accept", "text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2")],
        &[("Accept", "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8")],
        &[("User-Agent", "Mozilla/5.0"), ("Accept-Language", "en-US,*")],
        &[("Accept", "image/gif, image/x-xbitmap, image/jpeg, image/pjpeg, */*")],
        &[("Sec-Fetch-Mode", "cors"), ("Accept-Language", "*")],
        // A program that borrows a browser's name.
        &[("User-Agent", CHROMIUM), ("Referer", "")],
        // The address bar.
        &[("Sec-Fetch-Site", "none"), ("User-Agent", CHROMIUM), ("Accept-Language", "en")],
        // The cache's own origin, behind proxies that keep or replace `Host`.
        &[("Host", "Alias.example:80"), ("Origin", "http://alias.example")],
        &[("Host", "[::1]:8000"), ("Referer", "http://[::1]:8000/page")],
        &[("X-Forwarded-Host", "alias.example"), ("Origin", "http://alias.example")],
        &[("Sec-Fetch-Site", "same-origin"), ("Origin", "https://alias.example")],
        &[("Origin", "http://gwc.example.org:8000")],
        &[("Sec-Fetch-Site", "cross-site"), ("Referer", "https://app.example.org/page")],
    ];
    let public_url = "--public-url=http://gwc.example.org:8000/gwc/";
    let server = Server::behind_proxy(&["--allow-origin", APP, "--admin-token=secret", public_url]);
    for headers in senders {
        for request in writes(&server) {
            let response = send(request, headers);
            assert!(response.status < 300, "{headers:?}: {response:?}");
        }
    }
    assert_eq!(admin_list(&server, "peers").as_array().map(Vec::len), Some(4));
    assert_eq!(admin_list(&server, "caches").as_array().map(Vec::len), Some(1));
}

#[test]
fn origins_come_from_a_variable_or_the_file_and_a_bad_one_stops_the_start() {
    let variable = Server::program(&[]).env("NEARPEER_ALLOW_ORIGIN", &format!("{OTHER}, {APP}/"));
    let file = Server::program(&["--config", "a.toml"]);
    let file = file.file("a.toml", format!("allow-origin = ['{OTHER}', '{APP}']"));
    for program in [variable, file] {
        let server = Server::launch(program).expect("start the server");
        for origin in [OTHER, APP] {
            assert_eq!(preflight(&server, JOIN, origin).send().header(ALLOW_ORIGIN), Some(origin));
        }
    }
    let outcome = Server::program(&["--allow-origin", "app.example.org"]).run();
    assert_eq!(outcome.code, Some(2));
    assert!(outcome.stderr.contains("the scheme is missing"), "{outcome:?}");
}
