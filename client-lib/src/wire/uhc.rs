//! The Gnutella UDP host cache: one ping, one pong.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::{
    api::Family,
    gnutella::{
        Guid, Header,
        ggep::{Block, Writer},
    },
};

const PING: u8 = 0;
const PONG: u8 = 1;
/// A pong's port, address, files and kilobytes.
const PONG_FIELDS: usize = 14;
const IPV6_TOO: u8 = 4;
const NO_IPV4: u8 = 8;
/// No client reads a larger pong.
pub const MAX_DATAGRAM: usize = 2048;

/// A request for hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ping {
    pub guid: Guid,
    pub family: Family,
    /// Whether the sender asks for its own address.
    pub wants_address: bool,
}

/// The payload of a datagram that is exactly one message of `kind`, which no one has relayed.
fn payload(datagram: &[u8], kind: u8) -> Option<(Guid, &[u8])> {
    let (header, payload) = Header::decode(datagram).ok()??;
    let direct = header.kind == kind && header.ttl <= 1 && header.hops == 0;
    (direct && datagram.len() == Header::BYTES + payload.len()).then_some((header.guid, payload))
}

/// Replaces `out` with one message.
fn message(out: &mut Vec<u8>, guid: Guid, kind: u8, payload: impl FnOnce(&mut Vec<u8>)) {
    out.clear();
    out.resize(Header::BYTES, 0);
    payload(out);
    let length = (out.len() - Header::BYTES) as u16;
    out[..Header::BYTES]
        .copy_from_slice(&Header { guid, kind, ttl: 1, hops: 0, length }.to_bytes());
}

fn pack(out: &mut Vec<u8>, addr: SocketAddr) {
    match addr.ip() {
        IpAddr::V4(ip) => out.extend(ip.octets()),
        IpAddr::V6(ip) => out.extend(ip.octets()),
    }
    out.extend(addr.port().to_le_bytes());
}

fn unpack(entry: &[u8]) -> Option<SocketAddr> {
    let (ip, port) = entry.split_last_chunk()?;
    let ip =
        <[u8; 4]>::try_from(ip).map(IpAddr::from).or(<[u8; 16]>::try_from(ip).map(IpAddr::from));
    Some(SocketAddr::new(ip.ok()?.to_canonical(), u16::from_le_bytes(*port)))
}

impl Ping {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let flags = match self.family {
            Family::Ipv4 => 0,
            Family::Ipv6 => IPV6_TOO | NO_IPV4,
            Family::Any => IPV6_TOO,
        };
        message(out, self.guid, PING, |out| {
            let mut block = Writer::new(out);
            block.put("SCP", &[flags]);
            if self.wants_address {
                block.put("IP", &[]);
            }
        });
    }

    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let (guid, payload) = payload(datagram, PING)?;
        let block = Block::find(payload);
        let family = match block.get("SCP", 8)?.first().copied().unwrap_or(0) {
            flags if flags & NO_IPV4 != 0 => Family::Ipv6,
            flags if flags & IPV6_TOO != 0 => Family::Any,
            _ => Family::Ipv4,
        };
        Some(Self { guid, family, wants_address: block.has("IP") })
    }

    /// Writes the pong of a cache at `own`, called `name` if that is not empty.
    pub fn answer(
        &self,
        out: &mut Vec<u8>,
        (own, name): (SocketAddr, &str),
        asker: SocketAddr,
        hosts: impl Iterator<Item = SocketAddr> + Clone,
    ) {
        message(out, self.guid, PONG, |out| {
            let ipv4 = if let IpAddr::V4(ip) = own.ip() { ip } else { Ipv4Addr::UNSPECIFIED };
            out.extend(own.port().to_le_bytes().into_iter().chain(ipv4.octets()).chain([0; 8]));
            let (mut block, mut packed) = (Writer::new(out), Vec::with_capacity(128));
            block.put("UDPHC", name.as_bytes());
            // LimeWire discards a pong with an empty list.
            let mut put = |id, addrs: &mut dyn Iterator<Item = SocketAddr>| {
                packed.clear();
                addrs.for_each(|addr| pack(&mut packed, addr));
                if !packed.is_empty() {
                    block.put(id, &packed);
                }
            };
            put("IP", &mut self.wants_address.then_some(asker).into_iter());
            put("IPP", &mut hosts.clone().filter(SocketAddr::is_ipv4));
            put("IPP6", &mut hosts.filter(SocketAddr::is_ipv6));
        });
    }

    /// The hosts and our own address, if `datagram` answers this ping.
    pub fn read_answer(&self, datagram: &[u8]) -> Option<(Vec<SocketAddr>, Option<SocketAddr>)> {
        let (_, payload) = payload(datagram, PONG).filter(|(guid, _)| *guid == self.guid)?;
        let block = Block::find(payload.get(PONG_FIELDS..)?);
        let list = |id, size| {
            block
                .get(id, MAX_DATAGRAM)
                .unwrap_or_default()
                .chunks_exact(size)
                .filter_map(unpack)
                .collect::<Vec<_>>()
        };
        Some((
            [list("IPP", 6), list("IPP6", 18)].concat(),
            block.get("IP", 18).and_then(|entry| unpack(&entry)),
        ))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn ping(ttl: u8, payload: &[u8]) -> Option<Ping> {
        Ping::decode(&[&[7; 16][..], &[0, ttl, 0, payload.len() as u8, 0, 0, 0], payload].concat())
    }

    #[test]
    fn real_clients_pings_are_read_and_others_ignored() {
        let with_stray_zero = b"\xc3\x03SCP\x41\x00\x85UDPHC\x40\x00";
        assert_eq!(ping(1, with_stray_zero).map(|ping| ping.family), Some(Family::Ipv4));
        assert_eq!(ping(1, b"\xc3\x83SCP\x41\x04").map(|ping| ping.family), Some(Family::Any));
        assert_eq!(ping(1, b"\xc3\x83SCP\x40").map(|ping| ping.family), Some(Family::Ipv4));
        assert_eq!([ping(7, with_stray_zero), ping(1, b"")], [None, None]);
    }

    #[test]
    fn answers_read_back_and_never_hold_an_empty_list() {
        let (mut rng, mut bytes) = (StdRng::seed_from_u64(1), Vec::new());
        for count in 0..40 {
            let ping =
                Ping { guid: rng.random(), family: Family::Any, wants_address: rng.random() };
            ping.encode(&mut bytes);
            assert_eq!(Ping::decode(&bytes), Some(ping));
            let mut hosts: Vec<SocketAddr> =
                (0..count % 7).map(|port| (rng.random::<[u8; 4]>(), port).into()).collect();
            hosts.extend(
                (0..count % 5).map(|port| SocketAddr::from((rng.random::<[u16; 8]>(), port))),
            );
            let asker = "9.9.9.9:9".parse().unwrap();
            ping.answer(&mut bytes, (asker, ""), asker, hosts.iter().copied());
            assert_eq!(
                Block::find(&bytes[Header::BYTES + PONG_FIELDS..]).has("IPP"),
                count % 7 > 0
            );
            assert_eq!(
                ping.read_answer(&bytes),
                Some((hosts, ping.wants_address.then_some(asker)))
            );
            assert_eq!(ping.read_answer(&bytes[..rng.random_range(0..bytes.len())]), None);
        }
    }
}
