//! A node among peers that are not nearpeer nodes: ordinary, malformed and slow ones.

use std::net::TcpListener;

use nearpeer_tests::eventually;

use crate::{
    process::{NodeProcess, objects},
    servent::{BYE, HIT, OK, PING, PONG, QUERY, Servent},
};

#[test]
fn an_ordinary_servent_is_served_over_deflate_and_told_goodbye() {
    let node = NodeProcess::run("127.10.0.1", &[], &["Björk live.ogg"]);
    let mut servent = Servent::dial("127.10.0.2", node.addr());
    let answer = servent.call(&["Accept-Encoding: deflate", "Bye-Packet: 0.1"]);
    for line in [OK, "Content-Encoding: deflate", "X-Ultrapeer: True", "Remote-IP: 127.10.0.2"] {
        assert!(answer.contains(line), "{line} is missing from {answer}");
    }
    servent.send_block(&[OK, "Content-Encoding: deflate"]);
    let mut servent = servent.deflating();

    servent.send([1; 16], 0x31, b"a vendor's message").unwrap();
    servent.send([2; 16], PING, &[]).unwrap();
    let (guid, pong) = servent.receive(PONG);
    assert_eq!(guid, [2; 16]);
    assert_eq!(pong[..2], node.addr().port().to_le_bytes());
    assert_eq!(pong[2..10], [127, 10, 0, 1, 1, 0, 0, 0]);

    servent.send([3; 16], QUERY, b"\x80\0BJORK\0urn:\0").unwrap();
    let (guid, hit) = servent.receive(HIT);
    assert_eq!((guid, hit[0]), ([3; 16], 1));
    assert!(hit[15..].starts_with("\x03\0\0\0Björk live.ogg\0".as_bytes()), "{hit:x?}");

    assert_eq!(node.terminate().code, Some(0));
    assert_eq!(servent.receive(BYE).1[..2], 200u16.to_le_bytes());
}

#[test]
fn a_search_follows_a_refusal_to_an_ordinary_servent() {
    let [busy, free] = ["127.11.0.1:0", "127.11.0.2:0"].map(|at| TcpListener::bind(at).unwrap());
    let answer = |listener: &TcpListener| {
        let mut stream = None;
        listener.set_nonblocking(true).unwrap();
        eventually("the node calls", || {
            stream = listener.accept().ok();
            stream.is_some()
        });
        let mut servent = Servent::on(stream.unwrap().0);
        let call = servent.block();
        assert!(call.contains("X-Ultrapeer: False") && call.contains("Accept-Encoding: deflate"));
        servent
    };
    let peer = busy.local_addr().unwrap().to_string();
    let search = [
        "search",
        "--via",
        "flood",
        "--json",
        "--peer",
        &peer,
        "--wait",
        "30s",
        "--max-hits",
        "1",
        "fox",
    ];
    let search = NodeProcess::spawn(&search, &[]);

    let elsewhere = format!("X-Try-Ultrapeers: {}", free.local_addr().unwrap());
    answer(&busy).send_block(&["GNUTELLA/0.6 503 Busy", &elsewhere]);
    let mut servent = answer(&free);
    let deflate = ["Accept-Encoding: deflate", "Content-Encoding: deflate"];
    servent.send_block(&[OK, "X-Ultrapeer: True", deflate[0], deflate[1]]);
    assert!(servent.block().contains(deflate[1]));
    let mut servent = servent.deflating();

    let (guid, query) = servent.receive(QUERY);
    assert_eq!(query, b"\x80\0fox\0");
    let hit = b"\x01\x01\0\x7f\x0b\0\x03\0\0\0\0\0\0\0\0\x09\0\0\0fox\x1b[2J\0\0sixteen byte id.";
    servent.send(guid, HIT, hit).unwrap();
    let outcome = search.wait();
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    let expected = serde_json::json!(
        {"name": "fox [2J", "size": 9, "hash": null, "addr": "127.11.0.3:1", "hops": 1, "via": "flood"}
    );
    assert_eq!(objects(&outcome.stdout), [expected]);
}

#[test]
fn a_full_node_refuses_with_the_peers_nearest_to_the_caller() {
    let node = NodeProcess::run("127.12.0.1", &["--links", "3"], &["file"]);
    let ips = ["127.13.0.1", "127.14.0.1", "127.15.0.1", "127.16.0.1", "127.17.0.1"];
    let _linked = ips.map(|ip| Servent::link(ip, node.addr(), &[&format!("Listen-IP: {ip}:6346")]));
    eventually("the node is full", || node.links().len() == ips.len());

    for (caller, nearest) in [("127.14.0.9", "127.14.0.1"), ("127.16.9.9", "127.16.0.1")] {
        let mut servent = Servent::dial(caller, node.addr());
        let refusal = servent.call(&[]);
        assert!(refusal.starts_with("GNUTELLA/0.6 503"), "{refusal}");
        assert!(refusal.contains(&format!("X-Try-Ultrapeers: {nearest}:6346,")), "{refusal}");
        servent.assert_closed();
    }
}

#[test]
fn malformed_peers_are_dropped_and_the_node_goes_on() {
    let node = NodeProcess::run("127.20.0.1", &[], &["file"]);
    let mut bystander = Servent::link("127.20.0.2", node.addr(), &[]);

    let endless = format!("GNUTELLA CONNECT/0.6\r\n{}", "Padding: x\r\n".repeat(2000));
    for opening in [&b"\x16\x03\x01"[..], b"GNUTELLA NONSENSE\r\n\r\n", endless.as_bytes()] {
        let mut servent = Servent::dial("127.20.0.3", node.addr());
        servent.write(opening).unwrap();
        servent.assert_closed();
    }
    let four_gigabytes = [0xff; 23];
    let short_pong = [&[0; 16][..], &[PONG, 1, 0, 1, 0, 0, 0, 9]].concat();
    for bytes in [&four_gigabytes[..], &short_pong] {
        let mut servent = Servent::link("127.20.0.3", node.addr(), &["Bye-Packet: 0.1"]);
        servent.write(bytes).unwrap();
        assert_eq!(servent.receive(BYE).1[..2], 400u16.to_le_bytes());
        servent.assert_closed();
    }
    eventually("the node says why", || node.has_dropped_a_link("misbehaved"));
    bystander.assert_served();
}

#[test]
fn a_peer_that_does_not_read_is_dropped_and_the_node_goes_on() {
    let names: Vec<_> = (0..100).map(|number| format!("song {number} {:x<230}", "")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let node = NodeProcess::run("127.21.0.1", &[], &names);
    let mut bystander = Servent::link("127.21.0.2", node.addr(), &[]);
    let mut slow = Servent::link("127.21.0.3", node.addr(), &[]);

    // Each answer is 27 kB. Sending fails once the node has hung up.
    let _ = (0..140).try_for_each(|number| slow.send([number; 16], QUERY, b"\x80\0song\0"));
    eventually("the slow peer is dropped", || node.has_dropped_a_link("slow"));
    bystander.assert_served();
    assert_eq!(node.links().len(), 1);
}
