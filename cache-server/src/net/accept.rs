//! Accepting on Linux, with as few system calls and packets as a client that asks once allows.
//!
//! The kernel holds a connection back until its request is there, and a socket is registered for
//! readiness only if it has to wait after all. `actix_tests.rs` pins what this assumes of actix.

use std::{
    io::{self, ErrorKind::WouldBlock, Read},
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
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
    io::{AsyncRead, AsyncWrite, Interest, ReadBuf, unix::AsyncFd},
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

/// The round trip that the kernel measured in the handshake of a connection just accepted.
pub fn handshake_rtt(connection: &Accepted) -> Option<Duration> {
    let [.., microseconds] = getsockopt(connection.unregistered.as_ref()?, TcpInfo).ok()?;
    // The kernel has no sample where it sent a packet twice.
    (microseconds > 0).then(|| Duration::from_micros(microseconds.into()))
}

/// Lets `respond` answer what a connection just accepted has sent. Returns true if it did, and the
/// connection is to be dropped.
pub fn answer_at_once(
    connection: &mut Accepted,
    respond: impl FnOnce(&[u8]) -> Option<Vec<u8>>,
) -> bool {
    let Some(mut socket) = connection.unregistered.as_ref() else { return false };
    let mut buffer = [0; FIRST_READ_BYTES];
    let Ok(length) = socket.read(&mut buffer) else { return false };
    let Some(answer) = respond(&buffer[..length]) else {
        connection.early = buffer[..length].to_vec();
        return false;
    };
    // A new socket has room for a few kilobytes. They share one packet with the FIN.
    let _ = socket.send_with_flags(&answer, libc::MSG_NOSIGNAL | libc::MSG_MORE);
    true
}

/// Seconds that the kernel holds back a connection on which nothing has been sent.
const DEFER_S: usize = 1;
/// What the kernel may queue for a client that does not read. It would otherwise take megabytes.
const UNSENT_BYTES: u32 = 64 * 1024;
/// How long the kernel keeps that queue for such a client, also after the server has closed.
const UNSENT_WAIT: Duration = Duration::from_secs(30);
const FIRST_READ_BYTES: usize = 2048;
/// How often actix tries to read between getting a request and finishing with it: once to see that
/// there is no more input, and once when it is polled again because `Stream` put off the write.
const READS_BEFORE_ANSWER: u8 = 2;
/// As actix spells it, and how far into an answer it can lie.
const CLOSE_HEADER: &[u8] = b"\r\nconnection: close\r\n";
const CLOSE_HEADER_WITHIN: usize = 256;

/// Whether `bytes` begin an answer after which actix closes the connection.
pub(super) fn is_last_answer(bytes: &[u8]) -> bool {
    let head = &bytes[..bytes.len().min(CLOSE_HEADER_WITHIN)];
    memchr::memmem::find(head, CLOSE_HEADER).is_some()
}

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
        Ok((
            Accepted { unregistered: Some(socket), reads: 0, early: Vec::new(), registered: None },
            from,
        ))
    }
}

/// A connection, which is in `unregistered` until it first has to wait, and then in `registered`.
pub struct Accepted {
    unregistered: Option<Socket>,
    reads: u8,
    /// What [`answer_at_once`] read and left for the first read.
    early: Vec<u8>,
    registered: Option<TcpStream>,
}

impl Accepted {
    #[cfg(test)]
    pub(super) fn is_registered(&self) -> bool {
        self.registered.is_some()
    }

    /// Registers the socket with tokio, unless that is done.
    fn registered(&mut self) -> io::Result<Pin<&mut TcpStream>> {
        if let Some(socket) = self.unregistered.take() {
            self.registered = Some(TcpStream::from_std(socket.into())?);
        }
        self.registered.as_mut().map(Pin::new).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

impl AsyncRead for Accepted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.reads = self.reads.saturating_add(1);
        if !self.early.is_empty() {
            let length = self.early.len().min(buffer.remaining());
            buffer.put_slice(&self.early[..length]);
            self.early = self.early.split_off(length);
            return Poll::Ready(Ok(()));
        }
        if let Some(mut socket) = self.unregistered.as_ref() {
            if self.reads == 1 {
                let room = FIRST_READ_BYTES.min(buffer.remaining());
                match socket.read(buffer.initialize_unfilled_to(room)) {
                    Ok(length) => {
                        buffer.advance(length);
                        return Poll::Ready(Ok(()));
                    }
                    Err(error) if error.kind() == WouldBlock => {}
                    Err(error) => return Poll::Ready(Err(error)),
                }
            } else if self.reads <= 1 + READS_BEFORE_ANSWER {
                // The first read most likely got the whole request, so let actix answer it first.
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
        self.registered()?.poll_read(cx, buffer)
    }
}

impl AsyncWrite for Accepted {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Some(socket) = &self.unregistered {
            // Held back for the close that follows, a last answer shares one packet with the FIN.
            let hold_back = if is_last_answer(bytes) { libc::MSG_MORE } else { 0 };
            match socket.send_with_flags(bytes, libc::MSG_NOSIGNAL | hold_back) {
                Err(error) if error.kind() == WouldBlock => {}
                sent => return Poll::Ready(sent),
            }
        }
        self.registered()?.poll_write(cx, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    // Not left to the close: with unread input, that would reset the connection and lose the answer.
    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match &self.unregistered {
            Some(socket) => Poll::Ready(socket.shutdown(std::net::Shutdown::Write)),
            None => self.registered()?.poll_shutdown(cx),
        }
    }
}
