//! The dashboard, as text and in headless Chromium.

use std::{fs, process::Command};

use nearpeer_tests::{Request, Server};
use serde_json::json;

fn filled() -> Server {
    let server = Server::behind_proxy(&["--network", "empty", "--network", "full"]);
    for ip in ["81.2.69.142", "24.48.7.9", "2a01:4f8:1:2::3"] {
        let body = json!({"port": 6346, "metric": 0.5, "client": "<script>alert(1)</script>"});
        Request::join(server.addr(), "full", &body).forwarded_for(ip).send().ok_json();
    }
    server
}

#[test]
fn markup_stays_text_and_no_address_is_shown() {
    let page = filled().get("/").forwarded_for("81.2.69.7").send().text;
    assert!(page.contains("<h1>full</h1>") && page.contains("</b> AM 3"));
    assert!(page.contains("alert(1)") && !page.contains("<script"));
    for prefix in ["81.2.", "24.48.", "2a01:"] {
        assert!(!page.contains(prefix), "{prefix}");
    }
}

#[test]
fn the_switcher_reaches_an_empty_network_that_says_what_to_do() {
    let response = filled().get("/?show=empty").send();
    assert!(response.text.contains("No peers yet") && response.text.contains("nearpeer import"));
    let policy = response.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none'") && policy.contains("frame-ancestors"));
}

/// The page's DOM once loaded, and the browser's log.
fn browse(server: &Server, url: &str) -> (String, String) {
    let root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
    let output = Command::new("chromium")
        .args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"])
        .args(["--disable-background-networking", "--disable-component-update"])
        .args(["--enable-logging=stderr", "--allow-file-access-from-files", "--dump-dom"])
        .args(root.then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", server.folder().join("profile").display()))
        .arg(url)
        .output()
        .expect("chromium should start");
    (String::from_utf8_lossy(&output.stdout).into(), String::from_utf8_lossy(&output.stderr).into())
}

#[test]
fn a_phone_gets_no_violation_no_fetch_and_no_sideways_scroll() {
    if Command::new("chromium").arg("--version").output().is_err() {
        assert!(std::env::var_os("CI").is_none(), "chromium is not on PATH");
        eprintln!("skipped: chromium is not on PATH");
        return;
    }
    let server = filled();
    // The page can hold no script, so a frame measures a saved copy, which carries the same policy.
    let frame = r#"<iframe src="page.html" width="360" onload="
        const root = this.contentDocument.documentElement, view = this.contentWindow;
        document.title = ['overflow', root.scrollWidth - root.clientWidth,
            'fetched', view.performance.getEntriesByType('resource').length,
            'sheets', this.contentDocument.styleSheets.length].join(' ')"></iframe>"#;
    fs::write(server.folder().join("page.html"), server.get("/").send().text).unwrap();
    fs::write(server.folder().join("frame.html"), frame).unwrap();
    let (dom, log) = browse(&server, &format!("file://{}/frame.html", server.folder().display()));
    assert!(dom.contains("overflow 0 fetched 0 sheets 1"), "{dom}");
    assert!(!log.contains("Content Security Policy"), "{log}");
}
