use futures_util::future::join_all;
use nearpeer_wire::Metric;
use tokio::io::AsyncReadExt;

use super::*;
use crate::{
    clock,
    directory::{Details, Peer},
    service::{Admission, Caller, Refusal},
    store::Change,
};

const IP: &str = "141.20.1.3";

impl World {
    async fn join(&self, network: &str, ip: &str, port: u16) -> Result<(), Refusal> {
        let caller = Caller { ip: ip.parse().unwrap(), is_proxy: false };
        let network = network.parse().unwrap();
        match self.service.join(&network, caller, port, Metric::NEUTRAL, Details::default()).await {
            Admission::Stored => Ok(()),
            Admission::Refused(refusal) => Err(refusal),
        }
    }
}

#[test]
fn gnutella_needs_a_status_line_and_other_networks_a_connection() {
    in_world(false, async |world| {
        assert_eq!(world.join("mesh", IP, 1).await, Err(Refusal::Unreachable));
        let endless = "x".repeat(20_000);
        for (port, (network, reply, outcome)) in (2..).zip([
            ("mesh", "", Ok(())),
            ("gnutella", SERVENT, Ok(())),
            ("gnutella", "GNUTELLA/0.6 200\nodd header", Ok(())),
            ("gnutella2", "GNUTELLA/0.6 503 Full\r\n", Ok(())),
            ("gnutella2", "HTTP/1.1 200 OK\r\n\r\n", Err(Refusal::NoHandshake)),
            ("gnutella", "GNUTELLA/0.6 fine\r\n\r\n", Err(Refusal::NoHandshake)),
            ("gnutella", &endless, Err(Refusal::NoHandshake)),
        ]) {
            world.answer(IP, reply);
            assert_eq!(world.join(network, IP, port).await, outcome, "{reply}");
        }
        assert_eq!(world.service.state().directory.total(), 4);
        assert_eq!(world.dialled(), [IP]);
    });
}

#[test]
fn an_offered_slot_is_declined() {
    in_world(false, async |world| {
        world.answer(IP, SERVENT);
        world.join("gnutella2", IP, 6346).await.unwrap();
        let (mut far, mut heard) = (world.fake.far_ends.lock().remove(0), String::new());
        far.read_to_string(&mut heard).await.unwrap();
        assert!(heard.starts_with("GNUTELLA CONNECT/0.6\r\n") && heard.contains("x-gnutella2"));
        assert!(heard.ends_with("\r\n\r\nGNUTELLA/0.6 503 Only checking\r\n\r\n"), "{heard}");
    });
}

#[test]
fn a_refresh_is_called_only_when_its_trust_has_run_out() {
    in_world(false, async |world| {
        let addr = SocketAddr::new(IP.parse().unwrap(), 6346);
        let seen = clock::now() - 6 * 3600;
        let peer = Peer { addr, metric: Metric::NEUTRAL, seen, details: None };
        world.service.write(Change::Peer(gnutella(), peer)).await;
        assert_eq!(world.join("gnutella", IP, 6346).await, Err(Refusal::Unreachable));
        world.answer(IP, SERVENT);
        for _ in 0..10 {
            world.join("gnutella", IP, 6346).await.unwrap();
        }
        // One more if a span happens to end during the test.
        assert!((2..=3).contains(&world.fake.calls.lock().len()));
    });
}

#[test]
fn calls_are_bounded_for_an_address_and_overall() {
    in_world(false, async |world| {
        assert!(world.join("gnutella", "10.0.0.1", 6346).await.is_err());
        assert!(world.dialled().is_empty());
        for port in 1..100 {
            assert!(world.join("gnutella", IP, port).await.is_err());
        }
        assert!((16..20).contains(&world.fake.calls.lock().len()));

        // These take the connection and say nothing, until the call times out.
        let ips: Vec<_> = (0..200).map(|n| format!("141.21.{n}.1")).collect();
        for ip in &ips {
            world.answer(ip, "");
        }
        let outcomes = join_all(ips.iter().map(|ip| world.join("gnutella", ip, 6346))).await;
        let count = |refusal| outcomes.iter().filter(|outcome| **outcome == Err(refusal)).count();
        assert_eq!([Refusal::NoHandshake, Refusal::Busy].map(count), [128, 72]);
    });
}

#[test]
fn a_leaf_is_not_listed_and_a_full_ultrapeer_is() {
    in_world(false, async |world| {
        let leaf = Err(Refusal::Leaf);
        for (port, (network, reply, outcome)) in (2..).zip([
            ("gnutella", "204 No", leaf),
            ("gnutella", "503 I am a shielded leaf node", leaf),
            ("gnutella", "503 Service unavailable\r\nx-ultrapeer:FALSE", leaf),
            ("gnutella", "200 OK\r\nX-Ultrapeer: False\r\nX-Hub: True", leaf),
            ("gnutella2", "503 Shielded leaf node", leaf),
            ("gnutella2", "503 Busy\r\nX-Hub: False", leaf),
            ("gnutella2", "200 OK\r\nX-Ultrapeer: False\r\nX-Hub: True", Ok(())),
            ("gnutella", "503 Too many leaf connections\r\nX-Ultrapeer: True", Ok(())),
            ("gnutella", "503 No leaf slots\r\nX-Ultrapeer-Needed: False", Ok(())),
        ]) {
            world.answer(IP, &format!("GNUTELLA/0.6 {reply}\r\n\r\n"));
            assert_eq!(world.join(network, IP, port).await, outcome, "{reply}");
        }
    });
}
