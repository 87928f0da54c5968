//! The payload of a query hit: a count, the sender's address and speed, the results, a trailer and
//! the sender's id. Results and the trailer may hold a block of the Gnutella Generic Extension
//! Protocol (GGEP).

use super::{
    Header, Hit, QueryResult, clean_text,
    frame::{put_address, put_ipv6, put_text, read_address},
    ggep::{Block, SEPARATOR, Writer},
    huge, take, take_terminated,
};
use crate::{ContentHash, Item, NodeId};

const HASH_ID: &str = "NP.H";
const LARGE_FILE_ID: &str = "LF";
/// Older programs read the size field as signed, so a larger size goes in an extension.
const MAX_PLAIN_SIZE: u64 = i32::MAX as u64;

const VENDOR: &[u8; 4] = b"NEAR";
/// How many bytes of flags follow the vendor code in our trailer.
const FLAG_BYTES: u8 = 2;
/// The trailer's flag for "the private data is a GGEP block", in both flag bytes.
const HAS_GGEP: u8 = 0x20;
/// In the first flag byte: the sender takes no calls. In the second: that flag is meaningful.
const FIREWALLED: u8 = 0x01;
/// The bytes of a payload that are reserved for the trailer and the sender's id.
const TRAILER_ROOM: usize = 64;

impl Hit {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        if let Some(payload) = &self.relayed {
            out.extend_from_slice(payload);
            return;
        }
        let count_at = out.len();
        out.push(0);
        put_address(out, self.addr);
        out.extend_from_slice(&[0; 4]); // The speed is unknown.
        for result in self.results.iter().take(u8::MAX.into()) {
            let result_at = out.len();
            result.encode(out);
            if out.len() - count_at > Header::MAX_PAYLOAD - TRAILER_ROOM {
                out.truncate(result_at);
                break;
            }
            out[count_at] += 1;
        }
        let ggep = if self.addr.ip().to_canonical().is_ipv6() { HAS_GGEP } else { 0 };
        let firewalled = if self.firewalled { FIREWALLED } else { 0 };
        out.extend_from_slice(VENDOR);
        out.extend_from_slice(&[FLAG_BYTES, HAS_GGEP | firewalled, ggep | FIREWALLED]);
        put_ipv6(&mut Writer::new(out), self.addr);
        out.extend_from_slice(&self.servent.0);
    }

    pub(super) fn decode(payload: &[u8]) -> Option<Self> {
        let (mut rest, servent) = payload.split_last_chunk()?;
        let [count] = take(&mut rest)?;
        let address = take(&mut rest)?;
        let _speed: [u8; 4] = take(&mut rest)?;
        let results = (0..count).map(|_| QueryResult::take(&mut rest)).collect::<Option<_>>()?;
        let block = private_data(rest).map(Block::find).unwrap_or_default();
        Some(Self {
            addr: read_address(address, &block),
            servent: NodeId(*servent),
            firewalled: is_firewalled(rest),
            results,
            relayed: Some(payload.into()),
        })
    }
}

fn is_firewalled(trailer: &[u8]) -> bool {
    match trailer.get(VENDOR.len()..) {
        // Old programs send one flag byte.
        Some([1, flags, ..]) => flags & FIREWALLED != 0,
        Some([2..=u8::MAX, flags, meaningful, ..]) => flags & meaningful & FIREWALLED != 0,
        _ => false,
    }
}

/// What follows the vendor code and the flags in a trailer.
fn private_data(mut trailer: &[u8]) -> Option<&[u8]> {
    let [_vendor @ .., flag_bytes] = take::<5>(&mut trailer)?;
    trailer.get(usize::from(flag_bytes)..)
}

impl QueryResult {
    fn encode(&self, out: &mut Vec<u8>) {
        let large = self.size > MAX_PLAIN_SIZE;
        out.extend_from_slice(&self.index.to_le_bytes());
        let plain_size = if large { u32::MAX } else { self.size as u32 };
        out.extend_from_slice(&plain_size.to_le_bytes());
        put_text(out, &self.name, Item::MAX_NAME_BYTES);
        if let Some(sha1) = &self.sha1 {
            out.extend_from_slice(sha1.urn().as_bytes());
            if large || self.hash.is_some() {
                out.push(SEPARATOR);
            }
        }
        let mut block = Writer::zero_free(out);
        if large {
            let used = self.size.ilog2() as usize / 8 + 1;
            block.put(LARGE_FILE_ID, &self.size.to_le_bytes()[..used]);
        }
        if let Some(hash) = &self.hash {
            block.put(HASH_ID, &hash.0);
        }
        out.push(0);
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let index = u32::from_le_bytes(take(bytes)?);
        let plain_size = u32::from_le_bytes(take(bytes)?);
        let name = clean_text(take_terminated(bytes)?, Item::MAX_NAME_BYTES).into();
        let extensions = take_terminated(bytes)?;
        let block = Block::find(extensions);
        let size = match block.get(LARGE_FILE_ID, size_of::<u64>()) {
            Some(bytes) => {
                let mut padded = [0; size_of::<u64>()];
                padded[..bytes.len()].copy_from_slice(&bytes);
                u64::from_le_bytes(padded)
            }
            None => plain_size.into(),
        };
        let hash = block.get_array(HASH_ID).map(ContentHash);
        let sha1 = huge::sha1s(extensions, &block).next();
        Some(Self { index, name, size, hash, sha1 })
    }
}
