//! Addresses and prefixes as text.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

/// Reads an address, with or without brackets and a port.
pub fn parse_address(text: &str) -> Option<IpAddr> {
    (text.parse().ok())
        .or_else(|| text.parse::<SocketAddr>().ok().map(|addr| addr.ip()))
        .or_else(|| text.strip_prefix('[')?.strip_suffix(']')?.parse().ok())
}

/// Reads a prefix, or a single address.
pub fn parse_prefix(text: &str) -> Result<IpNet, &'static str> {
    (text.parse::<IpNet>().ok())
        .or_else(|| text.parse::<IpAddr>().ok().map(|ip| ip.to_canonical().into()))
        .ok_or("expected an address or a prefix such as 10.0.0.0/8")
}
