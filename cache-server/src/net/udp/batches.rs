//! Receives all the datagrams that wait in one system call, and sends their replies in another, on Linux.

use std::{
    io::{self, IoSlice, IoSliceMut},
    net::{SocketAddr, UdpSocket},
    os::fd::AsRawFd,
    sync::Arc,
    time::Instant,
};

use nix::{
    cmsg_space,
    libc::{in_pktinfo, in6_pktinfo},
    sys::socket::{
        MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, setsockopt, sockopt,
    },
};
use socket2::Socket;

use super::{Datagram, Exchange, is_wildcard, local::Local};
use crate::metrics::Outcome;

/// The most datagrams in a batch.
pub const SIZE: usize = 32;

type Headers = MultiHeaders<SockaddrStorage>;

/// Has the kernel say where each datagram arrives.
pub fn prepare_wildcard(socket: &Socket, addr: SocketAddr) -> io::Result<()> {
    setsockopt(socket, sockopt::Ipv4PacketInfo, &true)?;
    if addr.is_ipv6() {
        setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)?;
    }
    Ok(())
}

struct Arrival {
    length: usize,
    from: SocketAddr,
    local: Local,
}

pub struct Batches {
    socket: Arc<UdpSocket>,
    bound: SocketAddr,
    buffers: Vec<Vec<u8>>,
    arrivals: Vec<Arrival>,
    receiving: Headers,
    /// The kernel reads all of a header's room for control messages, so each kind of source has
    /// headers with just the room that it fills.
    sending: Headers,
    sending_from_ipv4: Headers,
    sending_from_ipv6: Headers,
}

impl Batches {
    pub fn new(socket: Arc<UdpSocket>, bound: SocketAddr, max_bytes: usize) -> Self {
        Self {
            socket,
            bound,
            buffers: vec![vec![0; max_bytes]; SIZE],
            arrivals: Vec::with_capacity(SIZE),
            receiving: receiving_headers(bound),
            sending: Headers::preallocate(SIZE, None),
            sending_from_ipv4: Headers::preallocate(SIZE, Some(cmsg_space!(in_pktinfo))),
            sending_from_ipv6: Headers::preallocate(SIZE, Some(cmsg_space!(in6_pktinfo))),
        }
    }

    /// Waits for one datagram, takes those that are behind it too, and returns their number.
    pub fn receive(&mut self) -> io::Result<usize> {
        // The kernel shortens a header's room for control messages to what it used, and nix does not
        // restore it. On a dual-stack socket, an IPv4 datagram needs more than an IPv6 one.
        if self.bound.is_ipv6() && is_wildcard(self.bound) {
            self.receiving = receiving_headers(self.bound);
        }
        self.arrivals.clear();
        let mut parts: Vec<_> =
            self.buffers.iter_mut().map(|buffer| [IoSliceMut::new(buffer)]).collect();
        let (socket, flags) = (self.socket.as_raw_fd(), MsgFlags::MSG_WAITFORONE);
        for message in recvmmsg(socket, &mut self.receiving, parts.iter_mut(), flags, None)? {
            let from = message.address.as_ref().and_then(socket_addr);
            self.arrivals.push(Arrival {
                length: message.bytes,
                from: from.ok_or(io::ErrorKind::InvalidData)?,
                local: message.cmsgs().map_or(Local::Unknown, Local::from_messages),
            });
        }
        Ok(self.arrivals.len())
    }

    pub fn datagrams(&self) -> impl Iterator<Item = Datagram<'_>> {
        let received = Instant::now();
        self.arrivals.iter().zip(&self.buffers).map(move |(arrival, buffer)| Datagram {
            bytes: &buffer[..arrival.length],
            from: arrival.from,
            to: arrival.local.ip(),
            received,
        })
    }

    /// Sends the replies that are not empty, and marks those that the system refuses as failed.
    pub fn reply(&mut self, exchanges: &mut [Exchange]) {
        let answered: Vec<usize> =
            (0..exchanges.len()).filter(|&at| !exchanges[at].reply.is_empty()).collect();
        let mut unsent = &answered[..];
        while let Some(&first) = unsent.first() {
            // nix gives all the datagrams of one call the same source.
            let local = self.arrivals[first].local;
            let alike = unsent.iter().take_while(|&&at| self.arrivals[at].local == local).count();
            let sent = self.send(&unsent[..alike], local, exchanges).unwrap_or(0);
            if sent == 0 {
                exchanges[first].outcome = Outcome::Failed;
            }
            unsent = &unsent[sent.max(1)..];
        }
    }

    /// Returns how many were sent. The kernel stops at the first that fails.
    fn send(&mut self, places: &[usize], from: Local, exchanges: &[Exchange]) -> io::Result<usize> {
        let parts: Vec<_> = places.iter().map(|&at| [IoSlice::new(&exchanges[at].reply)]).collect();
        let addresses: Vec<_> =
            places.iter().map(|&at| Some(self.arrivals[at].from.into())).collect();
        let headers = match from {
            Local::Unknown => &mut self.sending,
            Local::V4(_) => &mut self.sending_from_ipv4,
            Local::V6(_) => &mut self.sending_from_ipv6,
        };
        let (socket, source) = (self.socket.as_raw_fd(), from.as_source());
        let flags = MsgFlags::empty();
        Ok(sendmmsg(socket, headers, &parts, &addresses, source.as_slice(), flags)?.count())
    }
}

fn receiving_headers(bound: SocketAddr) -> Headers {
    Headers::preallocate(SIZE, is_wildcard(bound).then(|| cmsg_space!(in_pktinfo, in6_pktinfo)))
}

fn socket_addr(address: &SockaddrStorage) -> Option<SocketAddr> {
    match address.as_sockaddr_in() {
        Some(v4) => Some((*v4).into()),
        None => address.as_sockaddr_in6().map(|v6| (*v6).into()),
    }
}
