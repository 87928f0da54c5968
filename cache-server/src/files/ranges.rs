//! Ranges of addresses, as lists and tables spell them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

/// The first and the last address, which are of one family and in order.
pub type Range = (IpAddr, IpAddr);

// A header's names for the two ends of a range.
pub const FIRST_COLUMN: &[&str] = &[
    "first",
    "firstip",
    "start",
    "startip",
    "ipstart",
    "rangestart",
    "iprangestart",
    "from",
    "ipfrom",
];
pub const LAST_COLUMN: &[&str] =
    &["last", "lastip", "end", "endip", "ipend", "rangeend", "iprangeend", "to", "ipto"];

/// A heading or a key, in lower case and without gaps.
pub fn column_name(text: &str) -> String {
    text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

/// Zero-padded octets are decimal.
pub fn address(text: &str) -> Option<IpAddr> {
    let text = text.trim();
    text.parse().ok().or_else(|| {
        let octets = text.split('.').map(|octet| octet.parse().ok()).collect::<Option<Vec<u8>>>();
        Some(Ipv4Addr::from(<[u8; 4]>::try_from(octets?).ok()?).into())
    })
}

pub fn between(first: IpAddr, last: IpAddr) -> Option<Range> {
    (first.is_ipv4() == last.is_ipv4() && first <= last).then_some((first, last))
}

/// A range from its two ends, written as addresses or as whole numbers.
pub fn from_ends(first: &str, last: &str) -> Option<Range> {
    let (Ok(first), Ok(last)) = (first.trim().parse::<u128>(), last.trim().parse::<u128>()) else {
        return between(address(first)?, address(last)?);
    };
    match (u32::try_from(first), u32::try_from(last)) {
        (Ok(first), Ok(last)) => between(Ipv4Addr::from(first).into(), Ipv4Addr::from(last).into()),
        _ => between(Ipv6Addr::from(first).into(), Ipv6Addr::from(last).into()),
    }
}

/// A range from an address, and a prefix's length or mask.
pub fn from_prefix(ip: &str, mask: &str) -> Option<Range> {
    let prefix = match mask.trim().parse() {
        Ok(length) => IpNet::new(address(ip)?, length),
        Err(_) => IpNet::with_netmask(address(ip)?, address(mask)?),
    };
    prefix.ok().map(|prefix| (prefix.network(), prefix.broadcast()))
}

/// A range in one piece: a prefix, `first-last`, or a single address.
pub fn parse(text: &str) -> Option<Range> {
    if let Some((ip, mask)) = text.split_once('/') {
        from_prefix(ip, mask)
    } else if let Some((first, last)) = text.split_once('-') {
        between(address(first)?, address(last)?)
    } else {
        address(text).map(|ip| (ip, ip))
    }
}
