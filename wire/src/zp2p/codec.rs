//! The messages of zone-based peer-to-peer search (ZP2P) to and from bytes.
//!
//! The header is a node id (16 bytes), the type (1), the radius (2), the hops (2) and the payload's
//! length (2). [`ZoneBody`] explains the types.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use super::{
    Batch, BorderHit, BorderQuery, Digest, Holding, ITEMS_PER_MESSAGE, Listing, Part,
    ROUTES_PER_MESSAGE, ZoneBody, ZoneMessage,
};
use crate::{
    ContentHash, Item, NodeId,
    api::MAX_ZONE_RADIUS,
    gnutella::{Query, WireError, clean_text, put_text, take, take_terminated},
};

const IADV: u8 = 0xa0;
const RADV: u8 = 0xa1;
const AADV: u8 = 0xa2;
const EADV: u8 = 0xa3;
const WANT: u8 = 0xa4;
const WITHDRAW: u8 = 0xa5;
const BORDER_QUERY: u8 = 0xa6;
const BORDER_HIT: u8 = 0xa7;
// 0xa8 is the domain note.
const DIGEST_AADV: u8 = 0xa9;
const REACH: u8 = 0xaa;

const HEADER_BYTES: usize = 23;
const TYPE_OFFSET: usize = 16;
const LENGTH_OFFSET: usize = 21;

// The bits of a part's flags byte.
const FIRST_PART: u8 = 1;
const LAST_PART: u8 = 2;
const LEAF: u8 = 4;
const DIGEST: u8 = 8;

impl ZoneMessage {
    /// Whether the message at the front of `bytes` has a ZP2P type.
    pub fn begins(bytes: &[u8]) -> bool {
        matches!(bytes.get(TYPE_OFFSET), Some(&(IADV..=BORDER_HIT | DIGEST_AADV | REACH)))
    }

    /// Appends the message. Entries beyond the limits of a message are left out.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.node.0);
        out.push(0); // The type and the length are filled in below.
        out.extend(self.radius.to_le_bytes());
        out.extend(self.hops.to_le_bytes());
        out.extend([0, 0]);
        out[start + TYPE_OFFSET] = self.body.encode(out);
        let length = (out.len() - start - HEADER_BYTES) as u16;
        out[start + LENGTH_OFFSET..start + HEADER_BYTES].copy_from_slice(&length.to_le_bytes());
    }

    /// The message at the front of `bytes` and its length, or `None` until it is complete.
    pub fn decode(mut bytes: &[u8]) -> Result<Option<(Self, usize)>, WireError> {
        let Some(header) = take::<HEADER_BYTES>(&mut bytes) else {
            return Ok(None);
        };
        let [node @ .., kind, radius_0, radius_1, hops_0, hops_1, length_0, length_1] = header;
        let radius = u16::from_le_bytes([radius_0, radius_1]);
        let hops = u16::from_le_bytes([hops_0, hops_1]);
        let length = u16::from_le_bytes([length_0, length_1]);
        let Some(mut payload) = bytes.get(..length.into()) else { return Ok(None) };
        let body =
            ZoneBody::decode(kind, &mut payload).ok_or(WireError::Malformed("a zone message"))?;
        Ok(Some((
            Self { node: NodeId(node), radius, hops, body },
            HEADER_BYTES + usize::from(length),
        )))
    }
}

impl ZoneBody {
    /// Appends the payload, and returns the message type.
    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Iadv { version, path, content } => {
                out.extend(version.to_le_bytes());
                put_route(out, path);
                out.push(content.is_some().into());
                if let Some(part) = content {
                    put_part(out, part);
                }
                IADV
            }
            Self::Radv { version, content } => {
                out.extend(version.to_le_bytes());
                put_part(out, content);
                RADV
            }
            Self::Aadv { version, items } => {
                out.extend(version.to_le_bytes());
                put_listing(out, items);
                if matches!(items, Listing::Digest(_)) { DIGEST_AADV } else { AADV }
            }
            Self::Eadv { version, items } => {
                out.extend(version.to_le_bytes());
                put_list(out, &items.items, ITEMS_PER_MESSAGE, put_item);
                EADV
            }
            Self::Reach(radius) => {
                out.push(*radius);
                REACH
            }
            Self::Want => WANT,
            Self::Withdraw => WITHDRAW,
            Self::Query(query) => {
                out.extend(query.id);
                out.extend([query.zones, query.limit]);
                put_text(out, &query.text, Query::MAX_TEXT_BYTES);
                put_list(out, &query.routes, ROUTES_PER_MESSAGE, |out, route| {
                    put_route(out, route)
                });
                BORDER_QUERY
            }
            Self::Hit(hit) => {
                out.extend(hit.id);
                out.push(hit.zones);
                put_list(out, &hit.results, ITEMS_PER_MESSAGE, |out, holding| {
                    put_address(out, holding.addr);
                    out.push(holding.hops);
                    put_item(out, &holding.item);
                });
                BORDER_HIT
            }
        }
    }

    /// Ignores bytes after the known fields, so that later versions can add some.
    fn decode(kind: u8, bytes: &mut &[u8]) -> Option<Self> {
        Some(match kind {
            IADV => Self::Iadv {
                version: take_u32(bytes)?,
                path: take_route(bytes)?.into(),
                content: if take_u8(bytes)? == 0 { None } else { Some(take_part(bytes)?) },
            },
            RADV => Self::Radv { version: take_u32(bytes)?, content: take_part(bytes)? },
            AADV | DIGEST_AADV => Self::Aadv {
                version: take_u32(bytes)?,
                items: take_listing(bytes, kind == DIGEST_AADV)?,
            },
            REACH => Self::Reach(take_u8(bytes)?.min(MAX_ZONE_RADIUS)),
            EADV => Self::Eadv { version: take_u32(bytes)?, items: take_batch(bytes)? },
            WANT => Self::Want,
            WITHDRAW => Self::Withdraw,
            BORDER_QUERY => Self::Query(Arc::new(BorderQuery {
                id: take(bytes)?,
                zones: take_u8(bytes)?,
                limit: take_u8(bytes)?,
                text: clean_text(take_terminated(bytes)?, Query::MAX_TEXT_BYTES).into(),
                routes: take_list(bytes, ROUTES_PER_MESSAGE, take_route)?,
            })),
            BORDER_HIT => Self::Hit(Arc::new(BorderHit {
                id: take(bytes)?,
                zones: take_u8(bytes)?,
                results: take_list(bytes, ITEMS_PER_MESSAGE, |bytes| {
                    Some(Holding {
                        addr: take_address(bytes)?,
                        hops: take_u8(bytes)?,
                        item: take_item(bytes)?,
                    })
                })?,
            })),
            _ => return None,
        })
    }
}

fn take_u8(bytes: &mut &[u8]) -> Option<u8> {
    bytes.split_off_first().copied()
}

fn take_u32(bytes: &mut &[u8]) -> Option<u32> {
    take(bytes).map(u32::from_le_bytes)
}

/// Appends a number of variable length: seven bits a byte, lowest first (LEB128).
fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = take_u8(bytes)?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn put_list<T>(out: &mut Vec<u8>, list: &[T], limit: usize, put: impl Fn(&mut Vec<u8>, &T)) {
    put_varint(out, list.len().min(limit) as u64);
    for entry in list.iter().take(limit) {
        put(out, entry);
    }
}

fn take_list<T>(
    bytes: &mut &[u8],
    limit: usize,
    take: impl Fn(&mut &[u8]) -> Option<T>,
) -> Option<Vec<T>> {
    let count = take_varint(bytes).filter(|count| *count <= limit as u64)?;
    (0..count).map(|_| take(bytes)).collect()
}

fn put_route(out: &mut Vec<u8>, route: &[NodeId]) {
    put_list(out, route, MAX_ZONE_RADIUS.into(), |out, node| out.extend(node.0));
}

fn take_route(bytes: &mut &[u8]) -> Option<Vec<NodeId>> {
    take_list(bytes, MAX_ZONE_RADIUS.into(), |bytes| take(bytes).map(NodeId))
}

fn put_address(out: &mut Vec<u8>, addr: SocketAddr) {
    match addr.ip() {
        IpAddr::V4(ip) => {
            out.push(4);
            out.extend(ip.octets());
        }
        IpAddr::V6(ip) => {
            out.push(6);
            out.extend(ip.octets());
        }
    }
    out.extend(addr.port().to_le_bytes());
}

fn take_address(bytes: &mut &[u8]) -> Option<SocketAddr> {
    let ip = match take_u8(bytes)? {
        4 => IpAddr::from(take::<4>(bytes)?),
        6 => IpAddr::from(take::<16>(bytes)?).to_canonical(),
        _ => return None,
    };
    Some(SocketAddr::new(ip, u16::from_le_bytes(take(bytes)?)))
}

fn put_item(out: &mut Vec<u8>, item: &Item) {
    out.extend(item.hash.0);
    put_varint(out, item.size);
    put_text(out, &item.name, Item::MAX_NAME_BYTES);
    put_list(out, item.keyword_hashes(), Item::MAX_KEYWORDS, |out, hash| {
        out.extend(hash.to_le_bytes())
    });
}

fn take_item(bytes: &mut &[u8]) -> Option<Item> {
    let hash = ContentHash(take(bytes)?);
    let size = take_varint(bytes)?;
    let item = Item::new(&clean_text(take_terminated(bytes)?, Item::MAX_NAME_BYTES), size, hash);
    Some(item.with_keyword_hashes(take_list(bytes, Item::MAX_KEYWORDS, take_u32)?))
}

fn take_batch(bytes: &mut &[u8]) -> Option<Arc<Batch>> {
    take_list(bytes, ITEMS_PER_MESSAGE, take_item).map(Batch::new)
}

fn put_listing(out: &mut Vec<u8>, listing: &Listing) {
    match listing {
        Listing::Items(batch) => put_list(out, &batch.items, ITEMS_PER_MESSAGE, put_item),
        Listing::Digest(digest) => {
            put_varint(out, digest.items() as u64);
            put_varint(out, digest.bits().len() as u64);
            out.extend_from_slice(digest.bits());
        }
    }
}

fn take_listing(bytes: &mut &[u8], is_digest: bool) -> Option<Listing> {
    if !is_digest {
        return take_batch(bytes).map(Listing::Items);
    }
    let items = take_varint(bytes).filter(|count| *count <= ITEMS_PER_MESSAGE as u64)?;
    let length = usize::try_from(take_varint(bytes)?).ok()?;
    let digest = Digest::from_bits(items as usize, bytes.split_off(..length)?)?;
    Some(Listing::Digest(Arc::new(digest)))
}

fn put_part(out: &mut Vec<u8>, part: &Part) {
    let mut flags = 0;
    if part.first {
        flags |= FIRST_PART;
    }
    if part.last {
        flags |= LAST_PART;
    }
    if part.leaf {
        flags |= LEAF;
    }
    if matches!(part.items, Listing::Digest(_)) {
        flags |= DIGEST;
    }
    out.push(flags);
    put_address(out, part.addr);
    put_listing(out, &part.items);
}

fn take_part(bytes: &mut &[u8]) -> Option<Part> {
    let flags = take_u8(bytes)?;
    Some(Part {
        first: flags & FIRST_PART != 0,
        last: flags & LAST_PART != 0,
        leaf: flags & LEAF != 0,
        addr: take_address(bytes)?,
        items: take_listing(bytes, flags & DIGEST != 0)?,
    })
}
