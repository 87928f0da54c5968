//! UDP sockets, each with a thread that receives on it.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
};

use socket2::{Domain, Socket, Type};

pub fn bind(addr: SocketAddr, dual_stack: bool) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(addr), Type::DGRAM, None)?;
    if addr.is_ipv6() {
        socket.set_only_v6(!dual_stack)?;
    }
    socket.bind(&addr.into())?;
    Ok(socket.into())
}

/// A datagram that has arrived. Its source may be forged.
pub struct Datagram<'a> {
    pub bytes: &'a [u8],
    pub from: SocketAddr,
    socket: &'a UdpSocket,
}

impl Datagram<'_> {
    pub fn reply(&self, bytes: &[u8]) -> io::Result<()> {
        self.socket.send_to(bytes, self.from)?;
        Ok(())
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
            if let Ok((length, from)) = socket.recv_from(&mut buffer) {
                handle(Datagram { bytes: &buffer[..length], from, socket: &socket });
            }
        }
    };
    std::thread::Builder::new().name("udp".into()).spawn(receive)?;
    Ok(())
}
