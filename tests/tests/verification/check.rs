use nearpeer_tests::{Program, Server};
use serde_json::Value;

use crate::Mock;

/// The exit code, and the programs that break.
fn check(url: &str) -> (Option<i32>, Vec<String>) {
    let outcome = Program::new(&["check", url, "--json"]).run();
    let report: Value = serde_json::from_str(&outcome.stdout).unwrap();
    let verdicts = report["verdicts"].as_array().unwrap().iter();
    let broken = verdicts.filter(|verdict| verdict["breaks"][0].is_string());
    (outcome.code, broken.map(|verdict| verdict["program"].as_str().unwrap().into()).collect())
}

#[test]
fn nearpeer_breaks_nobody() {
    for networks in [&[][..], &["--network", "gnutella2"]] {
        let server = Server::behind_proxy(
            &[&["--public-url", "http://gwc.example.org/"], networks].concat(),
        );
        let url = format!("http://{}/", server.addr());
        assert_eq!(check(&url), (Some(0), vec![]));
        server
            .get("/?update=1&net=gnutella2&ip=141.20.1.3:6346")
            .forwarded_for("141.20.1.3")
            .send();
        assert_eq!(server.count("gnutella2"), 1);
        let text = Program::new(&["check", &url]).run_to_end().unwrap();
        assert!(text.contains("ok      gtk-gnutella"), "{text}");
        assert_eq!(text.contains("Phex"), networks.is_empty(), "{text}");
    }
}

#[test]
fn a_spec_1_cache_breaks_those_that_need_spec_2_and_is_sent_no_update() {
    let cache = Mock::start(|request| {
        let body = match request {
            _ if request.contains("ping=1") => "PONG Old 1\n",
            _ if request.contains("urlfile=1") => "http://a.example/\n",
            _ => "141.20.1.3:6346\n",
        };
        format!("HTTP/1.0 200 OK\r\n\r\n{body}")
    });
    let (code, broken) = check(&cache.url());
    assert_eq!(code, Some(1));
    assert_eq!(broken, ["GnutellaBun", "WireShare", "Cachechu"]);
    let heard = cache.heard().concat();
    assert!(["update=", "ip=", "url="].iter().all(|word| !heard.contains(word)), "{heard}");
}

#[test]
fn a_redirect_is_reported_and_not_followed() {
    let behind = Mock::saying("PONG x\n");
    let (code, broken) = check(&Mock::redirecting_to(&behind).url());
    assert_eq!(code, Some(1));
    assert!(broken.contains(&"gtk-gnutella".into()) && behind.heard().is_empty());
}

#[test]
fn a_lock_out_is_inconclusive() {
    let limited = Server::launch(Server::program(&["--rate-limit=2"])).unwrap();
    let early = Mock::saying("ERROR: Client returned too early\n");
    let refusing = Mock::start(|_| "HTTP/1.0 429 Slow down\r\n\r\n".into());
    for url in [format!("http://{}/", limited.addr()), early.url(), refusing.url()] {
        let outcome = Program::new(&["check", &url]).run();
        assert!(outcome.code == Some(0) && outcome.stdout.contains("inconclusive"), "{outcome:?}");
    }
}

#[test]
fn a_fault_of_nearpeer_comes_with_its_remedy() {
    let server = Server::start(&["--network=mesh"]);
    for (path, remedy) in
        [("/", "add --network gnutella2"), ("/old.php", "add --gwc-path /old.php")]
    {
        let outcome = Program::new(&["check", &format!("http://{}{path}", server.addr())]).run();
        assert!(outcome.code == Some(1) && outcome.stdout.contains(remedy), "{outcome:?}");
    }
    let other = Mock::saying("ERROR: Network not supported\n");
    assert!(!Program::new(&["check", &other.url()]).run().stdout.contains("remedy"));
}
