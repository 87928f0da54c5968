//! ZP2P's messages to and from bytes.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use super::{
    Batch, BorderHit, BorderQuery, Holding, ITEMS_PER_MESSAGE, Part, ROUTES_PER_MESSAGE, ZoneBody,
    ZoneMessage,
};
use crate::{
    ContentHash, Item, NodeId,
    wire::{
        api::MAX_ZONE_RADIUS,
        gnutella::{Query, WireError, clean_text, put_text, take, take_terminated},
    },
};

const IADV: u8 = 0xa0;
const RADV: u8 = 0xa1;
const AADV: u8 = 0xa2;
const EADV: u8 = 0xa3;
const WANT: u8 = 0xa4;
const WITHDRAW: u8 = 0xa5;
const B_QUERY: u8 = 0xa6;
const B_QUERY_HIT: u8 = 0xa7;

const HEADER_BYTES: usize = 23;
const TYPE_AT: usize = 16;

impl ZoneMessage {
    /// Whether the message at the front of `bytes` is one of these.
    pub fn begins(bytes: &[u8]) -> bool {
        bytes.get(TYPE_AT).is_some_and(|kind| (IADV..=B_QUERY_HIT).contains(kind))
    }

    /// Appends the message. Entries beyond the limits of a message are left out.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.node.0);
        out.push(0);
        out.extend([self.radius, self.hops, 0].map(u16::to_le_bytes).as_flattened());
        out[start + TYPE_AT] = self.body.encode(out);
        let length = (out.len() - start - HEADER_BYTES) as u16;
        out[start + HEADER_BYTES - 2..][..2].copy_from_slice(&length.to_le_bytes());
    }

    /// The message at the front of `bytes` and its length, or `None` until it is complete.
    pub fn decode(mut bytes: &[u8]) -> Result<Option<(Self, usize)>, WireError> {
        let Some([node @ .., kind, a, b, c, d, e, f]) = take::<HEADER_BYTES>(&mut bytes) else {
            return Ok(None);
        };
        let [radius, hops, length] = [[a, b], [c, d], [e, f]].map(u16::from_le_bytes);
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
    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Iadv { version, path, content } => {
                out.extend(version.to_le_bytes());
                put_route(out, path);
                out.push(content.is_some().into());
                content.iter().for_each(|part| put_part(out, part));
                IADV
            }
            Self::Radv { version, content } => {
                out.extend(version.to_le_bytes());
                put_part(out, content);
                RADV
            }
            Self::Aadv { version, items } | Self::Eadv { version, items } => {
                out.extend(version.to_le_bytes());
                put_list(out, &items.items, ITEMS_PER_MESSAGE, put_item);
                if matches!(self, Self::Aadv { .. }) { AADV } else { EADV }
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
                B_QUERY
            }
            Self::Hit(hit) => {
                out.extend(hit.id);
                out.push(hit.zones);
                put_list(out, &hit.results, ITEMS_PER_MESSAGE, |out, holding| {
                    put_address(out, holding.addr);
                    out.push(holding.hops);
                    put_item(out, &holding.item);
                });
                B_QUERY_HIT
            }
        }
    }

    /// Bytes after the known fields are left for later versions.
    fn decode(kind: u8, bytes: &mut &[u8]) -> Option<Self> {
        Some(match kind {
            IADV => Self::Iadv {
                version: take_u32(bytes)?,
                path: take_route(bytes)?.into(),
                content: if take_u8(bytes)? == 0 { None } else { Some(take_part(bytes)?) },
            },
            RADV => Self::Radv { version: take_u32(bytes)?, content: take_part(bytes)? },
            AADV => Self::Aadv { version: take_u32(bytes)?, items: take_batch(bytes)? },
            EADV => Self::Eadv { version: take_u32(bytes)?, items: take_batch(bytes)? },
            WANT => Self::Want,
            WITHDRAW => Self::Withdraw,
            B_QUERY => Self::Query(Arc::new(BorderQuery {
                id: take(bytes)?,
                zones: take_u8(bytes)?,
                limit: take_u8(bytes)?,
                text: clean_text(take_terminated(bytes)?, Query::MAX_TEXT_BYTES).into(),
                routes: take_list(bytes, ROUTES_PER_MESSAGE, take_route)?,
            })),
            B_QUERY_HIT => Self::Hit(Arc::new(BorderHit {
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

/// Seven bits a byte, lowest first, as in LEB128.
fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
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

fn put_list<T>(out: &mut Vec<u8>, list: &[T], most: usize, put: impl Fn(&mut Vec<u8>, &T)) {
    put_number(out, list.len().min(most) as u64);
    list.iter().take(most).for_each(|entry| put(out, entry));
}

fn take_list<T>(
    bytes: &mut &[u8],
    most: usize,
    take: impl Fn(&mut &[u8]) -> Option<T>,
) -> Option<Vec<T>> {
    let count = take_number(bytes).filter(|count| *count <= most as u64)?;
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
        IpAddr::V4(ip) => out.extend([4].into_iter().chain(ip.octets())),
        IpAddr::V6(ip) => out.extend([6].into_iter().chain(ip.octets())),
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
    put_number(out, item.size);
    put_text(out, &item.name, Item::MAX_NAME_BYTES);
    put_list(out, item.keyword_hashes(), Item::MAX_KEYWORDS, |out, hash| {
        out.extend(hash.to_le_bytes())
    });
}

fn take_item(bytes: &mut &[u8]) -> Option<Item> {
    let (hash, size) = (ContentHash(take(bytes)?), take_number(bytes)?);
    let item = Item::new(&clean_text(take_terminated(bytes)?, Item::MAX_NAME_BYTES), size, hash);
    Some(item.with_keyword_hashes(take_list(bytes, Item::MAX_KEYWORDS, take_u32)?))
}

fn take_batch(bytes: &mut &[u8]) -> Option<Arc<Batch>> {
    take_list(bytes, ITEMS_PER_MESSAGE, take_item).map(Batch::new)
}

fn put_part(out: &mut Vec<u8>, part: &Part) {
    out.push(u8::from(part.first) | u8::from(part.last) << 1 | u8::from(part.leaf) << 2);
    put_address(out, part.addr);
    put_list(out, &part.items.items, ITEMS_PER_MESSAGE, put_item);
}

fn take_part(bytes: &mut &[u8]) -> Option<Part> {
    let flags = take_u8(bytes)?;
    let [first, last, leaf] = [1, 2, 4].map(|bit| flags & bit != 0);
    Some(Part { first, last, leaf, addr: take_address(bytes)?, items: take_batch(bytes)? })
}
