//! Addresses as 64-bit keys, and the search for the range around one.

use std::net::IpAddr;

/// Indexes the pairs of tables.
#[derive(Clone, Copy)]
pub(crate) enum Family {
    V4,
    V6,
}

/// The first 64 bits of an address. No table is finer, so one search serves both families.
#[inline]
pub(crate) fn key_of(address: IpAddr) -> (Family, u64) {
    match address {
        IpAddr::V4(address) => (Family::V4, u64::from(address.to_bits()) << 32),
        IpAddr::V6(address) => (Family::V6, (address.to_bits() >> 64) as u64),
    }
}

/// Ascending keys that begin with 0, behind an index of their leading bits.
pub(crate) struct Starts {
    keys: Vec<u64>,
    /// How many keys lie before each bucket, then their total.
    buckets: Vec<u32>,
    shift: u32,
}

impl Starts {
    pub(crate) fn new(keys: Vec<u64>) -> Starts {
        debug_assert_eq!(keys.first(), Some(&0));
        let index_bits = keys.len().ilog2().clamp(1, 16);
        let used_bits = u64::BITS - keys[keys.len() - 1].leading_zeros();
        let shift = used_bits.saturating_sub(index_bits);
        let mut buckets = Vec::with_capacity((1 << index_bits) + 1);
        for (position, key) in keys.iter().enumerate() {
            buckets.resize((key >> shift) as usize + 1, position as u32);
        }
        buckets.push(keys.len() as u32);
        Starts { keys, buckets, shift }
    }

    /// The position and value of the greatest start that is not above `key`.
    #[inline]
    pub(crate) fn floor(&self, key: u64) -> (usize, u64) {
        let bucket = (key >> self.shift).min(self.buckets.len() as u64 - 2) as usize;
        let (from, to) = (self.buckets[bucket] as usize, self.buckets[bucket + 1] as usize);
        let position = from + self.keys[from..to].partition_point(|&start| start <= key) - 1;
        (position, self.keys[position])
    }

    pub(crate) fn keys(&self) -> &[u64] {
        &self.keys
    }
}
