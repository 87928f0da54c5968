use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use proptest::{collection::vec, option, prelude::*, sample::Index, test_runner::RngSeed};

use super::{
    ggep::{Block, Writer},
    *,
};
use crate::{ContentHash, Metric, NodeId, Sha1Hash};

fn address() -> impl Strategy<Value = SocketAddr> {
    any::<(IpAddr, u16)>().prop_map(|(ip, port)| SocketAddr::new(ip.to_canonical(), port))
}

fn metric() -> impl Strategy<Value = Metric> {
    (0..=10_000u16).prop_map(|steps| Metric::from_steps(steps).unwrap())
}

fn text() -> impl Strategy<Value = String> {
    vec(any::<char>().prop_filter("printable", |c| !c.is_control()), 0..30)
        .prop_map(|chars| String::from_iter(chars).trim().to_owned())
}

fn result() -> impl Strategy<Value = QueryResult> {
    (any::<(u32, u64, Option<[u8; 16]>, Option<[u8; 20]>)>(), 0..64, text()).prop_map(
        |((index, size, hash, sha1), shift, name)| QueryResult {
            index,
            name: name.into(),
            size: size >> shift,
            hash: hash.map(ContentHash),
            sha1: sha1.map(Sha1Hash),
        },
    )
}

fn body() -> impl Strategy<Value = Body> {
    let pong = (address(), any::<(u32, bool, bool)>(), 3..32, option::of(metric())).prop_map(
        |(addr, (files, ultrapeer, advertisement), power, metric)| {
            let kilobytes = (1u32 << power) - u32::from(!ultrapeer);
            Body::Pong(Pong { addr, files, kilobytes, ultrapeer, metric, advertisement })
        },
    );
    let hit =
        (address(), any::<[u8; 16]>(), vec(result(), 0..5)).prop_map(|(addr, id, results)| {
            Body::Hit(Arc::new(Hit {
                addr,
                servent: NodeId(id),
                firewalled: id[0] % 2 == 0,
                results,
                relayed: None,
            }))
        });
    prop_oneof![
        Just(Body::Ping(Ping {})),
        pong,
        (any::<u16>(), text()).prop_map(|(code, text)| Body::Bye { code, text: text.into() }),
        (text(), any::<bool>()).prop_map(|(text, two_stage)| {
            Body::Query(Arc::new(Query { text, two_stage, relayed: None }))
        }),
        hit,
        any::<([u8; 20], bool)>().prop_map(|(sha1, two_stage)| {
            Body::Query(Arc::new(Query { text: Sha1Hash(sha1).urn(), two_stage, relayed: None }))
        }),
        (address(), any::<([u8; 16], u32)>()).prop_map(|(addr, (id, index))| {
            Body::Push(Arc::new(Push { servent: NodeId(id), index, addr, relayed: None }))
        }),
        any::<u32>().prop_map(|slots| Body::Table(Arc::new(qrp::TableUpdate::Reset { slots }))),
        app_message().prop_map(|message| Body::App(Arc::new(message))),
    ]
}

fn app_message() -> impl Strategy<Value = AppMessage> {
    let fields = any::<([u8; 16], [u8; 16], Option<u32>, bool, u32, Vec<u8>)>();
    (0..5, fields).prop_map(|(kind, (from, to, group, flooded, credit, data))| {
        let (from, to, data) = (NodeId(from), NodeId(to), Arc::from(data));
        match kind {
            0 => AppMessage::Direct(data),
            1 => AppMessage::Routed { from, to, data },
            2 => AppMessage::Broadcast(Broadcast { from, group, flooded, data }),
            3 => AppMessage::Credit(Lane::Direct, credit),
            _ => AppMessage::Credit(Lane::Relayed, credit),
        }
    })
}

prop_compose! {
    fn handshake()(
        status in option::of((100..600u16, text())),
        user_agent in option::of(text()),
        (ultrapeer, accepts_deflate, sends_deflate, takes_bye) in any::<(Option<bool>, bool, bool, bool)>(),
        listen in option::of(address()),
        remote in option::of(address()),
        try_peers in vec(address(), 0..10),
        offer in option::of((any::<([u8; 16], [bool; 6])>(), metric(), 0..=8u8)),
    ) -> Handshake {
        Handshake {
            start: status.map_or(StartLine::Connect, |(code, text)| StartLine::Status(code, text)),
            remote_ip: remote.map(|addr| addr.ip()),
            offer: offer.map(|((id, [remote, calls_back, domains, digests, splice, messages]), metric, zone_radius)| {
                let (id, network) = (NodeId(id), "lab".parse().unwrap());
                Offer { id, network, metric, remote, calls_back, zone_radius, domains, digests, splice, messages }
            }),
            foreign_protocol: false,
            routes_queries: ultrapeer.is_some(),
            user_agent, ultrapeer, listen, try_peers, accepts_deflate, sends_deflate, takes_bye,
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(6346),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_message_survives_the_wire(body in body(), cut: Index) {
        let sent = message(body);
        let bytes = encoded(&sent);
        prop_assert_eq!(Message::decode(&bytes[..cut.index(bytes.len())]), Ok(None));
        let mut received = decoded(&bytes);
        prop_assert_eq!(encoded(&received), bytes);
        match &mut received.body {
            Body::Query(query) => Arc::make_mut(query).relayed = None,
            Body::Hit(hit) => Arc::make_mut(hit).relayed = None,
            Body::Push(push) => Arc::make_mut(push).relayed = None,
            _ => {}
        }
        prop_assert_eq!(received, sent);
    }

    #[test]
    fn a_handshake_survives_the_wire(sent in handshake(), cut: Index, after: Vec<u8>) {
        let mut bytes = Vec::new();
        sent.encode(&mut bytes);
        let length = bytes.len();
        prop_assert_eq!(Handshake::decode(&bytes[..cut.index(length)]), Ok(None));
        bytes.extend(after);
        prop_assert_eq!(Handshake::decode(&bytes), Ok(Some((sent, length))));
    }

    #[test]
    fn an_extension_survives_stuffing_and_deflation(runs in vec((0..3u8, 250..260usize), 0..4)) {
        let data: Vec<u8> = runs.into_iter().flat_map(|(byte, run)| vec![byte; run]).collect();
        let mut bytes = Vec::new();
        let mut writer = Writer::zero_free(&mut bytes);
        writer.put("plain", &data);
        writer.put_deflated("deflated", &data);
        prop_assert!(!bytes.contains(&0));
        for id in ["plain", "deflated"] {
            prop_assert_eq!(&*Block::find(&bytes).get(id, data.len()).unwrap(), &data[..]);
        }
    }

    #[test]
    fn damaged_input_never_panics_or_overruns(
        body in body(),
        block in handshake(),
        damage in vec(any::<(Index, u8)>(), 1..6),
    ) {
        let (mut frame, mut text) = (encoded(&message(body)), Vec::new());
        block.encode(&mut text);
        for (at, byte) in damage {
            *at.get_mut(&mut frame[16..]) = byte;
            *at.get_mut(&mut text) = byte;
        }
        if let Ok(Some((_, length))) = Message::decode(&frame) {
            prop_assert!(length <= frame.len());
        }
        if let Ok(Some((_, length))) = Handshake::decode(&text) {
            prop_assert!(length <= text.len());
        }
    }

    #[test]
    fn any_payload_is_read_or_refused(kind in prop::sample::select(&[0, 1, 2, 0x30, 0x40, 0x80, 0x81, 0xba]), payload: Vec<u8>) {
        prop_assert_ne!(Message::decode(&framed(kind, &payload)), Ok(None));
        for flags in [0x81, 0xa1, 0xc1, 0xe1] {
            let bytes = [&[ggep::MAGIC, flags, b'A', 0x48], &payload[..]].concat();
            prop_assert!(Block::find(&bytes).get("A", 8).is_none_or(|data| data.len() <= 8));
        }
    }
}
