//! deploy/haproxy.cfg, as shipped but for its addresses and its user.

use std::{
    env, fs,
    net::{SocketAddr, TcpListener},
};

use nearpeer_tests::{eventually, skip, succeeds};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::*;

fn haproxy() -> Command {
    let mut command = Command::new("haproxy");
    command.env("PATH", env::var("PATH").unwrap_or_default() + ":/usr/sbin");
    command
}

fn start_before(servers: &[Server; 2]) -> (Running, SocketAddr) {
    // No other test binds this address, so the port stays free until HAProxy takes it.
    let addr = TcpListener::bind("127.0.69.69:0").and_then(|free| free.local_addr());
    let addr = addr.expect("find a free port");
    let mut settings = include_str!("../../../../deploy/haproxy.cfg").to_owned();
    for (shipped, here) in [
        ("user haproxy", String::new()),
        ("group haproxy", "maxconn 100".to_owned()),
        ("bind :6969", format!("bind {addr}")),
        ("10.0.0.1:8080", servers[0].addr().to_string()),
        ("10.0.0.2:8080", servers[1].addr().to_string()),
    ] {
        assert!(settings.contains(shipped), "{shipped} is missing from haproxy.cfg");
        settings = settings.replace(shipped, &here);
    }
    let file = servers[0].folder().join("haproxy.cfg");
    fs::write(&file, settings).expect("write haproxy.cfg");
    let mut proxy = Running::start(haproxy().args(["-db", "-f"]).arg(file));
    eventually("HAProxy answers", || {
        proxy.assert_alive();
        Request::new(addr, "GET", "/healthz").try_send().is_ok()
    });
    (proxy, addr)
}

/// Everything escaped in either case, with the characters bare that clients leave bare, and with
/// all bare that a query allows.
fn spellings(hash: &Hash) -> [String; 4] {
    let with_bare = |punctuation: &[u8]| {
        let spell = |byte: &u8| match byte.is_ascii_alphanumeric() || punctuation.contains(byte) {
            true => char::from(*byte).to_string(),
            false => format!("%{byte:02X}"),
        };
        hash.iter().map(spell).collect()
    };
    let [usual, lax]: [String; 2] = [with_bare(b"-._~!*()'"), with_bare(b"/:;=?@,$")];
    [escaped(hash), escaped(hash).to_uppercase(), usual, lax.replace("%20", "+")]
}

#[test]
fn haproxy_spreads_swarms_over_two_servers_and_splits_none() {
    if !succeeds(haproxy().arg("-v")) {
        return skip("haproxy is not installed");
    }
    let servers = [(); 2].map(|()| tracker(&["--allow-private"], &[]));
    let (_proxy, addr) = start_before(&servers);
    let through_proxy = |target: &str| Request::new(addr, "GET", target).source([127, 0, 7, 1]);

    let mut rng = SmallRng::seed_from_u64(1);
    // A proxy that stopped at one of these bytes would put all hashes that begin with it together.
    for first_byte in *b"\0;? &%" {
        let mut swarms_on = [0, 0];
        for _ in 0..16 {
            let mut hash: Hash = rng.random();
            hash[0] = first_byte;
            for (spelling, peers) in spellings(&hash).iter().zip(1..) {
                let announce = through_proxy(&announce_target(spelling, peers, "left=1"));
                let answer = announce.forwarded_for(BERLIN).send().text;
                assert_eq!(number(&answer, "incomplete"), u32::from(peers), "{spelling}");
                let scraped = through_proxy(&format!("/scrape?info_hash={spelling}")).send().text;
                assert_eq!(number(&scraped, "incomplete"), u32::from(peers), "{spelling}");
            }
            match servers.each_ref().map(|server| scrape(server, &hash)[1]) {
                [4, 0] => swarms_on[0] += 1,
                [0, 4] => swarms_on[1] += 1,
                split => panic!("{} is split: {split:?}", hex(&hash)),
            }
        }
        assert!(swarms_on.iter().all(|swarms| *swarms >= 3), "{first_byte}: {swarms_on:?}");
    }

    for server in &servers {
        let audit = as_admin(server.get("/v1/tracker/audit")).send().text;
        assert!(audit.contains("127.0.7.0/24") && !audit.contains("130.149."), "{audit}");
    }
    assert_eq!(through_proxy("/metrics").send().status, 404);
}
