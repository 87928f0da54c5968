//! Accepting on Linux, with as few system calls and packets as a client that asks once allows.
//!
//! The kernel holds a connection back until its request is there, and a socket is registered for
//! readiness only if it has to wait after all.

use std::{
    io::{self, Read},
    net::SocketAddr,
    time::Duration,
};

use nix::{
    libc,
    sys::socket::{
        getsockopt, setsockopt,
        sockopt::{GetStruct, SetUsize},
    },
};
use socket2::Socket;
use tokio::{
    io::{Interest, unix::AsyncFd},
    net::TcpStream,
};

#[derive(Clone)]
struct DeferAccept;
nix::setsockopt_impl!(DeferAccept, libc::IPPROTO_TCP, libc::TCP_DEFER_ACCEPT, usize, SetUsize);

/// The start of the kernel's `tcp_info`, whose last word here is the round trip in microseconds.
type TcpInfoStart = [u32; 18];

#[derive(Clone, Copy)]
struct TcpInfo;
nix::getsockopt_impl!(
    TcpInfo,
    libc::IPPROTO_TCP,
    libc::TCP_INFO,
    TcpInfoStart,
    GetStruct<TcpInfoStart>
);

/// Seconds that the kernel holds back a connection on which nothing has been sent.
const DEFER_S: usize = 1;
/// What the kernel may queue for a client that does not read. It would otherwise take megabytes.
const UNSENT_BYTES: u32 = 64 * 1024;
/// How long the kernel keeps that queue for such a client, also after the server has closed.
const UNSENT_WAIT: Duration = Duration::from_secs(30);

pub struct Acceptor(AsyncFd<Socket>);

impl Acceptor {
    #[allow(
        deprecated,
        reason = "its successor is unsafe, for types that may not own their descriptor"
    )]
    pub fn new(listener: std::net::TcpListener) -> io::Result<Self> {
        setsockopt(&listener, DeferAccept, &DEFER_S)?;
        // Accepted sockets inherit these.
        let listener = Socket::from(listener);
        listener.set_tcp_notsent_lowat(UNSENT_BYTES)?;
        listener.set_tcp_user_timeout(Some(UNSENT_WAIT))?;
        AsyncFd::with_interest(listener, Interest::READABLE).map(Self)
    }

    pub async fn accept(&self) -> io::Result<(Accepted, SocketAddr)> {
        let accept = |listener: &Socket| listener.accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK);
        let (socket, from) = self.0.async_io(Interest::READABLE, accept).await?;
        let from = from.as_socket().ok_or(io::ErrorKind::ConnectionAborted)?;
        Ok((Accepted(socket), from))
    }
}

/// A new connection, which tokio does not know of yet.
pub struct Accepted(Socket);

impl Accepted {
    /// The round trip that the kernel measured in the handshake.
    pub fn handshake_rtt(&self) -> Option<Duration> {
        let [.., microseconds] = getsockopt(&self.0, TcpInfo).ok()?;
        // The kernel has no sample where it sent a packet twice.
        (microseconds > 0).then(|| Duration::from_micros(microseconds.into()))
    }

    /// Reads what has arrived, and returns its length. A broken connection shows at the next read.
    pub fn read_now(&self, buffer: &mut [u8]) -> usize {
        (&self.0).read(buffer).unwrap_or(0)
    }

    /// Sends as much as the kernel takes at once, and returns that length. What is held back for
    /// the close shares one packet with the FIN.
    pub fn send_now(&self, bytes: &[u8], waits_for_close: bool) -> usize {
        let hold_back = if waits_for_close { libc::MSG_MORE } else { 0 };
        self.0.send_with_flags(bytes, libc::MSG_NOSIGNAL | hold_back).unwrap_or(0)
    }

    pub fn register(self) -> io::Result<TcpStream> {
        TcpStream::from_std(self.0.into())
    }
}
