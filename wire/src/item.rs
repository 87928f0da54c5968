//! What a node shares.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

/// The first 16 bytes of a content's SHA-256, written as 32 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ContentHash(#[serde(with = "hex")] pub [u8; 16]);

impl fmt::Display for ContentHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for ContentHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A file or any other resource that can be found by the words of its name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Item {
    /// At most [`Item::MAX_NAME_BYTES`] long. A name from the network is untrusted text.
    pub name: Arc<str>,
    /// The content's size in bytes.
    pub size: u64,
    /// What the content must hash to.
    pub hash: ContentHash,
    /// Hashes of further words that find the item. Unused places, at the end, hold 0.
    keywords: [u32; Self::MAX_KEYWORDS],
}

impl Item {
    /// The longest name, in bytes of UTF-8.
    pub const MAX_NAME_BYTES: usize = 255;
    pub(crate) const MAX_KEYWORDS: usize = 4;

    /// An item whose name is cut to the limit, with control characters made spaces.
    pub fn new(name: &str, size: u64, hash: ContentHash) -> Self {
        let name = &name[..name.floor_char_boundary(Self::MAX_NAME_BYTES)];
        Self {
            name: name.replace(char::is_control, " ").into(),
            size,
            hash,
            keywords: Default::default(),
        }
    }

    pub(crate) fn keyword_hashes(&self) -> &[u32] {
        &self.keywords[..self.keywords.partition_point(|hash| *hash != 0)]
    }

    pub(crate) fn with_keyword_hashes(mut self, hashes: impl IntoIterator<Item = u32>) -> Self {
        let hashes = hashes.into_iter().filter(|hash| *hash != 0);
        self.keywords = [0; Self::MAX_KEYWORDS];
        for (slot, hash) in self.keywords.iter_mut().zip(hashes) {
            *slot = hash;
        }
        self
    }
}
