//! The payload of a push: the id of the node that is to call, a file's index, and whom to call.

use std::net::SocketAddr;

use super::{
    frame::{put_address, put_ipv6, read_address},
    ggep::{Block, Writer},
    take,
};
use crate::NodeId;

/// A longer push is skipped.
const MAX_PAYLOAD: usize = 1024;

/// Asks a node that takes no calls to call a downloader. It travels the way that the node's hit
/// came, in reverse.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Push {
    /// The node that is to call, as its hit named it.
    pub servent: NodeId,
    /// The file's index in that hit.
    pub index: u32,
    /// Where the downloader listens.
    pub addr: SocketAddr,
    /// The payload as it arrived. If set, it is sent in place of the other fields, so that relaying
    /// keeps other programs' extensions.
    pub relayed: Option<Box<[u8]>>,
}

impl Push {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        if let Some(payload) = &self.relayed {
            out.extend_from_slice(payload);
            return;
        }
        out.extend_from_slice(&self.servent.0);
        out.extend_from_slice(&self.index.to_le_bytes());
        let address_at = out.len();
        put_address(out, self.addr);
        // In this message alone, the port follows the address.
        out[address_at..].rotate_left(size_of::<u16>());
        put_ipv6(&mut Writer::new(out), self.addr);
    }

    pub(super) fn decode(payload: &[u8]) -> Option<Self> {
        if payload.len() > MAX_PAYLOAD {
            return None;
        }
        let mut rest = payload;
        let servent = NodeId(take(&mut rest)?);
        let index = u32::from_le_bytes(take(&mut rest)?);
        let mut address: [u8; 6] = take(&mut rest)?;
        address.rotate_right(size_of::<u16>());
        let addr = read_address(address, &Block::find(rest));
        Some(Self { servent, index, addr, relayed: Some(payload.into()) })
    }
}
