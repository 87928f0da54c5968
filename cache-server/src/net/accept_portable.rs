//! Accepting where Linux's short cuts do not exist.

use std::{io, net::SocketAddr, time::Duration};

use tokio::net::{TcpListener, TcpStream};

pub struct Acceptor(TcpListener);

impl Acceptor {
    pub fn new(listener: std::net::TcpListener) -> io::Result<Self> {
        TcpListener::from_std(listener).map(Self)
    }

    pub async fn accept(&self) -> io::Result<(Accepted, SocketAddr)> {
        let (stream, from) = self.0.accept().await?;
        Ok((Accepted(stream), from))
    }
}

pub struct Accepted(TcpStream);

impl Accepted {
    pub fn handshake_rtt(&self) -> Option<Duration> {
        None
    }

    pub fn read_now(&self, buffer: &mut [u8]) -> usize {
        self.0.try_read(buffer).unwrap_or(0)
    }

    pub fn send_now(&self, bytes: &[u8], _waits_for_close: bool) -> usize {
        self.0.try_write(bytes).unwrap_or(0)
    }

    pub fn register(self) -> io::Result<TcpStream> {
        Ok(self.0)
    }
}
