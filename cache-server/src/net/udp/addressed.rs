//! Datagrams together with the local address that they were sent to, on Linux.
//!
//! On a wildcard socket the kernel would choose an answer's source by its routes, and a client
//! ignores an answer from another address than it asked.

use std::{
    io::{self, IoSlice, IoSliceMut},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    os::fd::AsRawFd,
};

use nix::{
    libc::{in_addr, in_pktinfo, in6_pktinfo},
    sys::socket::{
        ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg,
        setsockopt, sockopt,
    },
};
use socket2::Socket;

/// Room for the packet information of both families, aligned for its headers.
#[repr(align(8))]
struct ControlBuffer([u8; 128]);

/// Where a datagram arrived, in the form that sending from there takes.
#[derive(Clone, Copy)]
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

    /// An IPv4 datagram on a dual-stack socket has both kinds. Only the IPv4 kind names an address
    /// of this machine when the datagram was a broadcast.
    fn from_messages(messages: impl Iterator<Item = ControlMessageOwned>) -> Self {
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

/// Has the kernel say where each datagram arrives.
pub fn prepare(socket: &Socket, addr: SocketAddr) -> io::Result<()> {
    setsockopt(socket, sockopt::Ipv4PacketInfo, &true)?;
    if addr.is_ipv6() {
        setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)?;
    }
    Ok(())
}

pub fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr, Local)> {
    let mut control = ControlBuffer([0; _]);
    let mut parts = [IoSliceMut::new(buffer)];
    let message = recvmsg::<SockaddrStorage>(
        socket.as_raw_fd(),
        &mut parts,
        Some(&mut control.0),
        MsgFlags::empty(),
    )?;
    let from = message.address.as_ref().and_then(socket_addr).ok_or(io::ErrorKind::InvalidData)?;
    Ok((message.bytes, from, Local::from_messages(message.cmsgs()?)))
}

fn socket_addr(address: &SockaddrStorage) -> Option<SocketAddr> {
    match address.as_sockaddr_in() {
        Some(v4) => Some((*v4).into()),
        None => address.as_sockaddr_in6().map(|v6| (*v6).into()),
    }
}

pub fn send(socket: &UdpSocket, bytes: &[u8], from: &Local, to: SocketAddr) -> io::Result<()> {
    let source = match from {
        Local::Unknown => None,
        Local::V4(info) => Some(ControlMessage::Ipv4PacketInfo(info)),
        Local::V6(info) => Some(ControlMessage::Ipv6PacketInfo(info)),
    };
    let (parts, to) = ([IoSlice::new(bytes)], SockaddrStorage::from(to));
    sendmsg(socket.as_raw_fd(), &parts, source.as_slice(), MsgFlags::empty(), Some(&to))?;
    Ok(())
}
