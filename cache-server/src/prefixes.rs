//! Addresses and prefixes as text.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

/// The length of `::ffff:0:0/96`, in which IPv6 sockets spell IPv4 addresses.
const MAPPED_LENGTH: u8 = 96;

/// Reads an address, with or without brackets and a port.
pub fn parse_address(text: &str) -> Option<IpAddr> {
    (text.parse().ok())
        .or_else(|| text.parse::<SocketAddr>().ok().map(|addr| addr.ip()))
        .or_else(|| text.strip_prefix('[')?.strip_suffix(']')?.parse().ok())
}

/// Reads a prefix, or a single address. The result is [`canonical`].
pub fn parse_prefix(text: &str) -> Result<IpNet, &'static str> {
    (text.parse().ok().map(canonical))
        .or_else(|| text.parse::<IpAddr>().ok().map(|ip| ip.to_canonical().into()))
        .ok_or("expected an address or a prefix such as 10.0.0.0/8")
}

/// Turns a part of `::ffff:0:0/96` into the IPv4 prefix that it spells. The whole block stays an
/// IPv6 prefix, which covers no caller: bogon lists name it, and do not mean all of IPv4.
pub fn canonical(prefix: IpNet) -> IpNet {
    match (prefix, prefix.addr().to_canonical()) {
        (IpNet::V6(_), ip @ IpAddr::V4(_)) if prefix.prefix_len() > MAPPED_LENGTH => {
            IpNet::new_assert(ip, prefix.prefix_len() - MAPPED_LENGTH)
        }
        _ => prefix,
    }
}

/// As [`canonical`], for the first and last address of a range.
pub fn canonical_range(first: IpAddr, last: IpAddr) -> (IpAddr, IpAddr) {
    match (first.to_canonical(), last.to_canonical()) {
        (IpAddr::V4(from), IpAddr::V4(to)) if !(from.is_unspecified() && to.is_broadcast()) => {
            (from.into(), to.into())
        }
        _ => (first, last),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_part_of_the_mapped_block_is_ipv4() {
        for (text, meaning) in [
            ("::ffff:9.0.0.1", "9.0.0.1/32"),
            ("::ffff:9.0.0.0/104", "9.0.0.0/8"),
            ("::ffff:0:0/97", "0.0.0.0/1"),
            ("::ffff:0:0/96", "::ffff:0.0.0.0/96"),
            ("::9.0.0.0/104", "::900:0/104"),
            ("::/0", "::/0"),
        ] {
            assert_eq!(parse_prefix(text).unwrap().to_string(), meaning);
        }
    }
}
