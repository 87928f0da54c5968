//! How many peers a directory keeps, and how many of one prefix it hands out.

/// All but the two capacities spare private addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Peers over all networks.
    pub capacity: usize,
    /// Bytes of application data over all networks. See `Directory::reserve_data`.
    pub data_capacity: usize,
    /// Entries of one address (IPv6 /64) in a network.
    pub entries_per_address: usize,
    /// Entries of one /24 (IPv6 /48) in a network.
    pub entries_per_subnet: usize,
    /// Peers of one /24 (IPv6 /48) in an answer.
    pub answer_per_subnet: usize,
    /// Peers of one /16 (IPv6 /32) in an answer.
    pub answer_per_provider: usize,
}

impl Limits {
    pub const DEFAULT: Self = Self {
        capacity: 2_000_000,
        data_capacity: 256 << 20,
        entries_per_address: 4,
        entries_per_subnet: 256,
        answer_per_subnet: 2,
        answer_per_provider: 10,
    };

    /// The same limits, but any number of entries may share an address or a subnet.
    pub fn with_any_entries(self) -> Self {
        Self { entries_per_address: usize::MAX, entries_per_subnet: usize::MAX, ..self }
    }
}
