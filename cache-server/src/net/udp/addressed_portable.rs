//! Datagrams on systems where the server does not learn which address they were sent to.

use std::{
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
};

use socket2::Socket;

pub struct Local;

impl Local {
    pub fn ip(&self) -> Option<IpAddr> {
        None
    }
}

pub fn prepare(_: &Socket, addr: SocketAddr) -> io::Result<()> {
    if addr.ip().is_unspecified() {
        tracing::warn!(
            "on this system, UDP on {addr} may answer from another address than was asked; \
             give --udp-listen once for each address"
        );
    }
    Ok(())
}

pub fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr, Local)> {
    let (length, from) = socket.recv_from(buffer)?;
    Ok((length, from, Local))
}

pub fn send(socket: &UdpSocket, bytes: &[u8], _: &Local, to: SocketAddr) -> io::Result<()> {
    socket.send_to(bytes, to)?;
    Ok(())
}
