//! One datagram at a time, on systems where the server does not learn which address it was sent to.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
    sync::Arc,
    time::Instant,
};

use socket2::Socket;

use super::{Datagram, Exchange};
use crate::metrics::Outcome;

/// The most datagrams in a batch.
pub const SIZE: usize = 1;

pub fn prepare_wildcard(_: &Socket, addr: SocketAddr) -> io::Result<()> {
    tracing::warn!(
        "on this system, UDP on {addr} may answer from another address than was asked; \
         listen on each address by itself"
    );
    Ok(())
}

pub struct Batches {
    socket: Arc<UdpSocket>,
    buffer: Vec<u8>,
    /// The length and the source of the datagram in the buffer.
    arrival: Option<(usize, SocketAddr)>,
}

impl Batches {
    pub fn new(socket: Arc<UdpSocket>, _bound: SocketAddr, max_bytes: usize) -> Self {
        Self { socket, buffer: vec![0; max_bytes], arrival: None }
    }

    pub fn receive(&mut self) -> io::Result<usize> {
        self.arrival = Some(self.socket.recv_from(&mut self.buffer)?);
        Ok(SIZE)
    }

    pub fn datagrams(&self) -> impl Iterator<Item = Datagram<'_>> {
        self.arrival.into_iter().map(|(length, from)| Datagram {
            bytes: &self.buffer[..length],
            from,
            to: None,
            received: Instant::now(),
        })
    }

    pub fn reply(&mut self, exchanges: &mut [Exchange]) {
        for (exchange, (_, to)) in exchanges.iter_mut().zip(self.arrival) {
            if !exchange.reply.is_empty() && self.socket.send_to(&exchange.reply, to).is_err() {
                exchange.outcome = Outcome::Failed;
            }
        }
    }
}
