//! The local address that a datagram was sent to, on Linux.
//!
//! On a wildcard socket the kernel would choose an answer's source by its routes, and a client
//! ignores an answer from another address than it asked.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use nix::{
    libc::{in_addr, in_pktinfo, in6_pktinfo},
    sys::socket::{ControlMessage, ControlMessageOwned},
};

/// Where a datagram arrived, in the form that sending from there takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Local {
    Unknown,
    V4(in_pktinfo),
    V6(in6_pktinfo),
}

impl Local {
    pub fn ip(&self) -> Option<IpAddr> {
        match self {
            Self::Unknown => None,
            Self::V4(info) => Some(Ipv4Addr::from(info.ipi_spec_dst.s_addr.to_ne_bytes()).into()),
            Self::V6(info) => Some(Ipv6Addr::from(info.ipi6_addr.s6_addr).to_canonical()),
        }
    }

    /// What makes a datagram leave from here.
    pub fn as_source(&self) -> Option<ControlMessage<'_>> {
        match self {
            Self::Unknown => None,
            Self::V4(info) => Some(ControlMessage::Ipv4PacketInfo(info)),
            Self::V6(info) => Some(ControlMessage::Ipv6PacketInfo(info)),
        }
    }

    /// An IPv4 datagram on a dual-stack socket has both kinds. Only the IPv4 kind names an address
    /// of this machine when the datagram was a broadcast.
    pub fn from_messages(messages: impl Iterator<Item = ControlMessageOwned>) -> Self {
        let mut local = Self::Unknown;
        for message in messages {
            match message {
                // Without an interface, the routes choose the way back.
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    let ipi_addr = in_addr { s_addr: 0 };
                    return Self::V4(in_pktinfo { ipi_ifindex: 0, ipi_addr, ..info });
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    let ip = Ipv6Addr::from(info.ipi6_addr.s6_addr);
                    if ip.is_unicast_link_local() {
                        local = Self::V6(info);
                    } else if !ip.is_multicast() {
                        local = Self::V6(in6_pktinfo { ipi6_ifindex: 0, ..info });
                    }
                }
                _ => {}
            }
        }
        local
    }
}
