//! Addresses as numbers, and the prefixes that group them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// An address of either family; IPv4 lies in its mapped range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u128);

const IPV4_BASE: u128 = 0xffff << 32;

/// The prefixes that Adjacency Measurement and the caps count by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// /8 or /16: AM 1.
    Wide,
    /// /16 or /32: AM 2.
    Provider,
    /// /24 or /48: AM 3.
    Subnet,
    /// /32 or /64: what one customer has.
    Host,
}

/// A range of addresses, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub first: Address,
    pub last: Address,
}

impl Block {
    pub fn contains(self, address: Address) -> bool {
        self.first <= address && address <= self.last
    }

    pub fn covers(self, other: Self) -> bool {
        self.contains(other.first) && self.contains(other.last)
    }
}

impl Address {
    pub fn from_v4(bits: u32) -> Self {
        Self(IPV4_BASE | u128::from(bits))
    }

    pub fn is_v4(self) -> bool {
        self.0 >> 32 == IPV4_BASE >> 32
    }

    pub fn block(self, level: Level) -> Block {
        let (v4_bits, v6_bits) = match level {
            Level::Wide => (24, 112),
            Level::Provider => (16, 96),
            Level::Subnet => (8, 80),
            Level::Host => (0, 64),
        };
        let inside = (1u128 << if self.is_v4() { v4_bits } else { v6_bits }) - 1;
        Block { first: Self(self.0 & !inside), last: Self(self.0 | inside) }
    }

    /// Its subnet as a number, which [`provider_of`] takes.
    pub fn subnet_number(self) -> u64 {
        if self.is_v4() {
            u32::pack(self).subnet_number()
        } else {
            <(u64, u64)>::pack(self).subnet_number()
        }
    }

    pub fn ip(self) -> IpAddr {
        if self.is_v4() {
            Ipv4Addr::from_bits(self.0 as u32).into()
        } else {
            Ipv6Addr::from_bits(self.0).into()
        }
    }
}

/// The provider of a subnet, both as numbers.
pub fn provider_of(subnet: u64) -> u64 {
    subnet >> 16
}

impl From<IpAddr> for Address {
    fn from(ip: IpAddr) -> Self {
        match ip {
            IpAddr::V4(ip) => Self::from_v4(ip.to_bits()),
            IpAddr::V6(ip) => Self(ip.to_bits()),
        }
    }
}

/// An address and a port: what identifies a peer in its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Endpoint {
    pub address: Address,
    pub port: u16,
}

impl Endpoint {
    pub fn pack<A: Packed>(self) -> (A, u16) {
        (A::pack(self.address), self.port)
    }
}

impl From<std::net::SocketAddr> for Endpoint {
    fn from(addr: std::net::SocketAddr) -> Self {
        Self { address: addr.ip().into(), port: addr.port() }
    }
}

impl From<Endpoint> for std::net::SocketAddr {
    fn from(endpoint: Endpoint) -> Self {
        Self::new(endpoint.address.ip(), endpoint.port)
    }
}

/// An address in as few bytes as its family needs.
pub trait Packed: Copy + Ord {
    /// With a port, in a form that is quick to compare.
    type Key: Copy + Ord;

    fn pack(address: Address) -> Self;
    fn unpack(self) -> Address;
    fn key(self, port: u16) -> Self::Key;
    fn endpoint(key: Self::Key) -> Endpoint;
    fn subnet_number(self) -> u64;
}

impl Packed for u32 {
    type Key = u64;

    fn subnet_number(self) -> u64 {
        1 << 48 | u64::from(self & 0xffff_0000 | self >> 8 & 0xff)
    }

    fn key(self, port: u16) -> u64 {
        u64::from(self) << 16 | u64::from(port)
    }

    fn endpoint(key: u64) -> Endpoint {
        Endpoint { address: Address::from_v4((key >> 16) as u32), port: key as u16 }
    }

    fn pack(address: Address) -> Self {
        address.0 as u32
    }

    fn unpack(self) -> Address {
        Address::from_v4(self)
    }
}

// Two halves, since a `u128` would pad every entry to a multiple of 16 bytes.
impl Packed for (u64, u64) {
    type Key = (Self, u16);

    fn subnet_number(self) -> u64 {
        // Swarms of browsers keep IPv4 addresses in this form too.
        if self.unpack().is_v4() { (self.1 as u32).subnet_number() } else { self.0 >> 16 }
    }

    fn key(self, port: u16) -> Self::Key {
        (self, port)
    }

    fn endpoint((address, port): Self::Key) -> Endpoint {
        Endpoint { address: address.unpack(), port }
    }

    fn pack(address: Address) -> Self {
        ((address.0 >> 64) as u64, address.0 as u64)
    }

    fn unpack(self) -> Address {
        Address(u128::from(self.0) << 64 | u128::from(self.1))
    }
}
