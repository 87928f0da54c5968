//! Messages to and from bytes. What Gnutella has no field for travels in extensions of the Gnutella
//! Generic Extension Protocol (GGEP), whose names are the `_ID` constants.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Arc,
};

use super::{
    AppMessage, Body, DomainNote, Guid, Hit, Message, Ping, Pong, Push, Query, WireError,
    clean_text,
    ggep::{Block, SEPARATOR, Writer},
    huge,
    qrp::TableUpdate,
    take, take_terminated,
};
use crate::{Metric, Sha1Hash, zp2p::ZoneMessage};

const PING: u8 = 0x00;
const PONG: u8 = 0x01;
const BYE: u8 = 0x02;
const TABLE: u8 = 0x30;
const PUSH: u8 = 0x40;
const QUERY: u8 = 0x80;
const HIT: u8 = 0x81;
const DOMAIN: u8 = 0xa8;
const APP: u8 = 0xba;

const METRIC_ID: &str = "NP.M";
const ADVERTISEMENT_ID: &str = "NP.A";
const TWO_STAGE_ID: &str = "NP.D";
const IPV6_ID: &str = "6";
/// What stands in an IPv4 field when the address is in the IPv6 extension.
const NO_IPV4: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 0);

/// The old minimum-speed field. Its top bit says that it holds flags, and we set none.
const QUERY_FLAGS: [u8; 2] = [0x80, 0x00];
/// A longer query is skipped: every node would hold and flood it.
const MAX_QUERY_PAYLOAD: usize = 4096;
/// The customary text of a query that asks by hash alone.
const NO_WORDS: &str = "\\";
const MAX_BYE_BYTES: usize = 256;

/// The 23 bytes before every payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The globally unique identifier of the request.
    pub guid: Guid,
    /// The message's type.
    pub kind: u8,
    /// The time to live: how many more links the message may cross.
    pub ttl: u8,
    /// How many times it has been relayed.
    pub hops: u8,
    /// The payload's length. The field has four bytes, but other programs read the upper two as
    /// flags.
    pub length: u16,
}

impl Header {
    /// The size of a header in bytes.
    pub const BYTES: usize = 23;
    /// The size of the longest payload in bytes.
    pub const MAX_PAYLOAD: usize = u16::MAX as usize;

    /// The header as it is sent.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        let [low, high] = self.length.to_le_bytes();
        bytes[..16].copy_from_slice(&self.guid);
        bytes[16..21].copy_from_slice(&[self.kind, self.ttl, self.hops, low, high]);
        bytes
    }

    /// The header at the front of `bytes` and its payload, or `None` until both are complete.
    pub fn decode(mut bytes: &[u8]) -> Result<Option<(Self, &[u8])>, WireError> {
        let Some(header) = take::<{ Self::BYTES }>(&mut bytes) else {
            return Ok(None);
        };
        let [fields @ .., length_0, length_1, length_2, length_3] = header;
        let [guid @ .., kind, ttl, hops] = fields;
        let length = u32::from_le_bytes([length_0, length_1, length_2, length_3]);
        let length = u16::try_from(length).map_err(|_| WireError::TooLong("a message"))?;
        let header = Self { guid, kind, ttl, hops, length };
        Ok(bytes.get(..usize::from(length)).map(|payload| (header, payload)))
    }
}

impl Message {
    /// Appends the message. Text and results beyond the limits are left out.
    pub fn encode(&self, out: &mut Vec<u8>) {
        if let Body::Zone(message) = &self.body {
            message.encode(out);
            return;
        }
        let header_at = out.len();
        let payload_at = header_at + Header::BYTES;
        out.resize(payload_at, 0);
        let kind = self.body.encode(out);
        out.truncate(payload_at + Header::MAX_PAYLOAD);
        let length = (out.len() - payload_at) as u16;
        let header = Header { guid: self.guid, kind, ttl: self.ttl, hops: self.hops, length };
        out[header_at..payload_at].copy_from_slice(&header.to_bytes());
    }

    /// The message at the front of `bytes` and its length, or `None` until it is complete.
    pub fn decode(bytes: &[u8]) -> Result<Option<(Self, usize)>, WireError> {
        if ZoneMessage::begins(bytes) {
            return Ok(
                ZoneMessage::decode(bytes)?.map(|(message, length)| (message.into(), length))
            );
        }
        let Some((Header { guid, kind, ttl, hops, .. }, payload)) = Header::decode(bytes)? else {
            return Ok(None);
        };
        let body = Body::decode(kind, payload)?;
        Ok(Some((Self { guid, ttl, hops, body }, Header::BYTES + payload.len())))
    }
}

impl Body {
    /// Appends the payload, and returns the message type.
    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Ping(Ping {}) => PING,
            Self::Pong(pong) => {
                pong.encode(out);
                PONG
            }
            Self::Bye { code, text } => {
                out.extend_from_slice(&code.to_le_bytes());
                put_text(out, text, MAX_BYE_BYTES);
                BYE
            }
            Self::Query(query) => {
                query.encode(out);
                QUERY
            }
            Self::Hit(hit) => {
                hit.encode(out);
                HIT
            }
            Self::Push(push) => {
                push.encode(out);
                PUSH
            }
            Self::Table(update) => {
                update.encode(out);
                TABLE
            }
            Self::Domain(note) => {
                note.encode(out);
                DOMAIN
            }
            Self::App(message) => {
                message.encode(out);
                APP
            }
            Self::Zone(_) => unreachable!("a zone message writes its own header"),
            Self::Other { kind } => *kind,
        }
    }

    fn decode(kind: u8, payload: &[u8]) -> Result<Self, WireError> {
        use WireError::Malformed;
        match kind {
            PING => Ok(Self::Ping(Ping {})),
            PONG => Pong::decode(payload).map(Self::Pong).ok_or(Malformed("a pong")),
            BYE => decode_bye(payload).ok_or(Malformed("a bye")),
            QUERY if payload.len() <= MAX_QUERY_PAYLOAD => {
                Query::decode(payload).map(Arc::new).map(Self::Query).ok_or(Malformed("a query"))
            }
            HIT => Hit::decode(payload).map(Arc::new).map(Self::Hit).ok_or(Malformed("a hit")),
            // A link is of use without these three, so an unknown form of them is only skipped.
            PUSH => {
                Ok(Push::decode(payload).map(Arc::new).map_or(Self::Other { kind }, Self::Push))
            }
            TABLE => Ok(TableUpdate::decode(payload)
                .map(Arc::new)
                .map_or(Self::Other { kind }, Self::Table)),
            APP => Ok(AppMessage::decode(payload)
                .map(Arc::new)
                .map_or(Self::Other { kind }, Self::App)),
            DOMAIN => {
                DomainNote::decode(payload).map(Self::Domain).ok_or(Malformed("a domain note"))
            }
            kind => Ok(Self::Other { kind }),
        }
    }
}

fn decode_bye(mut payload: &[u8]) -> Option<Body> {
    let code = u16::from_le_bytes(take(&mut payload)?);
    let text = take_terminated(&mut payload).unwrap_or(payload);
    Some(Body::Bye { code, text: clean_text(text, MAX_BYE_BYTES).into() })
}

impl Pong {
    fn encode(&self, out: &mut Vec<u8>) {
        let kilobytes = match (self.ultrapeer, marks_ultrapeer(self.kilobytes)) {
            (true, false) => self.kilobytes.clamp(8, 1 << 31).next_power_of_two(),
            (false, true) => self.kilobytes + 1,
            _ => self.kilobytes,
        };
        put_address(out, self.addr);
        out.extend_from_slice(&self.files.to_le_bytes());
        out.extend_from_slice(&kilobytes.to_le_bytes());
        let mut block = Writer::new(out);
        put_ipv6(&mut block, self.addr);
        if let Some(metric) = self.metric {
            block.put(METRIC_ID, &metric.steps().to_le_bytes());
        }
        if self.advertisement {
            block.put(ADVERTISEMENT_ID, &[]);
        }
    }

    fn decode(mut payload: &[u8]) -> Option<Self> {
        let address = take(&mut payload)?;
        let files = u32::from_le_bytes(take(&mut payload)?);
        let kilobytes = u32::from_le_bytes(take(&mut payload)?);
        let block = Block::find(payload);
        Some(Self {
            addr: read_address(address, &block),
            files,
            kilobytes,
            ultrapeer: marks_ultrapeer(kilobytes),
            metric: block.get_array(METRIC_ID).map(u16::from_le_bytes).and_then(Metric::from_steps),
            advertisement: block.has(ADVERTISEMENT_ID),
        })
    }
}

/// By convention, an ultrapeer reports a size that is a power of two, 8 or more.
fn marks_ultrapeer(kilobytes: u32) -> bool {
    kilobytes >= 8 && kilobytes.is_power_of_two()
}

impl Query {
    /// The longest text, in bytes of UTF-8.
    pub const MAX_TEXT_BYTES: usize = 256;
    /// Hashes beyond this many in a query are ignored.
    const MAX_HASHES: usize = 16;

    /// The hashes of the files that it asks for, besides those that its words match.
    pub fn sha1s(&self) -> Vec<Sha1Hash> {
        let mut hashes = Vec::from_iter(Sha1Hash::from_urn(&self.text));
        if let Some((_, extensions)) = self.relayed.as_deref().and_then(split_query) {
            hashes.extend(huge::sha1s(extensions, &Block::find(extensions)).take(Self::MAX_HASHES));
        }
        hashes.sort_unstable();
        hashes.dedup();
        hashes
    }

    /// Its text, unless that names a hash.
    pub fn words(&self) -> &str {
        if Sha1Hash::from_urn(&self.text).is_some() { "" } else { &self.text }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        if let Some(payload) = &self.relayed {
            out.extend_from_slice(payload);
            return;
        }
        out.extend_from_slice(&QUERY_FLAGS);
        match Sha1Hash::from_urn(&self.text) {
            Some(sha1) => {
                put_text(out, NO_WORDS, Self::MAX_TEXT_BYTES);
                out.extend_from_slice(sha1.urn().as_bytes());
                out.extend(self.two_stage.then_some(SEPARATOR));
            }
            None => put_text(out, &self.text, Self::MAX_TEXT_BYTES),
        }
        if self.two_stage {
            Writer::new(out).put(TWO_STAGE_ID, &[]);
        }
    }

    fn decode(payload: &[u8]) -> Option<Self> {
        let (text, extensions) = split_query(payload)?;
        let (text, block) = (clean_text(text, Self::MAX_TEXT_BYTES), Block::find(extensions));
        let only_hash = match &*text {
            "" | NO_WORDS => huge::sha1s(extensions, &block).next(),
            text => Sha1Hash::from_urn(text),
        };
        Some(Self {
            text: only_hash.map_or(text, |sha1| sha1.urn()),
            two_stage: block.has(TWO_STAGE_ID),
            relayed: Some(payload.into()),
        })
    }
}

/// A query's text, and its extensions.
fn split_query(payload: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut rest = payload.get(QUERY_FLAGS.len()..)?;
    Some((take_terminated(&mut rest)?, rest))
}

/// Appends text and the zero that ends it.
pub fn put_text(out: &mut Vec<u8>, text: &str, limit: usize) {
    if text.len() <= limit && !text.contains(char::is_control) {
        out.extend_from_slice(text.as_bytes());
    } else {
        out.extend_from_slice(clean_text(text.as_bytes(), limit).as_bytes());
    }
    out.push(0);
}

/// Appends the port and the IPv4 field. [`put_ipv6`] supplies the rest.
pub(super) fn put_address(out: &mut Vec<u8>, addr: SocketAddr) {
    let ipv4 = match addr.ip().to_canonical() {
        IpAddr::V4(ip) => ip,
        IpAddr::V6(_) => NO_IPV4,
    };
    out.extend_from_slice(&addr.port().to_le_bytes());
    out.extend_from_slice(&ipv4.octets());
}

pub(super) fn put_ipv6(block: &mut Writer, addr: SocketAddr) {
    if let IpAddr::V6(ip) = addr.ip().to_canonical() {
        block.put(IPV6_ID, &ip.octets());
    }
}

/// Reads a port and an IPv4 address. The IPv6 extension is used only if there is no IPv4 address.
pub(super) fn read_address(field: [u8; 6], block: &Block) -> SocketAddr {
    let [low, high, ipv4 @ ..] = field;
    let ipv4 = Ipv4Addr::from(ipv4);
    let ip = match block.get_array::<16>(IPV6_ID) {
        Some(ipv6) if ipv4 == NO_IPV4 || ipv4.is_unspecified() => IpAddr::from(ipv6).to_canonical(),
        _ => ipv4.into(),
    };
    SocketAddr::new(ip, u16::from_le_bytes([low, high]))
}
