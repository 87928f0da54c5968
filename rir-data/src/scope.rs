use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// How far an address reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Scope {
    /// Unicast on the Internet.
    Public,
    /// RFC 1918, carrier-grade NAT and unique local addresses.
    Private,
    /// This machine.
    Loopback,
    /// This link.
    LinkLocal,
    /// A group of hosts.
    Multicast,
    /// No host's: documentation, benchmarking, protocol assignments, broadcast and unallocated space.
    Reserved,
}

impl Scope {
    /// Classifies an address. An IPv4-mapped one counts as IPv4.
    ///
    /// A 6to4, Teredo or NAT64 address is public if the IPv4 addresses in it are, else reserved, so that none
    /// leads into a private network.
    #[inline]
    pub fn of(address: IpAddr) -> Scope {
        match address.to_canonical() {
            IpAddr::V4(address) => Scope::of_v4(address),
            IpAddr::V6(address) => Scope::of_v6(address),
        }
    }

    /// Private, loopback or link-local: the addresses of [`Region::Private`](crate::Region::Private).
    pub const fn is_local(self) -> bool {
        matches!(self, Scope::Private | Scope::Loopback | Scope::LinkLocal)
    }

    #[inline]
    fn of_v4(address: Ipv4Addr) -> Scope {
        match address.octets() {
            [10, ..] | [172, 16..=31, ..] | [192, 168, ..] | [100, 64..=127, ..] => Scope::Private,
            [127, ..] => Scope::Loopback,
            [169, 254, ..] => Scope::LinkLocal,
            [224..=239, ..] => Scope::Multicast,
            // Documentation
            [192, 0, 2, _] | [198, 51, 100, _] | [203, 0, 113, _] => Scope::Reserved,
            // This network, future use, protocol assignments, 6to4 relays, benchmarking
            [0 | 240.., ..] | [192, 0, 0, _] | [192, 88, 99, _] | [198, 18..=19, ..] => {
                Scope::Reserved
            }
            _ => Scope::Public,
        }
    }

    fn of_v6(address: Ipv6Addr) -> Scope {
        if let Some(carried) = carried_ipv4(address) {
            let teredo_server = (address.segments()[0] == 0x2001).then(|| ipv4_at(address, 32));
            let public = teredo_server
                .into_iter()
                .chain([carried])
                .all(|ip| Scope::of_v4(ip) == Scope::Public);
            return if public { Scope::Public } else { Scope::Reserved };
        }
        match address.segments() {
            // Protocol assignments, documentation (twice), the former 6bone
            [0x2001, ..0x200 | 0xdb8, ..] | [0x3fff, ..0x1000, ..] | [0x3ffe, ..] => {
                Scope::Reserved
            }
            [0x2000..=0x3fff, ..] => Scope::Public,
            [0, 0, 0, 0, 0, 0, 0, 1] => Scope::Loopback,
            [0xfc00..=0xfdff, ..] => Scope::Private,
            [0xfe80..=0xfebf, ..] => Scope::LinkLocal,
            [0xff00..=0xffff, ..] => Scope::Multicast,
            _ => Scope::Reserved,
        }
    }
}

/// The IPv4 host behind a 6to4, Teredo or well-known NAT64 address.
pub(crate) fn carried_ipv4(address: Ipv6Addr) -> Option<Ipv4Addr> {
    match address.segments() {
        [0x2002, ..] => Some(ipv4_at(address, 16)),
        [0x2001, 0, ..] => Some(!ipv4_at(address, 96)),
        [0x64, 0xff9b, 0, 0, 0, 0, ..] => Some(ipv4_at(address, 96)),
        _ => None,
    }
}

fn ipv4_at(address: Ipv6Addr, first_bit: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits((address.to_bits() >> (96 - first_bit)) as u32)
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Scope::Public => "public",
            Scope::Private => "private",
            Scope::Loopback => "loopback",
            Scope::LinkLocal => "link-local",
            Scope::Multicast => "multicast",
            Scope::Reserved => "reserved",
        })
    }
}
