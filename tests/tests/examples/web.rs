//! The example page, and a page that is not allowed, in headless Chromium.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
    process::Command,
    thread,
};

use nearpeer_tests::{Server, eventually};
use tempfile::TempDir;

use crate::support::{cache, example, isolated, join, peers, skip, succeeds, url};

/// Each test has a network of its own, so a fixed port is free.
const SITE: &str = "http://site.test:8000";

/// Every way for a page to write without a preflight. `PORT` differs for each.
const WRITES: [&str; 9] = [
    r#"<script>fetch("JOIN", {method: "POST", body: '{"port": PORT}'})</script>"#,
    r#"<script>fetch("JOIN", {method: "POST", mode: "no-cors", body: '{"port": PORT}'})</script>"#,
    r#"<script>navigator.sendBeacon("JOIN", '{"port": PORT}')</script>"#,
    r#"<iframe name="framePORT"></iframe>
       <form id="formPORT" action="JOIN" method="post" enctype="text/plain" target="framePORT">
       <input name='{"port": PORT, "rest": "' value='"}'></form><script>formPORT.submit()</script>"#,
    r#"<img src="CACHE/?update=1&ip=127.0.0.1:PORT">"#,
    r#"<img src="CACHE/gwc.php?ip=127.0.0.1:PORT">"#,
    r#"<script src="CACHE/?ip=127.0.0.1:PORT"></script>"#,
    r#"<iframe src="CACHE/?ip=127.0.0.1:PORT"></iframe>"#,
    r#"<script>fetch("CACHE/?ip=127.0.0.1:PORT",
       {mode: "no-cors", headers: {"Accept": "", "Accept-Language": ""}})</script>"#,
];

fn in_chromium(test: impl FnOnce()) {
    if !succeeds(Command::new("chromium").arg("--version")) {
        return skip("chromium is not on PATH");
    }
    isolated(test);
}

/// Serves these paths and their contents as `SITE`.
fn serve(files: Vec<(String, String)>) {
    let listener = TcpListener::bind("127.0.0.1:8000").expect("listen");
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let files = files.clone();
            // Browsers open connections on which they send nothing.
            thread::spawn(move || answer(&stream, &files));
        }
    });
}

fn answer(mut stream: &TcpStream, files: &[(String, String)]) {
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(path) = head.first().and_then(|line| line.split([' ', '?']).nth(1)) else { return };
    let body = files.iter().find(|(name, _)| name == path).map_or("", |(_, body)| body);
    let kind = if path.ends_with(".js") { "text/javascript" } else { "text/html" };
    let _ = write!(stream, "HTTP/1.0 200 OK\r\nContent-Type: {kind}\r\n\r\n{body}");
}

/// The page's DOM, once its requests have ended.
fn browse(url: &str) -> String {
    let profile = TempDir::new().expect("create a temporary folder");
    let output = Command::new("timeout")
        .args(["60", "chromium", "--headless", "--disable-gpu", "--no-first-run"])
        .args(["--disable-background-networking", "--disable-component-update"])
        // In the namespace we are root, for whom Chromium has no sandbox.
        .args(["--no-sandbox", "--no-proxy-server"])
        .arg("--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        .args(["--virtual-time-budget=10000", "--dump-dom"])
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .arg(url)
        .output()
        .expect("start chromium");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}

#[test]
fn the_page_joins_and_lists_its_neighbours_as_text_if_its_origin_is_allowed() {
    in_chromium(|| {
        let read = |name| fs::read_to_string(example("web").join(name)).expect("read the page");
        serve(vec![("/".into(), read("index.html")), ("/join.js".into(), read("join.js"))]);
        let cache = cache(&["--allow-origin", SITE]);
        join(&cache, 1, "<b>key</b>");

        let page = browse(&format!("http://other.test:8000/?cache={}", url(&cache)));
        assert!(page.contains("--allow-origin http://other.test:8000"), "{page}");
        assert_eq!(peers(&cache).len(), 1);

        let page = browse(&format!("{SITE}/?cache={}", url(&cache)));
        assert!(page.contains("Joined.\n127.0.0.1:1 \"&lt;b&gt;key&lt;/b&gt;\""), "{page}");
        assert!(peers(&cache).iter().any(|peer| peer["data"] == "a web page"));
    });
}

#[test]
fn an_allowed_page_passes_preflights_and_reads_errors_but_not_the_admin_routes() {
    in_chromium(|| {
        let cache = cache(&["--allow-origin", SITE, "--admin-token", "secret"]);
        let page = r#"<body><script type="module">
            const call = (path, init) => fetch("CACHE" + path, init).then(r => r.status, () => "hidden");
            const json = body => ({method: "POST", headers: {"Content-Type": "application/json"}, body});
            document.body.textContent = [
                await call("/v1/networks/demo/join", json('{"port": 1}')),
                await call("/v1/networks/demo/join", json('{}')),
                await call("/v1/networks/demo/peers/1", {method: "DELETE"}),
                await call("/v1/networks/demo/peers", {credentials: "include"}),
                await call("/v1/admin/bans", {headers: {Authorization: "Bearer secret"}}),
                await call("/metrics"),
            ].join(" ")</script>"#;
        serve(vec![("/".into(), page.replace("CACHE", &url(&cache)))]);
        let page = browse(SITE);
        assert!(page.contains("200 400 204 hidden hidden hidden"), "{page}");
    });
}

/// A page that tries every write. Browsers send `Sec-Fetch-Site` to 127.0.0.1, and not to a name.
fn writing_page(cache: &Server, referrer_policy: &str, first_port: usize) -> String {
    let mut page = format!(r#"<meta name="referrer" content="{referrer_policy}"><body>"#);
    let mut port = first_port;
    for host in ["127.0.0.1", "cache.test"] {
        for write in WRITES {
            page += &write
                .replace("JOIN", "CACHE/v1/networks/gnutella/join")
                .replace("CACHE", &format!("http://{host}:{}", cache.addr().port()))
                .replace("PORT", &port.to_string());
            port += 1;
        }
    }
    page
}

#[test]
fn a_page_of_another_origin_cannot_list_its_visitor() {
    in_chromium(|| {
        let guarded = cache(&["--network=gnutella", "--allow-origin", "http://app.test:8000"]);
        // The same pages against a cache that allows them show that each write would have worked.
        let open = cache(&["--network=gnutella", "--allow-origin", "*"]);
        let mut files = Vec::new();
        let mut frames = String::new();
        for cache in [&guarded, &open] {
            for (policy, first_port) in [("origin", 100), ("no-referrer", 200)] {
                let path = format!("/{}", files.len());
                frames += &format!(r#"<iframe src="{path}"></iframe>"#);
                files.push((path, writing_page(cache, policy, first_port)));
            }
        }
        files.push(("/".into(), frames));
        serve(files);
        browse(SITE);

        // Two hosts, and two referrer policies.
        let writes = WRITES.len() * 2 * 2;
        let stored = |cache: &Server| {
            let list = cache.get("/v1/networks/gnutella/peers?count=100").source([127, 0, 0, 2]);
            list.send().ok_json()["peers"].as_array().expect("a list of peers").len()
        };
        eventually("the open cache has stored every write", || stored(&open) == writes);
        let metrics = guarded.get("/metrics").send().text;
        let line = format!("\nnearpeer_cross_site_refusals_total {writes}\n");
        assert_eq!(stored(&guarded), 0);
        assert!(metrics.contains(&line), "{metrics}");
    });
}
