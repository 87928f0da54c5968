//! Accepting where Linux's short cuts do not exist.

use std::{io, net::SocketAddr, time::Duration};

pub type Accepted = tokio::net::TcpStream;

pub fn handshake_rtt(_: &Accepted) -> Option<Duration> {
    None
}

pub fn answer_at_once(_: &mut Accepted, _: impl FnOnce(&[u8]) -> Option<Vec<u8>>) -> bool {
    false
}

pub struct Acceptor(tokio::net::TcpListener);

impl Acceptor {
    pub fn new(listener: std::net::TcpListener) -> io::Result<Self> {
        tokio::net::TcpListener::from_std(listener).map(Self)
    }

    pub async fn accept(&self) -> io::Result<(Accepted, SocketAddr)> {
        self.0.accept().await
    }
}
