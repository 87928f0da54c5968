//! The hello, which opens a link on an application's own transport in place of Gnutella's
//! handshake. It says the same of a node, so both are read into a [`Handshake`].

use std::net::{IpAddr, SocketAddr};

use crate::{
    Metric, NodeId,
    api::MAX_ZONE_RADIUS,
    gnutella::{Handshake, Offer, StartLine, WireError, take},
};

/// The protocol's name and version.
const MAGIC: &[u8] = b"nearpeer\x01";
const MAX_BODY: usize = 4096;
const MAX_PEERS: usize = 64;
/// The status of the caller's first hello.
const CALLING: u16 = 0;

const ULTRAPEER: u16 = 1;
const REMOTE: u16 = 2;
const DOMAINS: u16 = 4;
const DIGESTS: u16 = 8;
const SPLICE: u16 = 16;
const MESSAGES: u16 = 32;

const MALFORMED: WireError = WireError::Malformed("a hello");

/// Appends a hello.
pub fn encode(block: &Handshake, out: &mut Vec<u8>) {
    let status = match block.start {
        StartLine::Connect => CALLING,
        StartLine::Status(code, _) => code,
    };
    let mut body = status.to_le_bytes().to_vec();
    if let Some(offer) = &block.offer {
        put_introduction(&mut body, block, offer);
    }
    out.extend_from_slice(MAGIC);
    out.extend((body.len() as u16).to_le_bytes());
    out.extend(body);
}

/// The hello at the front of `bytes` and its length, or `None` until it is complete.
pub fn decode(bytes: &[u8]) -> Result<Option<(Handshake, usize)>, WireError> {
    let (magic, mut rest) = bytes.split_at(bytes.len().min(MAGIC.len()));
    if !MAGIC.starts_with(magic) {
        return Err(MALFORMED);
    }
    let Some(length) = take(&mut rest).map(u16::from_le_bytes).map(usize::from) else {
        return Ok(None);
    };
    if length > MAX_BODY {
        return Err(WireError::TooLong("a hello"));
    }
    let Some(body) = rest.get(..length) else { return Ok(None) };
    let block = read_body(body).ok_or(MALFORMED)?;
    Ok(Some((block, bytes.len() - rest.len() + length)))
}

fn put_introduction(out: &mut Vec<u8>, block: &Handshake, offer: &Offer) {
    let flags = [
        (block.ultrapeer == Some(true), ULTRAPEER),
        (offer.remote, REMOTE),
        (offer.domains, DOMAINS),
        (offer.digests, DIGESTS),
        (offer.splice, SPLICE),
        (offer.messages, MESSAGES),
    ];
    let flags: u16 = flags.iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| flag).sum();
    out.extend(flags.to_le_bytes());
    out.extend(offer.id.0);
    out.extend(offer.metric.steps().to_le_bytes());
    out.push(offer.zone_radius);
    out.extend(block.listen.map_or(0, |addr| addr.port()).to_le_bytes());
    put_ip(out, block.remote_ip);
    let network = offer.network.as_str();
    out.push(network.len() as u8);
    out.extend_from_slice(network.as_bytes());
    out.push(block.try_peers.len().min(MAX_PEERS) as u8);
    for peer in block.try_peers.iter().take(MAX_PEERS) {
        put_ip(out, Some(peer.ip()));
        out.extend(peer.port().to_le_bytes());
    }
}

/// Unknown flags, and bytes after the known fields, are left for later versions.
fn read_body(mut body: &[u8]) -> Option<Handshake> {
    let bytes = &mut body;
    let start = match u16::from_le_bytes(take(bytes)?) {
        CALLING => StartLine::Connect,
        code => StartLine::Status(code, String::new()),
    };
    if bytes.is_empty() {
        return Some(Handshake { start, ..Handshake::default() });
    }
    let flags = u16::from_le_bytes(take(bytes)?);
    let id = NodeId(take(bytes)?);
    let metric = Metric::from_steps(u16::from_le_bytes(take(bytes)?))?;
    let [zone_radius] = take(bytes)?;
    let port = u16::from_le_bytes(take(bytes)?);
    let remote_ip = read_ip(bytes)?;
    let [name_length] = take(bytes)?;
    let network =
        str::from_utf8(bytes.split_off(..usize::from(name_length))?).ok()?.parse().ok()?;
    let [peers] = take(bytes)?;
    let mut try_peers = Vec::new();
    for _ in 0..peers {
        try_peers.push(SocketAddr::new(read_ip(bytes)??, u16::from_le_bytes(take(bytes)?)));
    }
    try_peers.truncate(MAX_PEERS);
    let has = |flag: u16| flags & flag != 0;
    Some(Handshake {
        start,
        ultrapeer: Some(has(ULTRAPEER)),
        // Only the port of a caller is believed, so no address is sent.
        listen: (port != 0).then(|| SocketAddr::from(([0, 0, 0, 0], port))),
        remote_ip,
        try_peers,
        takes_bye: true,
        routes_queries: true,
        offer: Some(Offer {
            id,
            network,
            metric,
            remote: has(REMOTE),
            calls_back: false,
            zone_radius: zone_radius.min(MAX_ZONE_RADIUS),
            domains: has(DOMAINS),
            digests: has(DIGESTS),
            splice: has(SPLICE),
            messages: has(MESSAGES),
        }),
        ..Handshake::default()
    })
}

fn put_ip(out: &mut Vec<u8>, ip: Option<IpAddr>) {
    match ip {
        None => out.push(0),
        Some(IpAddr::V4(ip)) => {
            out.push(4);
            out.extend(ip.octets());
        }
        Some(IpAddr::V6(ip)) => {
            out.push(6);
            out.extend(ip.octets());
        }
    }
}

/// `None` if the field is malformed, and `Some(None)` if it holds no address.
fn read_ip(bytes: &mut &[u8]) -> Option<Option<IpAddr>> {
    match take(bytes)? {
        [0] => Some(None),
        [4] => Some(Some(IpAddr::from(take::<4>(bytes)?))),
        [6] => Some(Some(IpAddr::from(take::<16>(bytes)?).to_canonical())),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};

    use super::*;

    fn block() -> impl Strategy<Value = Handshake> {
        let peers = vec(any::<(IpAddr, u16)>(), 0..12);
        (any::<([u8; 16], [bool; 6], u16, u16, IpAddr)>(), 0..=10_000u16, 0..=8u8, peers).prop_map(
            |((id, flags, status, port, ip), steps, zone_radius, peers)| {
                let [ultrapeer, remote, domains, digests, splice, messages] = flags;
                let peers =
                    peers.iter().map(|(ip, port)| SocketAddr::new(ip.to_canonical(), *port));
                Handshake {
                    start: StartLine::Status(status.max(1), String::new()),
                    ultrapeer: Some(ultrapeer),
                    listen: Some(SocketAddr::from(([0, 0, 0, 0], port.max(1)))),
                    remote_ip: Some(ip.to_canonical()),
                    try_peers: peers.collect(),
                    takes_bye: true,
                    routes_queries: true,
                    offer: Some(Offer {
                        id: NodeId(id),
                        network: "chat".parse().unwrap(),
                        metric: Metric::from_steps(steps).unwrap(),
                        remote,
                        calls_back: false,
                        zone_radius,
                        domains,
                        digests,
                        splice,
                        messages,
                    }),
                    ..Handshake::default()
                }
            },
        )
    }

    fn encoded(block: &Handshake) -> Vec<u8> {
        let mut bytes = Vec::new();
        encode(block, &mut bytes);
        bytes
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_hello_reads_back_once_it_is_complete(block in block(), cut: Index) {
            let bytes = encoded(&block);
            prop_assert_eq!(decode(&bytes[..cut.index(bytes.len())]), Ok(None));
            prop_assert_eq!(decode(&bytes), Ok(Some((block, bytes.len()))));
        }

        #[test]
        fn a_damaged_hello_is_refused_or_reads_as_another(block in block(), at: Index, byte: u8) {
            let mut bytes = encoded(&block);
            *at.get_mut(&mut bytes) = byte;
            if let Ok(Some((read, length))) = decode(&bytes) {
                prop_assert!(length <= bytes.len());
                prop_assert_eq!(decode(&encoded(&read)).unwrap().unwrap().0, read);
            }
        }

        #[test]
        fn fields_of_a_later_version_are_skipped(block in block(), more in vec(any::<u8>(), 1..50)) {
            let mut bytes = [encoded(&block), more].concat();
            let length = (bytes.len() - MAGIC.len() - 2) as u16;
            bytes[MAGIC.len()..][..2].copy_from_slice(&length.to_le_bytes());
            prop_assert_eq!(decode(&bytes), Ok(Some((block, bytes.len()))));
        }
    }

    #[test]
    fn the_layout_of_version_1_stays() {
        let bytes = [
            &b"nearpeer\x01\x24\x00"[..],
            b"\x00\x00\x25\x00",
            &[7; 16],
            b"\x88\x13\x03\xca\x18\x04\x0a\x00\x00\x01\x04chat\x00",
        ]
        .concat();
        let (block, _) = decode(&bytes).unwrap().unwrap();
        let offer = block.offer.as_ref().unwrap();
        assert_eq!(
            (offer.id, offer.metric, offer.zone_radius),
            (NodeId([7; 16]), Metric::NEUTRAL, 3)
        );
        assert!(offer.domains && offer.messages && !offer.remote);
        assert_eq!(block.listen.unwrap().port(), 6346);
        assert_eq!(encoded(&block), bytes);
    }

    #[test]
    fn another_protocol_is_refused_at_its_first_byte() {
        assert_eq!(decode(b"G"), Err(MALFORMED));
        assert_eq!(decode(b"nearpeer\x02"), Err(MALFORMED));
    }
}
