//! UDP sockets, each with a thread that receives on it.

#[cfg_attr(not(target_os = "linux"), path = "addressed_portable.rs")]
mod addressed;

use std::{
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
};

use socket2::{Domain, Socket, Type};

pub fn bind(addr: SocketAddr, dual_stack: bool) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(addr), Type::DGRAM, None)?;
    if addr.is_ipv6() {
        socket.set_only_v6(!dual_stack)?;
    }
    addressed::prepare(&socket, addr)?;
    socket.bind(&addr.into())?;
    Ok(socket.into())
}

/// A datagram that has arrived. Its source may be forged.
pub struct Datagram<'a> {
    pub bytes: &'a [u8],
    pub from: SocketAddr,
    local: addressed::Local,
    socket: &'a UdpSocket,
}

impl Datagram<'_> {
    /// The address that it was sent to, where the system tells.
    pub fn to(&self) -> Option<IpAddr> {
        self.local.ip()
    }

    /// Answers from the address that was asked.
    pub fn reply(&self, bytes: &[u8]) -> io::Result<()> {
        addressed::send(self.socket, bytes, &self.local, self.from)
    }
}

/// Starts a thread that passes each datagram, cut to `max_bytes`, to `handle` until the process ends.
pub fn serve(
    socket: UdpSocket,
    max_bytes: usize,
    mut handle: impl FnMut(Datagram) + Send + 'static,
) -> io::Result<()> {
    let receive = move || {
        let mut buffer = vec![0; max_bytes];
        loop {
            if let Ok((length, from, local)) = addressed::receive(&socket, &mut buffer) {
                handle(Datagram { bytes: &buffer[..length], from, local, socket: &socket });
            }
        }
    };
    std::thread::Builder::new().name("udp".into()).spawn(receive)?;
    Ok(())
}
