//! Addresses and prefixes as text, and sets of prefixes.

use std::net::{IpAddr, SocketAddr};

use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use ipnet::IpNet;

#[derive(Default)]
pub struct PrefixSet(IpNetworkTable<()>);

impl PrefixSet {
    pub fn contains(&self, ip: IpAddr) -> bool {
        self.0.longest_match(ip).is_some()
    }
}

impl FromIterator<IpNet> for PrefixSet {
    fn from_iter<I: IntoIterator<Item = IpNet>>(prefixes: I) -> Self {
        let mut table = IpNetworkTable::new();
        for prefix in prefixes {
            if let Ok(network) = IpNetwork::new_truncate(prefix.addr(), prefix.prefix_len()) {
                table.insert(network, ());
            }
        }
        Self(table)
    }
}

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
