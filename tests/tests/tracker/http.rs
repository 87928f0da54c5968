//! Announces and scrapes over HTTP.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use nearpeer_tests::{Request, Response, Server};

// These only ever appear in a header.
const MUNICH: &str = "129.187.10.1";
const BERLIN: &str = "130.149.7.1";
const TOKYO: &str = "133.11.0.1";
const MUNICH_V6: &str = "2001:4ca0:0:103::1";

/// No UTF-8, and with bytes that mean something in a query.
pub const HASH: [u8; 20] = *b"\xff\xfe\0&=%+ (~aaaaaaaaaa";
const ESCAPED_HASH: &str = "%ff%FE%00%26%3d%25%2B%20(~aaaaaaaaaa";

/// An announce to the swarm of [`HASH`], as a leecher on port 6881 unless `more` says otherwise.
pub fn announce(server: &Server, more: &str) -> Request {
    let peer_id = "-XX0000-%80bcdefghijkl";
    server.get(&format!(
        "/announce?info_hash={ESCAPED_HASH}&peer_id={peer_id}&port=6881&left=9&{more}"
    ))
}

fn scrape(server: &Server) -> Request {
    server.get(&format!("/scrape?info_hash={ESCAPED_HASH}"))
}

/// What follows a key of the bencoded answer.
fn after<'a>(answer: &'a Response, key: &str) -> Option<&'a [u8]> {
    assert_eq!(answer.status, 200, "{}", answer.text);
    let key = format!("{}:{key}", key.len());
    let at = memchr::memmem::find(&answer.bytes, key.as_bytes())?;
    Some(&answer.bytes[at + key.len()..])
}

fn string<'a>(answer: &'a Response, key: &str) -> Option<&'a [u8]> {
    let value = after(answer, key)?;
    let colon = memchr::memchr(b':', value)?;
    let length: usize = str::from_utf8(&value[..colon]).ok()?.parse().ok()?;
    value[colon + 1..].get(..length)
}

fn number(answer: &Response, key: &str) -> u32 {
    let value = after(answer, key).and_then(|value| value.strip_prefix(b"i")).expect(&answer.text);
    let digits = value.iter().take_while(|byte| byte.is_ascii_digit());
    digits.fold(0, |number, digit| 10 * number + u32::from(digit - b'0'))
}

/// Reads compact peers of `size` bytes each.
pub fn unpack(peers: &[u8], size: usize) -> Vec<String> {
    let unpack = |peer: &[u8]| {
        let (ip, port) = peer.split_last_chunk().expect("a port");
        let ip = match <[u8; 4]>::try_from(ip) {
            Ok(ip) => Ipv4Addr::from(ip).into(),
            Err(_) => Ipv6Addr::from(<[u8; 16]>::try_from(ip).expect("an address")).into(),
        };
        SocketAddr::new(ip, u16::from_be_bytes(*port)).to_string()
    };
    peers.chunks(size).map(unpack).collect()
}

pub fn peers(answer: &Response) -> Vec<String> {
    let ipv4 = unpack(string(answer, "peers").expect(&answer.text), 6);
    [ipv4, unpack(string(answer, "peers6").unwrap_or_default(), 18)].concat()
}

#[track_caller]
pub fn assert_refused(answer: &Response, cause: &str) {
    let reason = String::from_utf8_lossy(string(answer, "failure reason").expect(&answer.text));
    assert!(reason.contains(cause), "{reason}");
    assert_eq!(after(answer, "peers"), None);
}

/// Seeds, completed downloads and leechers.
fn counts(server: &Server) -> [u32; 3] {
    let answer = scrape(server).forwarded_for(TOKYO).send();
    ["complete", "downloaded", "incomplete"].map(|key| number(&answer, key))
}

/// How many requests the metrics count for a front and an outcome.
pub fn counted(server: &Server, front: &str, outcome: &str) -> u32 {
    let labels = format!("requests_total{{front=\"{front}\",outcome=\"{outcome}\"}} ");
    let metrics = server.get("/metrics").send().text;
    metrics.lines().find_map(|line| line.split_once(&labels)?.1.parse().ok()).expect(&metrics)
}

#[test]
fn without_the_flag_there_is_no_tracker() {
    let server = Server::start(&[]);
    for request in [announce(&server, ""), scrape(&server)] {
        let answer = request.send();
        assert_eq!((answer.status, &answer.json()["status"]), (404, &404.into()));
    }
}

#[test]
fn peers_join_finish_and_leave() {
    let server = Server::behind_proxy(&["--tracker", "--tracker-interval=10m"]);
    let first = announce(&server, "event=started").forwarded_for(MUNICH).send();
    let expected = b"d8:completei0e11:external ip4:\x81\xbb\x0a\x0110:incompletei1e\
                     8:intervali600e12:min intervali300e5:peers0:e";
    assert_eq!(first.bytes, expected, "{}", first.text);
    assert_eq!(first.header("Cache-Control"), Some("no-store"));

    let second = announce(&server, "port=7000&event=paused").forwarded_for(BERLIN).send();
    assert_eq!(peers(&second), [format!("{MUNICH}:6881")]);
    let done = announce(&server, "left=0&event=completed").forwarded_for(MUNICH).send();
    assert_eq!(peers(&done), [format!("{BERLIN}:7000")]);
    assert_eq!(counts(&server), [1, 1, 1]);

    let gone = announce(&server, "port=7000&event=stopped").forwarded_for(BERLIN).send();
    assert!(peers(&gone).is_empty());
    assert_eq!(counts(&server), [1, 1, 0]);
}

#[test]
fn a_claimed_address_is_ignored() {
    let server = Server::behind_proxy(&["--tracker"]);
    let claims = format!("ip={TOKYO}&ipv4={TOKYO}&ipv6={MUNICH_V6}");
    announce(&server, &claims).forwarded_for(MUNICH).send();
    let answer = announce(&server, "").forwarded_for(BERLIN).send();
    assert_eq!(peers(&answer), [format!("{MUNICH}:6881")]);
}

#[test]
fn both_families_are_listed_and_the_callers_own_comes_first() {
    let server = Server::behind_proxy(&["--tracker"]);
    announce(&server, "").forwarded_for(TOKYO).send();
    let answer = announce(&server, "").forwarded_for(MUNICH_V6).send();
    let octets = MUNICH_V6.parse::<Ipv6Addr>().unwrap().octets();
    assert_eq!(string(&answer, "external ip"), Some(&octets[..]));
    let listed = |more| peers(&announce(&server, more).forwarded_for(MUNICH).send());
    assert_eq!(listed(""), [format!("{TOKYO}:6881"), format!("[{MUNICH_V6}]:6881")]);
    assert_eq!(listed("numwant=1"), [format!("{TOKYO}:6881")]);
}

#[test]
fn numwant_has_a_default_and_a_limit() {
    let server = Server::behind_proxy(&["--tracker", "--tracker-max-peers=60"]);
    for ip in nearpeer_tests::population::addresses(1).take(70) {
        announce(&server, "").forwarded_for(ip).send();
    }
    for (more, count) in [
        ("", 50),
        ("numwant=-1", 50),
        ("numwant=0", 0),
        ("numwant=7", 7),
        ("numwant=99999999999", 60),
    ] {
        let answer = announce(&server, more).forwarded_for(MUNICH).send();
        assert_eq!(peers(&answer).len(), count, "{more}");
    }
}

#[test]
fn a_caller_that_is_not_stored_gets_peers_and_the_reason() {
    let server = Server::behind_proxy(&["--tracker"]);
    announce(&server, "").forwarded_for(MUNICH).send();
    for (request, cause) in [
        (announce(&server, "").forwarded_for("10.0.0.1"), "--allow-private"),
        (announce(&server, "port=0").forwarded_for(BERLIN), "port 0"),
        (announce(&server, ""), "--trusted-proxy"),
    ] {
        let answer = request.send();
        assert_eq!(peers(&answer), [format!("{MUNICH}:6881")]);
        let warning = String::from_utf8_lossy(string(&answer, "warning message").unwrap());
        assert!(warning.contains(cause), "{warning}");
    }
    assert_eq!(counts(&server), [0, 0, 1]);
}

#[test]
fn a_scrape_has_every_hash_once_and_in_order() {
    let server = Server::behind_proxy(&["--tracker"]);
    announce(&server, "left=0").forwarded_for(MUNICH).send();
    let unknown = "z".repeat(20);
    let query = format!("info_hash={ESCAPED_HASH}&info_hash={unknown}&info_hash={ESCAPED_HASH}");
    let expected: [&[u8]; 5] = [
        b"d5:filesd20:",
        unknown.as_bytes(),
        b"d8:completei0e10:downloadedi0e10:incompletei0ee20:",
        &HASH,
        b"d8:completei1e10:downloadedi0e10:incompletei0eeee",
    ];
    assert_eq!(server.get(&format!("/scrape?{query}")).send().bytes, expected.concat());
}

#[test]
fn a_bad_request_gets_a_failure_reason_and_changes_nothing() {
    let server = Server::behind_proxy(&["--tracker"]);
    let hashes = format!("info_hash={}&", "%ff".repeat(20)).repeat(257);
    for (request, cause) in [
        (server.get("/announce"), "no info_hash"),
        (announce(&server, "info_hash=short"), "info_hash must be 20"),
        (announce(&server, "port=70000"), "port must be"),
        (announce(&server, "event=exploded"), "event must be"),
        (announce(&server, "").header("Sec-Fetch-Site", "cross-site"), "--allow-origin"),
        (server.get("/scrape"), "must name an info_hash"),
        (server.get(&format!("/scrape?{hashes}")), "at most 256"),
    ] {
        assert_refused(&request.forwarded_for(MUNICH).send(), cause);
    }
    let posted = server.request("POST", "/announce").send();
    assert_eq!((posted.status, posted.header("Allow")), (405, Some("GET")));
    assert_eq!(counts(&server), [0, 0, 0]);
    assert_eq!(counted(&server, "tracker_http", "rejected"), 8);
}

#[test]
fn a_blocked_caller_gets_a_failure_reason() {
    let flags = ["--tracker", "--trusted-proxy=127.0.0.1", "--blocklist=blocked"];
    let server = Server::launch(Server::program(&flags).file("blocked", MUNICH)).unwrap();
    assert_refused(&announce(&server, "").forwarded_for(MUNICH).send(), "blocked");
    assert_refused(&scrape(&server).forwarded_for(MUNICH).send(), "blocked");
    assert_eq!(counts(&server), [0, 0, 0]);
}

#[test]
fn the_tracker_has_a_rate_limit_of_its_own() {
    let flags =
        ["--tracker", "--trusted-proxy=127.0.0.1", "--rate-limit=2", "--tracker-rate-limit=3"];
    let server = Server::start(&flags);
    for port in 1..=3 {
        let answer = announce(&server, &format!("port={port}")).forwarded_for(MUNICH).send();
        assert_eq!(number(&answer, "incomplete"), port);
    }
    assert_refused(&announce(&server, "").forwarded_for(MUNICH).send(), "too many requests");
    assert_eq!(counts(&server), [0, 0, 3]);
    assert_eq!(counted(&server, "tracker_http", "limited"), 1);
    server.get("/v1/networks/gnutella/peers").forwarded_for(MUNICH).send().ok_json();

    let unlimited = Server::behind_proxy(&["--tracker", "--tracker-rate-limit=2"]);
    assert!((0..4).all(|_| counts(&unlimited) == [0, 0, 0]));
}

/// The server answers an announce with only the plainest headers without its HTTP library.
#[test]
fn further_headers_change_nothing_in_an_answer_or_its_count() {
    let server = Server::behind_proxy(&["--tracker"]);
    announce(&server, "").forwarded_for(MUNICH).send();
    for (more, hops) in [("", "8.8.8.8, 130.149.7.1"), ("", "unknown"), ("port=x", BERLIN)] {
        let plain = announce(&server, more).forwarded_for(hops).send();
        let other = announce(&server, more).forwarded_for(hops).header("Accept", "*/*").send();
        assert_eq!((plain.status, &plain.bytes), (other.status, &other.bytes));
        for name in ["Content-Type", "Cache-Control", "Connection"] {
            assert_eq!(plain.header(name), other.header(name));
        }
    }
    assert_eq!(["ok", "rejected"].map(|outcome| counted(&server, "tracker_http", outcome)), [5, 2]);
}
