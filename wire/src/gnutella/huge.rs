//! SHA-1 hashes in the extensions of a query or a result, as the Hash/URN Gnutella Extensions
//! (HUGE) put them, or in the shorter form of the Gnutella Generic Extension Protocol (GGEP).

use super::ggep::{Block, MAGIC, SEPARATOR};
use crate::Sha1Hash;

const HASH_ID: &str = "H";
// The first byte of that extension. A bitprint is the SHA-1, and then a Tiger tree's root.
const SHA1: u8 = 1;
const BITPRINT: u8 = 2;
const MAX_HASH_BYTES: usize = 1 + 20 + 24;

/// Every SHA-1 in an area of extensions, of which `block` is the GGEP block.
pub(super) fn sha1s(area: &[u8], block: &Block) -> impl Iterator<Item = Sha1Hash> {
    let binary = block.get(HASH_ID, MAX_HASH_BYTES).and_then(|data| match &*data {
        [SHA1 | BITPRINT, hash @ ..] => hash.first_chunk().copied().map(Sha1Hash),
        _ => None,
    });
    area.split(|byte| [SEPARATOR, MAGIC, 0].contains(byte))
        .filter_map(|field| Sha1Hash::from_urn(str::from_utf8(field).ok()?))
        .chain(binary)
}
