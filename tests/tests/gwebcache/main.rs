//! The GWebCache front, held to the rules by which deployed clients and caches read it.

mod caches;
mod clients;
mod listing;
mod protocol;

use nearpeer_tests::{Request, Response, Server};

const OWN_URL: &str = "http://gwc.example.org/";

// Public addresses, only ever sent in a header.
const BERLIN: &str = "141.20.1.3";
const MUNICH: &str = "129.187.10.15";
const TOKYO: &str = "133.11.0.1";
const SYDNEY: &str = "129.78.5.8";
const BERLIN_V6: &str = "2001:638:813::1";

fn cache(flags: &[&str]) -> Server {
    Server::behind_proxy(&[&["--public-url", OWN_URL], flags].concat())
}

/// The lines of the reply that `ip` gets to `/?query`.
#[track_caller]
fn ask(server: &Server, ip: &str, query: &str) -> Vec<String> {
    send(server.get(&format!("/?{query}")).forwarded_for(ip))
}

#[track_caller]
fn send(request: Request) -> Vec<String> {
    lines(&request.send())
}

/// Splits a reply, after checking what must hold for every one.
#[track_caller]
fn lines(response: &Response) -> Vec<String> {
    let Response { status, text, .. } = response;
    assert_eq!(*status, 200, "{text}");
    assert!(response.header("Content-Type").is_some_and(|kind| kind.starts_with("text/plain")));
    assert_eq!(response.header("Content-Length"), Some(&*text.len().to_string()));
    assert_eq!(response.header("Cache-Control"), Some("no-store"));
    assert_eq!(response.header("Transfer-Encoding").or(response.header("Content-Encoding")), None);
    assert!(text.is_empty() || text.ends_with("\r\n"), "{text:?}");
    let lines: Vec<String> = text.split_terminator("\r\n").map(str::to_owned).collect();
    assert!(lines.len() < 150);
    for line in &lines {
        assert!((1..1000).contains(&line.len()) && !line.contains(['\r', '\n']), "{line:?}");
    }
    lines
}

/// What follows `prefix` in each line that starts with it.
fn after<'a>(lines: &'a [String], prefix: &str) -> Vec<&'a str> {
    lines.iter().filter_map(|line| line.strip_prefix(prefix)).collect()
}

/// The first field of each line of one type, such as `H|`.
fn listed<'a>(lines: &'a [String], kind: &str) -> Vec<&'a str> {
    after(lines, kind).into_iter().filter_map(|rest| rest.split('|').next()).collect()
}

#[track_caller]
fn announce(server: &Server, ip: &str, net: &str) {
    let reply = ask(server, ip, &format!("update=1&net={net}&ip={ip}:6346"));
    assert_eq!(reply.last().map(String::as_str), Some("I|update|OK"), "{reply:?}");
}
