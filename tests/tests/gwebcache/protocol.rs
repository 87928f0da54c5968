//! Refusals, counters, paths and our own URL.

use nearpeer_tests::send_raw;

use crate::*;

#[test]
fn a_refused_update_is_an_ok_with_the_cause() {
    let server = cache(&[]);
    for (caller, submitted, cause) in [
        (BERLIN, format!("ip={TOKYO}:6346"), "came from"),
        (BERLIN, format!("ip={BERLIN}:0"), "port"),
        ("10.0.0.7", "ip=10.0.0.7:6346".to_owned(), "--allow-private"),
        (BERLIN, "url=ftp://a.example/".to_owned(), "http://"),
        (BERLIN, "url=http://new.example.com/".to_owned(), "--verify or adds it with --cache"),
    ] {
        let reply = ask(&server, caller, &format!("update=1&{submitted}"));
        let last = reply.last().unwrap();
        assert!(last.starts_with("I|update|OK|WARNING|") && last.contains(cause), "{last}");
        assert_eq!(reply.concat().matches("OK").count(), 1);

        let reply = ask(&server, caller, &submitted);
        assert!(reply[0] == "OK" && after(&reply, "WARNING: ")[0].contains(cause), "{reply:?}");
    }
    assert_eq!(server.count("gnutella"), 0);
    assert_eq!(ask(&server, BERLIN, "urlfile=1"), [OWN_URL]);
}

#[test]
fn a_network_that_is_not_served_is_refused_in_each_spec() {
    let server = cache(&[]);
    assert_eq!(ask(&server, BERLIN, "get=1&ping=1&net=mute"), ["I|net-not-supported"]);
    assert_eq!(ask(&server, BERLIN, "hostfile=1&net=mute"), ["ERROR: Network not supported"]);
    let reply = ask(&server, BERLIN, "ping=1&multi=1&net=mute");
    assert!(reply[0].starts_with("I|pong|") && reply[1] == "I|net-not-supported", "{reply:?}");
}

#[test]
fn an_open_cache_names_the_network_asked_for_before_anyone_has_joined() {
    let reply = ask(&cache(&["--network", "*"]), BERLIN, "get=1&ping=1&getnetworks=1&net=mute");
    assert!(reply[0].ends_with("|mute") && reply[1] == "I|networks|mute", "{reply:?}");
    assert_eq!(listed(&reply, "U|"), [OWN_URL]);
}

#[test]
fn ipv6_hosts_and_https_caches_are_listed_on_request() {
    let server = cache(&["--cache", "https://tls.example.net/"]);
    announce(&server, TOKYO, "gnutella");
    ask(&server, BERLIN_V6, &format!("update=1&ipv6=%5B{BERLIN_V6}%5D:6346"));
    let reply = ask(&server, "2001:638:900::1", "get=1");
    assert_eq!(listed(&reply, "H|"), [format!("{TOKYO}:6346")]);
    assert_eq!(listed(&reply, "U|"), [OWN_URL]);
    let reply = ask(&server, MUNICH, "get=1&getv6=1&gethttps=1");
    assert_eq!(listed(&reply, "H|"), [format!("[{BERLIN_V6}]:6346"), format!("{TOKYO}:6346")]);
    assert_eq!(listed(&reply, "U|"), [OWN_URL, "https://tls.example.net/"]);
}

#[test]
fn statfile_counts_requests_and_updates() {
    let server = cache(&[]);
    ask(&server, BERLIN, "ping=1");
    announce(&server, BERLIN, "gnutella");
    assert_eq!(ask(&server, BERLIN, "statfile=1"), ["3", "3", "1"]);
}

#[test]
fn every_path_answers_with_and_without_a_slash() {
    let server = Server::behind_proxy(&["--gwc-path", "/old/cache"]);
    for (path, own) in [
        ("/", "/"),
        ("/gwc.php", "/gwc.php"),
        ("/gwc.php/", "/gwc.php"),
        ("/old/cache", "/old/cache"),
        ("/old/cache/", "/old/cache/"),
    ] {
        let reply = send(server.get(&format!("{path}?urlfile=1")).header("Host", "A.example:81"));
        assert_eq!(reply, [format!("http://a.example:81{own}")]);
    }
}

#[test]
fn a_host_header_that_is_no_host_is_not_echoed() {
    let server = Server::behind_proxy(&[]);
    assert!(listed(&send(server.get("/?get=1").header("Host", "a,b.example")), "U|").is_empty());
    for host in ["a.example|0", "a.example/x", "me@a.example", "a.example?"] {
        let Response { status, text, .. } = server.get("/?get=1").header("Host", host).send();
        assert!([200, 400].contains(&status) && !text.contains("example"), "{status} {text}");
    }
    let response = send_raw(server.addr(), b"GET /?ping=1 HTTP/1.0\r\n\r\n").unwrap();
    assert!(lines(&response)[0].starts_with("PONG "));
}

#[test]
fn a_cache_whose_own_url_is_https_still_lists_an_http_one() {
    let server = Server::behind_proxy(&["--public-url", "https://gwc.example.org/"]);
    let reply = send(server.get("/?get=1").header("Host", "gwc.example.org"));
    assert_eq!(listed(&reply, "U|"), [OWN_URL]);
}

#[test]
fn a_proxy_that_names_no_client_is_told_so_and_not_stored() {
    let server = cache(&["--allow-private"]);
    for ip in ["127.0.0.1", BERLIN] {
        let reply = send(server.get(&format!("/?ip={ip}:6346")));
        assert!(reply[1].contains("--trusted-proxy"), "{reply:?}");
    }
    assert_eq!(server.count("gnutella"), 0);
}

#[test]
fn a_query_that_asks_for_nothing_gets_the_home_page_or_says_so() {
    let server = cache(&[]);
    assert_eq!(server.get("/?from=a-link").send().text, server.get("/").send().text);
    assert_eq!(ask(&server, BERLIN, "pv=2&client=TEST"), ["I|nothing"]);
}
