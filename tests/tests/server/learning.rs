//! Reports of round trips: tickets, what other callers gain, and what the operator sees.

use std::net::Ipv4Addr;

use nearpeer_tests::{Request, Server, postgres::Cluster};
use serde_json::{Value, json};

use crate::support::*;

const ADMIN: &str = "--admin-token=secret";
/// Europe, but for 11.9.0.0/16 in Japan. Each second byte is a provider of its own.
const SITES: &str =
    "prefix,lat,lon,country\n11.0.0.0/8,50,8,DE\n11.9.0.0/16,35,139,JP\n12.0.0.0/8,35,139,JP\n";
const SLOW: &str = "11.1.0.1";

fn server() -> Server {
    let proxy = ["--trusted-proxy=127.0.0.1/32", "--no-rate-limit", "--sites=sites.csv", ADMIN];
    let server =
        Server::launch(Server::program(&proxy).file("sites.csv", SITES)).expect("a server");
    store(&server, (1..=6).flat_map(|n| [format!("11.{n}.0.1"), format!("12.{n}.0.1")]));
    server
}

/// A metric of 0 keeps the callers out of each other's answers.
fn join(server: &Server, ip: &str, ticket: &Value, measured: Vec<Value>) -> Value {
    let body = json!({"port": PORT, "metric": 0, "ticket": ticket, "measured": measured});
    let request = server.request("POST", &format!("{JOIN}?count=6&remote=0"));
    request.json(body.to_string()).forwarded_for(ip).send().ok_json()
}

fn given(answer: &Value) -> Vec<&str> {
    ips(answer["peers"].as_array().expect("peers"))
}

fn measure(answer: &Value, rtt_ms: impl Fn(&str) -> f64) -> Vec<Value> {
    let line = |ip| json!({"addr": format!("{ip}:{PORT}"), "rtt_ms": rtt_ms(ip)});
    given(answer).into_iter().map(line).collect()
}

fn report(server: &Server, ip: &str, rtt_ms: impl Fn(&str) -> f64) -> Value {
    let first = join(server, ip, &Value::Null, Vec::new());
    join(server, ip, &first["ticket"], measure(&first, rtt_ms))
}

fn one_is_slow(ip: &str) -> f64 {
    if ip == SLOW { 90.0 } else { 5.0 }
}

#[test]
fn what_two_witnesses_found_helps_a_gwebcache_client_and_leaves_geo_alone() {
    let server = server();
    // It shares the slow peer's /24, so geography puts that peer first.
    let newcomer = "11.1.0.77";
    let gwebcache_host = || {
        let reply = server.get("/?client=TEST1&hostfile=1").forwarded_for(newcomer).send();
        reply.text.split(':').next().unwrap().to_owned()
    };
    assert_eq!(gwebcache_host(), SLOW);
    for witness in ["11.20.0.1", "11.21.0.1"] {
        assert_eq!(given(&report(&server, witness, one_is_slow))[5], SLOW);
    }
    assert_ne!(gwebcache_host(), SLOW);
    assert!(!ips(&server.peers(newcomer, "count=5&remote=0&rank=latency")).contains(&SLOW));
    assert_eq!(ips(&server.peers(newcomer, "count=1&rank=geo")), [SLOW]);

    let audit = server.get("/v1/networks/gnutella/audit").send().ok_json();
    let measured = &audit["round_trips"][0];
    assert_eq!(measured["reports"], 2);
    assert!((4.7..5.3).contains(&measured["median_ms"].as_f64().unwrap()), "{measured}");
    assert!(server.get("/").send().text.contains("Measured round trips"));
}

#[test]
fn a_ticket_outlives_a_restart_and_a_false_one_is_ignored() {
    let (mut server, caller) = (server(), "11.1.0.77");
    let first = join(&server, caller, &Value::Null, Vec::new());
    let measured = measure(&first, one_is_slow);
    let of_another = join(&server, "11.1.0.78", &Value::Null, Vec::new())["ticket"].clone();
    server.restart();
    for ticket in [of_another, json!("ünknown"), json!("A".repeat(5000)), Value::Null] {
        assert_eq!(given(&join(&server, caller, &ticket, measured.clone()))[0], SLOW);
    }
    assert_eq!(given(&join(&server, caller, &first["ticket"], measured))[5], SLOW);
}

#[test]
fn a_ticket_holds_on_another_replica_but_not_on_another_database() {
    let Some(cluster) = Cluster::start() else { return };
    let [shared, own] = [(); 2].map(|()| format!("--database={}", cluster.new_database()));
    let [issuer, replica, stranger] =
        [&shared, &shared, &own].map(|it| Server::behind_proxy(&[it]));
    for server in [&issuer, &replica, &stranger] {
        store(server, [BERLIN, AMSTERDAM]);
    }
    let first = join(&issuer, MUNICH, &Value::Null, Vec::new());
    let measured = measure(&first, |ip| if ip == BERLIN { 35.0 } else { 15.0 });
    let best =
        |server| given(&join(server, MUNICH, &first["ticket"], measured.clone()))[0].to_owned();
    assert_eq!([best(&replica), best(&stranger)], [AMSTERDAM, BERLIN]);
}

#[test]
fn a_report_that_is_too_long_or_negative_is_refused_with_the_cause() {
    let server = server();
    let send = |lines: usize, rtt_ms: f64| {
        let line =
            json!({"addr": "[2001:4ca0:aaaa:bbbb:cccc:dddd:eeee:ffff]:65535", "rtt_ms": rtt_ms});
        let body =
            json!({"port": PORT, "measured": vec![line; lines], "data": "\u{1}".repeat(512)});
        let body = serde_json::to_string_pretty(&body).unwrap();
        server.request("POST", JOIN).json(body).forwarded_for(MUNICH).send()
    };
    assert_eq!(send(64, 1e300).ok_json()["stored"], true);
    for (response, cause) in [(send(65, 1.0), "at most 64"), (send(1, -1.0), "negative")] {
        assert!(response.status == 400 && response.text.contains(cause), "{}", response.text);
    }
}

#[test]
fn a_misplaced_prefix_is_shown_to_the_admin_alone_in_a_form_that_sites_reads() {
    let (server, caller) = (server(), "11.9.7.7");
    let from_europe = |ip: &str| if ip.starts_with("11.") { 5.0 } else { 165.0 };
    let mut answer = report(&server, caller, from_europe);
    answer = join(&server, caller, &answer["ticket"], measure(&answer, from_europe));
    assert!(given(&answer).iter().all(|ip| ip.starts_with("11.")), "{answer}");

    let as_admin = |path| server.get(path).header("Authorization", "Bearer secret").send();
    for path in ["/", "/v1/networks/gnutella/audit"] {
        assert!(as_admin(path).text.contains("11.9.7.0/24"));
        assert!(!server.get(path).send().text.contains("11.9.7"));
    }
    assert_eq!(server.get("/v1/admin/sites.csv").send().status, 401);

    let sites = as_admin("/v1/admin/sites.csv").text;
    std::fs::write(server.folder().join("sites.csv"), sites).unwrap();
    let reload = server.request("POST", "/v1/admin/reload");
    assert_eq!(reload.header("Authorization", "Bearer secret").send().status, 204);
    assert_eq!(join(&server, caller, &Value::Null, Vec::new())["you"]["country"], "DE");
    assert!(!as_admin("/v1/admin/sites.csv").text.contains("11.9.7"));
}

/// The cache is in Europe, and 127.8.0.0/14 seems to be in Japan though it is a microsecond away.
#[cfg(target_os = "linux")]
mod handshakes {
    use nearpeer_tests::websocket::{WebSocket, announce};

    use super::*;

    const MISPLACED: Ipv4Addr = Ipv4Addr::new(127, 9, 0, 1);
    const IN_EUROPE: &str = "11.1.0.1";
    const IN_JAPAN: &str = "12.1.0.1";

    fn server(flags: &[&str]) -> Server {
        let usual = [
            "--trusted-proxy=127.0.0.1/32",
            "--no-rate-limit",
            "--sites=sites.csv",
            "--public-address=11.0.0.1",
            "--allow-private",
            "--tracker",
        ];
        let sites = format!("{SITES}127.8.0.0/14,35,139,JP\n");
        let server = Server::launch(Server::program(&usual).args(flags).file("sites.csv", sites));
        let server = server.expect("a server");
        store(&server, [IN_EUROPE, IN_JAPAN]);
        server
    }

    fn nearest(server: &Server, send_from: impl Fn(Request) -> Request) -> String {
        let answer = send_from(server.get(&format!("{PEERS}?count=1"))).send().ok_json();
        given(&answer)[0].to_owned()
    }

    #[test]
    fn a_direct_caller_is_moved_unless_that_is_off_and_one_behind_a_proxy_never_is() {
        let (on, off) = (server(&[]), server(&["--no-handshake-rtt"]));
        assert_eq!(nearest(&on, |request| request.source(MISPLACED)), IN_EUROPE);
        assert_eq!(nearest(&on, |request| request.forwarded_for(MISPLACED)), IN_JAPAN);
        assert_eq!(nearest(&off, |request| request.source(MISPLACED)), IN_JAPAN);
    }

    #[test]
    fn a_cache_that_every_caller_contradicts_doubts_its_own_place() {
        let server = server(&[]);
        for subnet in 0..600 {
            let caller = Ipv4Addr::new(127, 8 + (subnet / 256) as u8, subnet as u8, 1);
            nearest(&server, |request| request.source(caller));
        }
        assert_eq!(nearest(&server, |request| request.source(MISPLACED)), IN_JAPAN);
        assert!(server.log().contains("own place seems wrong"));
    }

    #[test]
    fn one_subnet_cannot_make_a_cache_doubt_its_place() {
        let server = server(&[]);
        for request_number in 0..600 {
            let caller = Ipv4Addr::new(127, 9, 0, 1 + (request_number % 200) as u8);
            assert_eq!(nearest(&server, |request| request.source(caller)), IN_EUROPE);
        }
    }

    #[test]
    fn the_tracker_moves_a_direct_caller_too() {
        let server = server(&[]);
        let id = "a".repeat(20);
        let path = format!("/announce?info_hash={id}&peer_id={id}&port=257&left=1&numwant=1");
        let mut browsers = [IN_EUROPE, IN_JAPAN].map(|ip| {
            server.get(&path).forwarded_for(ip).send();
            let mut browser = WebSocket::forwarded_for(server.addr(), ip).unwrap();
            browser.ask(&announce("swarm", ip, &[], ""));
            browser
        });
        let answer = server.get(&path).source(MISPLACED).send().bytes;
        assert!(answer.windows(6).any(|peer| peer == [11, 1, 0, 1, 1, 1]), "{answer:?}");

        let mut caller = WebSocket::connect(server.addr(), MISPLACED).unwrap();
        caller.ask(&announce("swarm", "caller", &["1"], "sdp"));
        assert_eq!(browsers[0].receive()["offer"]["sdp"], "sdp");
    }
}
