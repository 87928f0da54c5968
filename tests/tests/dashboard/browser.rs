//! The page in headless Chromium, as wide as a phone.

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
    process::Command,
    thread,
};

use nearpeer_tests::{Request, Server};
use serde_json::{Value, json};

use crate::{between, filled};

/// The dashboard refuses to be framed by a header. This passes on only its body, which carries the
/// rest of the policy, so that `visitor.js` can use it in a frame of the same origin.
fn frame_server(cache: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").expect("loopback should have a free port");
    let addr = listener.local_addr().expect("a listener has an address");
    let answer = move |target: &str| match target {
        "/frame" => {
            format!(r#"<body><script type="module">{}</script>"#, include_str!("visitor.js"))
        }
        "/join" => {
            let join = Request::join(cache, "full", &json!({"port": 6346, "metric": 0.5}));
            join.forwarded_for("133.11.0.1").send().text
        }
        _ => Request::new(cache, "GET", target).send().text,
    };
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            thread::spawn(move || {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                if let Some(target) = head.first().and_then(|line| line.split(' ').nth(1)) {
                    let head = "HTTP/1.0 200 OK\r\nContent-Type: text/html; charset=utf-8";
                    let _ =
                        stream.write_all(format!("{head}\r\n\r\n{}", answer(target)).as_bytes());
                }
            });
        }
    });
    addr
}

/// The page's DOM after a minute on the browser's clock, and the browser's log.
fn browse(server: &Server, url: &str) -> (String, String) {
    let root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
    let output = Command::new("chromium")
        .args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"])
        .args(["--disable-background-networking", "--disable-component-update"])
        .args(["--enable-logging=stderr", "--virtual-time-budget=60000", "--dump-dom"])
        .args(root.then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", server.folder().join("profile").display()))
        .arg(url)
        .output()
        .expect("chromium should start");
    (String::from_utf8_lossy(&output.stdout).into(), String::from_utf8_lossy(&output.stderr).into())
}

#[test]
fn a_phone_fits_the_page_keeps_its_state_through_a_refresh_and_asks_in_three_ways() {
    if Command::new("chromium").arg("--version").output().is_err() {
        assert!(std::env::var_os("CI").is_none(), "chromium is not on PATH");
        eprintln!("skipped: chromium is not on PATH");
        return;
    }
    let server = filled();
    let (dom, log) = browse(&server, &format!("http://{}/frame", frame_server(server.addr())));
    assert!(!log.contains("Content Security Policy") && !log.contains("Uncaught"), "{log}");
    let mut seen: Value = serde_json::from_str(between(&dom, "<pre>", "</pre>")).unwrap();
    // A click lands on a whole pixel, which on a phone is about a degree wide.
    let clicked = seen.as_object_mut().unwrap().remove("clicked").unwrap();
    assert!(clicked.as_str().unwrap().contains(", Spain asks"), "{clicked}");
    let asks = |whereabouts| format!("A peer {whereabouts} asks for neighbours");
    let expected = json!({
        "loaded": {"overflow": 0, "fetched": 0, "sheets": 1, "peers": "3"},
        "refreshed": {"peers": "4", "typed": "Nairobi", "focused": "from", "open": true, "scroll": 300},
        "submitted": asks("in Nairobi, Kenya"),
        "keyed": asks("near Lisbon, Portugal"),
    });
    assert_eq!(seen, expected);
}
