use std::fmt;
use std::net::IpAddr;

use crate::Region;

/// Zhao and Lu's Adjacency Measurement of two addresses, from -1 to 3. Greater is closer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Am(i8);

impl Am {
    /// `None` outside -1 to 3.
    pub const fn new(value: i8) -> Option<Am> {
        if matches!(value, -1..=3) { Some(Am(value)) } else { None }
    }

    /// The value, from -1 to 3.
    pub const fn get(self) -> i8 {
        self.0
    }

    /// The number of equal leading octets (IPv6: 16-bit groups) up to 3, or -1 across regions.
    ///
    /// Two or three equal parts count whatever the regions. An unknown region equals none.
    #[inline]
    pub fn between(a: IpAddr, a_region: Region, b: IpAddr, b_region: Region) -> Am {
        let equal_parts = match (a.to_canonical(), b.to_canonical()) {
            (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros() / 8,
            (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros() / 16,
            _ => 0,
        };
        let same_region = a_region == b_region && a_region != Region::Unknown;
        if equal_parts >= 2 || same_region { Am(equal_parts.min(3) as i8) } else { Am(-1) }
    }
}

impl fmt::Display for Am {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
