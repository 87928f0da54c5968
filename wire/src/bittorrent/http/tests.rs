use std::net::{IpAddr, SocketAddr};

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;
use crate::bittorrent::{Announce, Counts, Event};

const REQUIRED: &str = "info_hash=aaaaaaaaaaaaaaaaaaaa&peer_id=bbbbbbbbbbbbbbbbbbbb&port=1";

fn parse_with(more: &str) -> Result<Announce, QueryError> {
    parse_announce(format!("{REQUIRED}&{more}").as_bytes())
}

#[test]
fn an_announce_in_libtorrents_manner_is_read() {
    let query = "info_hash=%124Vx%9a%BC%de%f1%23Eg%89%ab%cd%ef%124(~%00&peer_id=-LT20B0-a!b*c.d_e-f)\
                 &port=6881&uploaded=0&downloaded=0&left=16384&corrupt=0&key=1A2B3C4D&event=started\
                 &numwant=200&compact=1&no_peer_id=1&supportcrypto=1&redundant=0&ipv6=2001%3adb8%3a%3a1";
    let hash = *b"\x124Vx\x9a\xbc\xde\xf1#Eg\x89\xab\xcd\xef\x124(~\0";
    let expected =
        Announce { hash, port: 6881, is_seed: false, event: Event::Started, want: Some(200) };
    assert_eq!(parse_announce(query.as_bytes()), Ok(expected));
}

#[test]
fn only_nothing_left_makes_a_seed() {
    for (left, is_seed) in [("0", true), ("00", true), ("%30", true), ("", false), ("-1", false)] {
        assert_eq!(parse_with(&format!("left={left}")).unwrap().is_seed, is_seed, "{left}");
    }
    for left in [1 << 32, 1u128 << 64] {
        assert!(!parse_with(&format!("left={left}")).unwrap().is_seed);
    }
    assert_eq!(parse_with("numwant=-1").unwrap().want, None);
}

#[test]
fn a_bad_parameter_is_named() {
    for (more, error) in [
        ("info_hash=aaaaaaaaaaaaaaaaaaa", QueryError::NotTwentyBytes("info_hash")),
        ("info_hash=aaaaaaaaaaaaaaaaaaaaa", QueryError::NotTwentyBytes("info_hash")),
        ("info_hash=aaaaaaaaaaaaaaaaaa%a", QueryError::NotTwentyBytes("info_hash")),
        ("peer_id=aaaaaaaaaaaaaaaaaaa%zz", QueryError::NotTwentyBytes("peer_id")),
        ("port=65536", QueryError::BadPort),
        ("port=-1", QueryError::BadPort),
        ("port", QueryError::BadPort),
        ("left=-", QueryError::NotANumber("left")),
        ("numwant=many", QueryError::NotANumber("numwant")),
        ("event=exploded", QueryError::BadEvent),
    ] {
        assert_eq!(parse_with(more), Err(error), "{more}");
    }
    for name in ["info_hash", "peer_id", "port"] {
        let query = REQUIRED.replace(name, "other");
        assert_eq!(parse_announce(query.as_bytes()), Err(QueryError::Missing(name)));
    }
}

#[test]
fn a_scrape_names_some_hashes_but_not_too_many() {
    let query = |hashes| (0..hashes).map(|n| format!("info_hash={n:020}&")).collect::<String>();
    let count = |hashes| parse_scrape(query(hashes).as_bytes()).map(|found| found.len());
    assert_eq!(count(0), Err(QueryError::FullScrape));
    assert_eq!(count(MAX_SCRAPE_HASHES), Ok(MAX_SCRAPE_HASHES));
    assert_eq!(count(MAX_SCRAPE_HASHES + 1), Err(QueryError::TooManyHashes));
}

#[test]
fn a_scrape_and_a_refusal_are_bencoded() {
    let counts = Counts { seeds: 1, leechers: 2, completed: 3 };
    let answer = scrape_answer([([0xff; 20], counts)].into_iter());
    let rest = b"d8:completei1e10:downloadedi3e10:incompletei2eeee";
    assert_eq!(answer, [&b"d5:filesd20:"[..], &[0xff; 20], rest].concat());
    assert_eq!(failure("né"), "d14:failure reason3:née".as_bytes());
}

/// Twenty bytes, and one of the ways in which clients spell them.
fn spelled_bytes() -> impl Strategy<Value = ([u8; 20], Vec<u8>)> {
    any::<([u8; 20], [u8; 20])>().prop_map(|(bytes, styles)| {
        let spell = |(byte, style): (u8, u8)| match (byte, style % 3) {
            (b' ', 0) => vec![b'+'],
            (_, 0) if !b"%&+".contains(&byte) => vec![byte],
            (_, 1) => format!("%{byte:02x}").into_bytes(),
            _ => format!("%{byte:02X}").into_bytes(),
        };
        (bytes, bytes.into_iter().zip(styles).flat_map(spell).collect())
    })
}

fn bencoded(bytes: &[u8]) -> Vec<u8> {
    [format!("{}:", bytes.len()).as_bytes(), bytes].concat()
}

fn octets(ip: IpAddr) -> Vec<u8> {
    match ip {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn an_announce_reads_the_same_in_any_spelling_and_order(
        (hash, spelled) in spelled_bytes(),
        (port, left, want) in (any::<u16>(), prop_oneof![Just(0), any::<u64>()], any::<u32>()),
        order in Just([0, 1, 2, 3, 4, 5, 6]).prop_shuffle(),
    ) {
        let pairs = [
            [b"info_hash=", &spelled[..]].concat(),
            [b"peer_id=", &spelled[..]].concat(),
            [b"key=", &spelled[..]].concat(),
            format!("port={port}").into_bytes(),
            format!("left={left}").into_bytes(),
            format!("numwant={want}").into_bytes(),
            b"event=paused".to_vec(),
        ];
        let query = order.map(|at: usize| pairs[at].clone()).join(&b'&');
        let expected =
            Announce { hash, port, is_seed: left == 0, event: Event::Paused, want: Some(want) };
        prop_assert_eq!(parse_announce(&query), Ok(expected));
    }

    #[test]
    fn a_scrape_yields_each_hash_once_and_in_order(hashes in vec(spelled_bytes(), 1..9)) {
        let pairs = hashes.iter().chain(&hashes).map(|(_, text)| [b"info_hash=", &text[..]].concat());
        let query = pairs.collect::<Vec<_>>().join(&b'&');
        let mut expected: Vec<_> = hashes.iter().map(|(hash, _)| *hash).collect();
        expected.sort();
        prop_assert_eq!(parse_scrape(&query), Ok(expected));
    }

    #[test]
    fn a_hash_is_accepted_only_if_it_unescapes_to_twenty_bytes(text in "([a-z]|%[0-9a-g]{0,2}){17,21}") {
        if let Ok(announce) = parse_with(&format!("info_hash={text}")) {
            let unescaped: Vec<_> = percent_encoding::percent_decode_str(&text).collect();
            prop_assert_eq!(&announce.hash[..], unescaped);
        }
    }

    #[test]
    fn an_answer_is_a_dictionary_with_sorted_keys(
        (seeds, leechers, interval_s, min_interval_s) in any::<(u32, u32, u32, u32)>(),
        external_ip in any::<Option<IpAddr>>(),
        warning in any::<Option<String>>(),
        peers in vec(any::<SocketAddr>(), 0..9),
    ) {
        let compact = |ipv4| -> Vec<u8> {
            let family = peers.iter().filter(|peer| peer.is_ipv4() == ipv4);
            family.flat_map(|peer| [octets(peer.ip()), peer.port().to_be_bytes().into()].concat()).collect()
        };
        let number = |number: u32| Some(format!("i{number}e").into_bytes());
        let mut entries = [
            ("interval", number(interval_s)),
            ("min interval", number(min_interval_s)),
            ("complete", number(seeds)),
            ("incomplete", number(leechers)),
            ("peers", Some(bencoded(&compact(true)))),
            ("peers6", peers.iter().any(SocketAddr::is_ipv6).then(|| bencoded(&compact(false)))),
            ("external ip", external_ip.map(|ip| bencoded(&octets(ip)))),
            ("warning message", warning.as_ref().map(|text| bencoded(text.as_bytes()))),
        ];
        entries.sort();
        let mut expected = vec![b'd'];
        for (key, value) in entries {
            expected.extend(value.into_iter().flat_map(|value| [bencoded(key.as_bytes()), value].concat()));
        }
        expected.push(b'e');

        let (counts, warning) = (Counts { seeds, leechers, completed: 0 }, warning.as_deref());
        let answer = Answer { counts, interval_s, min_interval_s, external_ip, warning };
        prop_assert_eq!(answer.encode(peers.iter().copied()), expected);
    }
}
