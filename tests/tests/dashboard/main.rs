//! The dashboard, as text and in headless Chromium.

mod asking;
mod browser;
mod content;

use nearpeer_tests::{Request, Server};
use serde_json::json;

const LONDON: &str = "81.2.69.142";
const MONTREAL: &str = "24.48.7.9";
const GERMANY_V6: &str = "2a01:4f8:1:2::3";

fn filled() -> Server {
    let server = Server::behind_proxy(&["--network", "empty", "--network", "full"]);
    for ip in [LONDON, MONTREAL, GERMANY_V6] {
        let body = json!({"port": 6346, "metric": 0.5, "client": "<script>alert(1)</script>"});
        Request::join(server.addr(), "full", &body).forwarded_for(ip).send().ok_json();
    }
    server
}

fn between<'a>(page: &'a str, start: &str, end: &str) -> &'a str {
    let (_, rest) = page.split_once(start).unwrap_or_else(|| panic!("the page has no {start}"));
    rest.split_once(end).unwrap_or_else(|| panic!("no {end} follows {start}")).0
}
