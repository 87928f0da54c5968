//! Bytes laid out from the protocol's description, not by the encoder.

use std::sync::Arc;

use super::{
    ggep::{Block, Writer},
    *,
};
use crate::{ContentHash, Metric, NodeId, Sha1Hash};

#[test]
fn a_pong_carries_its_additions_after_the_plain_fields() {
    let pong = Pong {
        addr: "192.0.2.9:6346".parse().unwrap(),
        files: 3,
        kilobytes: 100,
        ultrapeer: true,
        metric: Some(Metric::MAX),
        advertisement: true,
    };
    let payload = b"\xca\x18\xc0\0\x02\x09\x03\0\0\0\x80\0\0\0\xc3\x04NP.M\x42\x10\x27\x84NP.A\x40";
    assert_eq!(encoded(&message(Body::Pong(pong))), framed(1, payload));

    let leaf = Pong { kilobytes: 64, ultrapeer: false, metric: None, advertisement: false, ..pong };
    let payload = b"\xca\x18\xc0\0\x02\x09\x03\0\0\0\x41\0\0\0";
    assert_eq!(encoded(&message(Body::Pong(leaf))), framed(1, payload));
}

#[test]
fn a_damaged_extension_does_not_void_a_pong() {
    let bytes = framed(1, b"\x01\0\xc0\0\x02\x09\0\0\0\0\x08\0\0\0\xc3\x84NP.M\x7f\x01");
    let Body::Pong(pong) = decoded(&bytes).body else { panic!("not a pong") };
    assert_eq!((pong.addr.port(), pong.ultrapeer, pong.metric), (1, true, None));
}

#[test]
fn a_relayed_query_keeps_foreign_extensions() {
    let bytes = framed(0x80, b"\x84\0red\x1b[2Jfox\0urn:\x1c\xc3\x82ZZ\x41\x09");
    let message = decoded(&bytes);
    assert!(matches!(&message.body, Body::Query(query) if query.text == "red [2Jfox"));
    assert_eq!(encoded(&message), bytes);
}

#[test]
fn an_ordinary_hit_is_read_with_its_large_file() {
    let payload = [
        &b"\x02\xca\x18\xc0\0\x02\x09\x10\0\0\0"[..],
        b"\x05\0\0\0\0\x01\0\0a\nb.ogg\0urn:sha1:ABC\0",
        b"\x06\0\0\0\xff\xff\xff\xffbig\0urn:sha1:DEF\x1c\xc3\xc2LF\x46\x01\x01\x01\x01\x02\x02\0",
        b"ABCD\x02\x1c\x01",
        &[9; 16],
    ];
    let Body::Hit(hit) = decoded(&framed(0x81, &payload.concat())).body else { panic!("no hit") };
    assert_eq!((hit.addr, hit.servent), ("192.0.2.9:6346".parse().unwrap(), NodeId([9; 16])));
    let results: Vec<_> = hit.results.iter().map(|r| (r.index, &*r.name, r.size, r.hash)).collect();
    assert_eq!(results, [(5, "a b.ogg", 256, None), (6, "big", 2 << 32, None)]);
}

#[test]
fn a_sha1_is_read_in_each_of_its_forms() {
    let sha1 = Sha1Hash([0x1c; 20]);
    let forms = [
        sha1.urn().into_bytes(),
        format!("128 kbps\x1curn:ttroot:A\x1cURN:BITPRINT:{sha1}.{}", "A".repeat(39)).into_bytes(),
        [&b"\xc3\x81H\x55\x01"[..], &sha1.0].concat(),
        [&b"\xc3\x81H\x6d\x02"[..], &sha1.0, &[7; 24]].concat(),
        [&b"\xc3\x82ZZ\x41\x09\x1c"[..], sha1.urn().as_bytes()].concat(),
    ];
    for form in forms {
        let start = b"\x01\xca\x18\xc0\0\x02\x09\0\0\0\0\x05\0\0\0\x01\0\0\0a\0";
        let payload = [&start[..], &form, b"\0ABCD\x02\x01\x01", &[9; 16]].concat();
        let Body::Hit(hit) = decoded(&framed(0x81, &payload)).body else { panic!("no hit") };
        assert_eq!((hit.results[0].sha1, hit.firewalled), (Some(sha1), true), "{form:x?}");

        for (text, words) in [("", ""), ("\\", ""), ("fox", "fox")] {
            let payload = [b"\x80\0", text.as_bytes(), b"\0", &form, b"\0"].concat();
            let Body::Query(query) = decoded(&framed(0x80, &payload)).body else {
                panic!("no query")
            };
            assert_eq!((query.sha1s(), query.words()), (vec![sha1], words));
        }
    }
}

#[test]
fn a_query_by_hash_carries_it_as_an_extension() {
    let urn = Sha1Hash([3; 20]).urn();
    let query = Query { text: urn.clone(), two_stage: false, relayed: None };
    let payload = [b"\x80\0\\\0", urn.as_bytes()].concat();
    assert_eq!(encoded(&message(Body::Query(Arc::new(query)))), framed(0x80, &payload));
}

#[test]
fn a_push_names_the_address_before_the_port() {
    let addr = "192.0.2.9:6346".parse().unwrap();
    let push = Push { servent: NodeId([9; 16]), index: 5, addr, relayed: None };
    let payload = [&[9; 16][..], b"\x05\0\0\0\xc0\0\x02\x09\xca\x18"].concat();
    assert_eq!(encoded(&message(Body::Push(Arc::new(push)))), framed(0x40, &payload));
    assert_eq!(decoded(&framed(0x40, &payload[1..])).body, Body::Other { kind: 0x40 });
}

#[test]
fn a_hit_that_would_overflow_its_frame_loses_results() {
    let name = "n".repeat(300).into();
    let result =
        QueryResult { index: 0, name, size: 1, hash: Some(ContentHash([0; 16])), sha1: None };
    let addr = "[2001:db8::1]:1".parse().unwrap();
    let hit = Hit {
        addr,
        servent: NodeId([1; 16]),
        firewalled: false,
        results: vec![result; 300],
        relayed: None,
    };
    let bytes = encoded(&message(Body::Hit(Arc::new(hit))));
    let Body::Hit(hit) = decoded(&bytes).body else { panic!("no hit") };
    assert!((200..255).contains(&hit.results.len()));
    assert_eq!((hit.addr, hit.results[0].name.len()), (addr, 255));
}

#[test]
fn bad_frames_are_refused_and_unknown_ones_skipped() {
    let too_long = &framed(0x80, &[1; 65536])[..Header::BYTES];
    assert_eq!(Message::decode(too_long), Err(WireError::TooLong("a message")));
    for (kind, payload) in [(1, &[0; 13][..]), (2, &[0]), (0x80, b"\x80\0x"), (0x81, &[1; 27])] {
        assert!(matches!(Message::decode(&framed(kind, payload)), Err(WireError::Malformed(_))));
    }
    assert_eq!(decoded(&framed(0x31, b"vendor")).body, Body::Other { kind: 0x31 });
    assert_eq!(decoded(&framed(0x80, &[0; 4097])).body, Body::Other { kind: 0x80 });
}

#[test]
fn ggep_lengths_put_the_most_significant_group_first() {
    let cases: [(usize, &[u8]); 4] =
        [(0, b"\x40"), (63, b"\x7f"), (65, b"\x81\x41"), (4097, b"\x81\x80\x41")];
    for (length, field) in cases {
        let (mut bytes, data) = (Vec::new(), vec![1; length]);
        Writer::new(&mut bytes).put("A", &data);
        assert_eq!(bytes, [b"\xc3\x81A", field, &data].concat());
    }
    for bad in [&b"\xc3\x81A\xc0"[..], b"\xc3\x81A\0", b"\xc3\x91A\x40", b"\xc3\x01A\x40"] {
        assert!(Block::decode(bad).is_err(), "{bad:x?}");
    }
}

#[test]
fn ggep_stuffs_zeros_and_ignores_what_follows_the_block() {
    let mut bytes = Vec::new();
    Writer::zero_free(&mut bytes).put("Q", &[5, 0, 0, 6, 7]);
    assert_eq!(bytes, b"\xc3\xc1Q\x46\x02\x05\x01\x03\x06\x07");
    bytes.push(0);
    assert_eq!(Block::decode(&bytes).unwrap().1, bytes.len() - 1);
}

#[test]
fn ggep_inflates_no_further_than_asked() {
    let mut bytes = Vec::new();
    Writer::new(&mut bytes).put_deflated("Z", &vec![0; 1 << 20]);
    assert!(bytes.len() < 4096);
    assert_eq!(Block::find(&bytes).get("Z", 1024), None);
    assert_eq!(Block::find(&bytes).get("Z", 1 << 20).unwrap().len(), 1 << 20);
}

fn block(text: &str) -> Handshake {
    Handshake::decode(text.as_bytes()).unwrap().unwrap().0
}

#[test]
fn a_servents_refusal_is_read_in_any_case_and_folding() {
    let refusal = block(
        "GNUTELLA/0.6 503 Too busy\r\nx-ULTRAPEER: TRUE\r\nNode: 192.0.2.1:1, [2001:db8::1]:1\r\n\
         X-Try: 192.0.2.2:2 2004-01-01T00:00Z,\r\n\tnonsense, [2001:db8::3]:3\r\nno colon\r\n\
         Accept-Encoding: gzip, Deflate\r\nAccept: application/x-gnutella2\r\n\r\n",
    );
    let expected = Handshake {
        start: StartLine::Status(503, "Too busy".into()),
        ultrapeer: Some(true),
        listen: "192.0.2.1:1".parse().ok(),
        try_peers: vec!["192.0.2.2:2".parse().unwrap(), "[2001:db8::3]:3".parse().unwrap()],
        accepts_deflate: true,
        foreign_protocol: true,
        ..Handshake::default()
    };
    assert_eq!(refusal, expected);
}

#[test]
fn an_offer_may_grow_parameters_but_not_change_version() {
    let offer = |version: u8| {
        let id = NodeId([0xab; 16]);
        let header = format!("X-Nearpeer: {version}; zone=2; id={id}; network=lab; later");
        block(&format!("GNUTELLA CONNECT/0.6\r\n{header}\r\n\r\n")).offer
    };
    assert_eq!(offer(1).unwrap().network.as_str(), "lab");
    assert_eq!(offer(2), None);
}

#[test]
fn an_ultrapeer_says_what_leaves_demand_and_text_cannot_add_headers() {
    let user_agent = Some("a\r\nX-Try: 192.0.2.1:1".into());
    let mut bytes = Vec::new();
    Handshake { user_agent, ultrapeer: Some(true), ..Handshake::default() }.encode(&mut bytes);
    let text = String::from_utf8(bytes).unwrap();
    assert!(text.contains("\r\nX-Degree: 16\r\nX-Dynamic-Querying: 0.1\r\n"), "{text}");
    assert_eq!(block(&text).try_peers, []);
}

#[test]
fn other_protocols_and_endless_handshakes_are_refused() {
    assert!(Handshake::decode(b"GET").is_err());
    assert!(Handshake::decode(b"GNUTELLA CONNECT/0.4\n\n").is_err());
    let endless = format!("GNUTELLA CONNECT/0.6\r\n{}", "A: b\r\n".repeat(3000));
    assert_eq!(Handshake::decode(endless.as_bytes()), Err(WireError::TooLong("a handshake")));
}
