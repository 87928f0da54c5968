//! The Gnutella UDP host cache (UHC): a client sends one [`Ping`], and the cache answers with one
//! pong that lists hosts.
//!
//! Both carry their data in extensions of the Gnutella Generic Extension Protocol
//! ([GGEP](crate::gnutella::ggep)):
//!
//! | Extension | In | Meaning |
//! |---|---|---|
//! | `SCP` | Ping | "Supports cached pongs": asks for hosts. Its flags choose the address family |
//! | `IP` | Both | Asks for, or gives, the client's address as the cache sees it |
//! | `UDPHC` | Pong | Marks the sender as a host cache, and may give its DNS name |
//! | `IPP`, `IPP6` | Pong | IPv4 and IPv6 hosts, each an address and a port |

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
/// The size of a pong's port, address, file count and kilobyte count.
const PONG_FIXED_BYTES: usize = 14;
/// A flag of `SCP`: the client can use IPv6 hosts.
const WANTS_IPV6: u8 = 4;
/// A flag of `SCP`: the client cannot use IPv4 hosts.
const NO_IPV4: u8 = 8;
const MAX_SCP_BYTES: usize = 8;
const IPV4_ENTRY_BYTES: usize = 6;
const IPV6_ENTRY_BYTES: usize = 18;
/// The size in bytes of the largest pong that clients read.
pub const MAX_DATAGRAM: usize = 2048;

/// A request for hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ping {
    /// Identifies the request. The pong repeats it.
    pub guid: Guid,
    /// The address family of the hosts wanted.
    pub family: Family,
    /// Whether the sender asks for its own address.
    pub wants_address: bool,
}

/// The payload of a datagram that is exactly one message of `kind`, which no one has relayed.
fn direct_payload(datagram: &[u8], kind: u8) -> Option<(Guid, &[u8])> {
    let (header, payload) = Header::decode(datagram).ok()??;
    let direct = header.kind == kind && header.ttl <= 1 && header.hops == 0;
    (direct && datagram.len() == Header::BYTES + payload.len()).then_some((header.guid, payload))
}

/// Replaces `out` with one message.
fn write_message(
    out: &mut Vec<u8>,
    guid: Guid,
    kind: u8,
    write_payload: impl FnOnce(&mut Vec<u8>),
) {
    out.clear();
    out.resize(Header::BYTES, 0);
    write_payload(out);
    let length = (out.len() - Header::BYTES) as u16;
    out[..Header::BYTES]
        .copy_from_slice(&Header { guid, kind, ttl: 1, hops: 0, length }.to_bytes());
}

fn pack_address(out: &mut Vec<u8>, addr: SocketAddr) {
    match addr.ip() {
        IpAddr::V4(ip) => out.extend(ip.octets()),
        IpAddr::V6(ip) => out.extend(ip.octets()),
    }
    out.extend(addr.port().to_le_bytes());
}

fn unpack_address(entry: &[u8]) -> Option<SocketAddr> {
    let (ip, port) = entry.split_last_chunk()?;
    let ip = match <[u8; 4]>::try_from(ip) {
        Ok(octets) => IpAddr::from(octets),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(ip).ok()?),
    };
    Some(SocketAddr::new(ip.to_canonical(), u16::from_le_bytes(*port)))
}

impl Ping {
    /// Replaces the contents of `out` with this ping.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let flags = match self.family {
            Family::Ipv4 => 0,
            Family::Ipv6 => WANTS_IPV6 | NO_IPV4,
            Family::Any => WANTS_IPV6,
        };
        write_message(out, self.guid, PING, |out| {
            let mut block = Writer::new(out);
            block.put("SCP", &[flags]);
            if self.wants_address {
                block.put("IP", &[]);
            }
        });
    }

    /// Reads a datagram. Returns `None` unless it is a ping that asks for hosts and was not
    /// relayed.
    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let (guid, payload) = direct_payload(datagram, PING)?;
        let block = Block::find(payload);
        let family = match block.get("SCP", MAX_SCP_BYTES)?.first().copied().unwrap_or(0) {
            flags if flags & NO_IPV4 != 0 => Family::Ipv6,
            flags if flags & WANTS_IPV6 != 0 => Family::Any,
            _ => Family::Ipv4,
        };
        Some(Self { guid, family, wants_address: block.has("IP") })
    }

    /// Replaces the contents of `out` with a pong that lists `hosts`.
    ///
    /// `own` is the cache's address, and `name` its DNS name or empty. `asker` is the address that
    /// the ping came from.
    pub fn answer(
        &self,
        out: &mut Vec<u8>,
        (own, name): (SocketAddr, &str),
        asker: SocketAddr,
        hosts: impl Iterator<Item = SocketAddr> + Clone,
    ) {
        write_message(out, self.guid, PONG, |out| {
            let ipv4 = if let IpAddr::V4(ip) = own.ip() { ip } else { Ipv4Addr::UNSPECIFIED };
            out.extend(own.port().to_le_bytes());
            out.extend(ipv4.octets());
            out.extend([0; 8]); // A cache shares no files and no kilobytes.
            let mut block = Writer::new(out);
            let mut packed = Vec::with_capacity(128);
            block.put("UDPHC", name.as_bytes());
            // LimeWire discards a pong with an empty list.
            let mut put = |id, addrs: &mut dyn Iterator<Item = SocketAddr>| {
                packed.clear();
                for addr in addrs {
                    pack_address(&mut packed, addr);
                }
                if !packed.is_empty() {
                    block.put(id, &packed);
                }
            };
            if self.wants_address {
                put("IP", &mut std::iter::once(asker));
            }
            put("IPP", &mut hosts.clone().filter(SocketAddr::is_ipv4));
            put("IPP6", &mut hosts.filter(SocketAddr::is_ipv6));
        });
    }

    /// Returns the listed hosts and our address as the cache sees it, or `None` if `datagram` does
    /// not answer this ping.
    pub fn read_answer(&self, datagram: &[u8]) -> Option<(Vec<SocketAddr>, Option<SocketAddr>)> {
        let (guid, payload) = direct_payload(datagram, PONG)?;
        if guid != self.guid {
            return None;
        }
        let block = Block::find(payload.get(PONG_FIXED_BYTES..)?);
        let mut hosts = Vec::new();
        for (id, entry_bytes) in [("IPP", IPV4_ENTRY_BYTES), ("IPP6", IPV6_ENTRY_BYTES)] {
            if let Some(entries) = block.get(id, MAX_DATAGRAM) {
                hosts.extend(entries.chunks_exact(entry_bytes).filter_map(unpack_address));
            }
        }
        let own_address =
            block.get("IP", IPV6_ENTRY_BYTES).and_then(|entry| unpack_address(&entry));
        Some((hosts, own_address))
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
                Block::find(&bytes[Header::BYTES + PONG_FIXED_BYTES..]).has("IPP"),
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
