use nearpeer_tests::{Outcome, Program, eventually};
use serde_json::{Value, json};

use super::*;

const FIRST: Hash = *b"firstfirstfirst+firs";
const SECOND: Hash = [0xab; 20];
const ROUTE: &str = "/v1/tracker/audit";

/// Three clients, of which the one in Berlin is in both swarms.
fn busy_tracker(flags: &[&str]) -> Server {
    let server = tracker(flags, &[]);
    announce(&server, &FIRST, BERLIN, "left=0");
    announce(&server, &FIRST, CAPE_TOWN, "left=5");
    announce(&server, &SECOND, BERLIN, "left=5");
    announce(&server, &SECOND, "2a00:1450::1", "left=5");
    server
}

fn command(server: &Server, flags: &[&str]) -> Outcome {
    Program::new(&["audit", &format!("--server=http://{}", server.addr())]).args(flags).run()
}

#[test]
fn the_audit_counts_each_client_once_and_says_only_what_is_known() {
    let server = busy_tracker(&[]);
    let audit = server.get(ROUTE).send().ok_json();
    assert_eq!([&audit["peers"], &audit["ipv4"], &audit["ipv6"]], [3, 2, 1]);
    assert_eq!(audit["tracker"]["native"], json!({"swarms": 2, "seeds": 1, "leechers": 3}));
    assert_eq!(audit["tracker"]["browser"], json!({"swarms": 0, "seeds": 0, "leechers": 0}));
    assert!(audit["countries"].as_array().unwrap().contains(&json!({"country": "ZA", "peers": 1})));
    assert_eq!(audit["age"][0]["peers"], 3);
    for unknown in ["/metric", "/clients", "/caches", "/served/regions"] {
        assert_eq!(audit.pointer(unknown), Some(&json!([])), "{unknown}");
    }
    assert_eq!(audit["history"], Value::Null);

    announce(&server, &FIRST, CAPE_TOWN, "left=5&event=stopped");
    eventually("it is counted again", || server.get(ROUTE).send().ok_json()["peers"] == 2);
}

#[test]
fn metrics_have_the_totals() {
    let metrics = busy_tracker(&[]).get("/metrics").send().text;
    for (name, native) in [("swarms", 2), ("seeds", 1), ("leechers", 3)] {
        for (kind, count) in [("native", native), ("browser", 0)] {
            let line = format!("nearpeer_tracker_{name}{{kind=\"{kind}\"}} {count}\n");
            assert!(metrics.contains(&line), "{line} is missing from:\n{metrics}");
        }
    }
}

#[test]
fn public_pages_hold_no_hash_and_no_address() {
    let server = busy_tracker(&[]);
    for target in ["/", ROUTE, "/metrics"] {
        let page = server.get(target).send();
        assert_eq!(page.status, 200);
        for secret in ["firstfirst", &hex(&FIRST), &hex(&SECOND), "130.149.", "137.158.", "2a00:"] {
            assert!(!page.text.contains(secret), "{target} has {secret}");
        }
    }
    assert!(as_admin(server.get(ROUTE)).send().text.contains("130.149.7.0/24"));
}

#[test]
fn one_swarm_is_shown_to_the_admin_only() {
    let server = busy_tracker(&[]);
    for route in [ROUTE, "/"] {
        // A stranger learns nothing of which swarms exist.
        let [known, unknown] = [FIRST, [7; 20]]
            .map(|hash| server.get(&format!("{route}?swarm={}", hex(&hash))).send());
        assert_eq!((known.status, known.text), (401, unknown.text));
    }
    let ask = |target: &str| as_admin(server.get(target)).send();
    let audit = ask(&format!("{ROUTE}?swarm=firstfirstfirst+firs")).ok_json();
    assert_eq!(audit["network"], format!("swarm {}", hex(&FIRST)));
    assert_eq!([&audit["peers"], &audit["ipv6"]], [2, 0]);
    assert_eq!(audit["tracker"]["native"], json!({"swarms": 1, "seeds": 1, "leechers": 1}));
    assert!(ask(&format!("/?swarm={}", hex(&FIRST))).text.contains("South Africa"));
    assert_eq!(ask(&format!("{ROUTE}?swarm=12345")).status, 400);

    let swarm = format!("--swarm=magnet:?xt=urn:btih:{}", hex(&SECOND));
    let text = command(&server, &[&swarm, "--admin-token", TOKEN]).stdout;
    assert!(text.starts_with(&format!("swarm {}: 2 peers (1 IPv4", hex(&SECOND))), "{text}");
    assert!(command(&server, &[&swarm]).stderr.contains("only with the admin token"));
}

#[test]
fn a_server_opens_on_its_tracked_peers_until_a_network_has_some() {
    let server = busy_tracker(&[]);
    let page = |target| server.get(target).send().text;
    assert!(page("/").contains("<h1>tracked peers</h1>") && page("/").contains("<h2>Swarms</h2>"));
    assert!(command(&server, &[]).stdout.starts_with("tracked peers: 3 peers"));
    assert!(command(&server, &["--network=gnutella"]).stdout.starts_with("gnutella: 0 peers"));

    server.join(BERLIN, 6346, 0.5);
    assert!(page("/").contains("<h1>gnutella</h1>"));
    assert!(page("/").contains(r#"href="?show=tracked%20peers""#));
    assert!(page("/?show=tracked%20peers").contains("<h1>tracked peers</h1>"));
    assert!(command(&server, &[]).stdout.starts_with("gnutella: 1 peer"));
    let csv = command(&server, &["--tracked", "--format=csv"]).stdout;
    assert!(csv.contains("tracker,,native.leechers,3"), "{csv}");

    let without_gnutella = busy_tracker(&["--network=other"]);
    assert!(command(&without_gnutella, &[]).stdout.starts_with("tracked peers: 3 peers"));
}

#[test]
fn a_server_without_the_tracker_shows_none() {
    let server = Server::start(&[]);
    assert_eq!(server.get(ROUTE).send().status, 404);
    assert!(command(&server, &["--tracked"]).stderr.contains("the tracker is off"));
    assert!(!server.get("/").send().text.contains("tracked peers"));
    assert!(!server.get("/metrics").send().text.contains("tracker_swarms"));
}
