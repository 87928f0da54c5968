//! A digest: a Bloom filter of the words of some items, which stands in for the list of them.

/// With [`HASHES`], about one key in 120 is found though it was never put in.
const BITS_PER_KEY: usize = 10;
const HASHES: u64 = 7;

/// Says which words some items may have, in a tenth of the bytes of their list. It never denies a
/// word that they do have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Digest {
    items: usize,
    bits: Box<[u8]>,
}

impl Digest {
    /// A digest is never larger than this for each of its items, which bounds a stranger's.
    pub const MAX_BYTES_PER_ITEM: usize = 160;

    /// The digest of `items` items, whose words give these keys.
    pub fn new(items: usize, mut keys: Vec<u32>) -> Self {
        keys.sort_unstable();
        keys.dedup();
        let bytes = (keys.len() * BITS_PER_KEY).div_ceil(8).min(items * Self::MAX_BYTES_PER_ITEM);
        let mut bits = vec![0; bytes];
        if bytes > 0 {
            for position in keys.into_iter().flat_map(|key| positions(key, bytes)) {
                bits[position / 8] |= 1 << (position % 8);
            }
        }
        Self { items, bits: bits.into() }
    }

    /// `None` if `bits` is too long for so few items.
    pub(super) fn from_bits(items: usize, bits: &[u8]) -> Option<Self> {
        (bits.len() <= items * Self::MAX_BYTES_PER_ITEM).then(|| Self { items, bits: bits.into() })
    }

    pub(super) fn bits(&self) -> &[u8] {
        &self.bits
    }

    /// How many items it stands for.
    pub fn items(&self) -> usize {
        self.items
    }

    /// False only if `key` was not put in.
    pub fn may_hold(&self, key: u32) -> bool {
        let is_set = |position: usize| self.bits[position / 8] & (1 << (position % 8)) != 0;
        !self.bits.is_empty() && positions(key, self.bits.len()).all(is_set)
    }
}

/// The bits that a key sets. This is part of the wire format.
fn positions(key: u32, bytes: usize) -> impl Iterator<Item = usize> {
    (0..HASHES)
        .map(move |round| (mix((round << 32) | u64::from(key)) % (bytes as u64 * 8)) as usize)
}

/// The finalizer of SplitMix64.
fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}
