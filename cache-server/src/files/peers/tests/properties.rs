//! Random peers, written in random notations and containers.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::json;

use super::{networks::outcome, *};

fn node_record(addr: SocketAddr) -> String {
    let (key, ip) = match addr.ip() {
        IpAddr::V4(ip) => ("ip", ip.octets().to_vec()),
        IpAddr::V6(ip) => ("ip6", ip.octets().to_vec()),
    };
    let mut list = [&[0xb8, 64][..], &[0; 64], &[1]].concat();
    for item in [key.as_bytes(), &ip, b"tcp", &addr.port().to_be_bytes()] {
        list.push(0x80 + item.len() as u8);
        list.extend(item);
    }
    let record = [&[0xf8, list.len() as u8][..], &list].concat();
    format!("enr:{}", BASE64_URL_SAFE_NO_PAD.encode(record))
}

/// A file, and its peers in order.
fn random_file(rng: &mut SmallRng) -> (String, String) {
    let (mut texts, mut peers) = (Vec::new(), Vec::new());
    for _ in 0..rng.random_range(1..8) {
        let (family, ip) = if rng.random() {
            (4, IpAddr::from(Ipv4Addr::from_bits(rng.random())))
        } else {
            (6, IpAddr::from(Ipv6Addr::from_bits(1 << 125 | u128::from(rng.random::<u64>()))))
        };
        let addr = SocketAddr::new(ip, rng.random_range(1..=u16::MAX));
        texts.push(match rng.random_range(0..5) {
            0 => addr.to_string(),
            1 => format!("ab12@{addr}"),
            2 => format!("enode://ab12@{addr}?discport=1"),
            3 => format!("/ip{family}/{ip}/tcp/{}/p2p/Qm", addr.port()),
            _ => node_record(addr),
        });
        peers.push(addr.to_string());
    }
    let each = |write: fn(&String) -> String| texts.iter().map(write).collect::<String>();
    let file = match rng.random_range(0..8) {
        0 => texts.join("\r\n"),
        1 => texts.join(","),
        2 => format!("seeds = \"{}\"", texts.join(",")),
        3 => format!("peers:\n{}", each(|text| format!("  - {text}\n"))),
        4 => format!("src;node\n{}", each(|text| format!("8.0.0.1:2;{text}\n"))),
        5 => each(|text| format!("{}\n", json!({"src": "8.0.0.1:2", "peer": text}))),
        6 => json!(texts.iter().map(|text| json!([text, 1, null])).collect::<Vec<_>>()).to_string(),
        _ => {
            let entries =
                texts.iter().map(|text| json!({"at": text, "source": {"at": "8.0.0.1:2"}}));
            let mut value = json!(entries.collect::<Vec<_>>());
            for _ in 0..rng.random_range(0..20) {
                value = if rng.random() { json!([value]) } else { json!({"inner": value}) };
            }
            format!("{value:#}")
        }
    };
    (file, peers.join(" "))
}

#[test]
fn every_notation_in_every_container_gives_the_same_peers() {
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..200 {
        let (file, peers) = random_file(&mut rng);
        assert_eq!(outcome(&file).0, peers, "{file}");
    }
}

#[test]
fn a_damaged_file_never_panics_and_a_cut_document_is_refused() {
    let mut rng = SmallRng::seed_from_u64(2);
    for _ in 0..300 {
        let mut bytes = random_file(&mut rng).0.into_bytes();
        if bytes.starts_with(b"{\n") {
            let cut = &bytes[..rng.random_range(1..bytes.len())];
            assert!(try_read(cut).unwrap_err().to_string().contains("cut off"));
        }
        for _ in 0..3 {
            let at = rng.random_range(0..bytes.len());
            bytes[at] = *b"\"[]{}:,/@#- \n\\\xff0".choose(&mut rng).unwrap();
        }
        assert!(try_read(&bytes).map_or(0, |all| all.len()) <= bytes.len());
    }
}
