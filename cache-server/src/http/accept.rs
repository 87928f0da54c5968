//! Accepting on Linux, with as few system calls and packets as a client that asks once allows.
//!
//! The kernel holds a connection back until its request is there, and a socket is registered for
//! readiness only if it has to wait after all.

use std::{
    io::{self, ErrorKind::WouldBlock, Read},
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
};

use nix::{
    libc,
    sys::socket::{setsockopt, sockopt::SetUsize},
};
use socket2::Socket;
use tokio::{
    io::{AsyncRead, AsyncWrite, Interest, ReadBuf, unix::AsyncFd},
    net::TcpStream,
};

#[derive(Clone)]
struct DeferAccept;
nix::setsockopt_impl!(DeferAccept, libc::IPPROTO_TCP, libc::TCP_DEFER_ACCEPT, usize, SetUsize);

const DEFER_S: usize = 1;
const FIRST_READ: usize = 2048;
/// Where in an answer its `connection` header can be.
const HEAD_BYTES: usize = 256;

pub struct Acceptor(AsyncFd<Socket>);

impl Acceptor {
    #[allow(
        deprecated,
        reason = "its successor is unsafe, for types that may not own their descriptor"
    )]
    pub fn new(listener: std::net::TcpListener) -> io::Result<Self> {
        setsockopt(&listener, DeferAccept, &DEFER_S)?;
        AsyncFd::with_interest(listener.into(), Interest::READABLE).map(Self)
    }

    pub async fn accept(&self) -> io::Result<(Accepted, SocketAddr)> {
        let accept = |listener: &Socket| listener.accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK);
        let (socket, from) = self.0.async_io(Interest::READABLE, accept).await?;
        let from = from.as_socket().ok_or(io::ErrorKind::ConnectionAborted)?;
        Ok((Accepted { fresh: Some(socket), reads: 0, registered: None }, from))
    }
}

pub struct Accepted {
    fresh: Option<Socket>,
    reads: u8,
    registered: Option<TcpStream>,
}

impl Accepted {
    fn registered(&mut self) -> io::Result<Pin<&mut TcpStream>> {
        if let Some(socket) = self.fresh.take() {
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
        match (self.fresh.as_ref(), self.reads) {
            (Some(mut socket), 1) => match socket
                .read(buffer.initialize_unfilled_to(FIRST_READ.min(buffer.remaining())))
            {
                Err(error) if error.kind() == WouldBlock => {}
                read => return Poll::Ready(read.map(|length| buffer.advance(length))),
            },
            // The server reads until there is no more. Let it answer first, which takes two turns.
            (Some(_), 2 | 3) => {
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            _ => {}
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
        if let Some(socket) = &self.fresh {
            // Held back for the close that follows, a last answer shares one packet with the FIN.
            let is_last = memchr::memmem::find(
                &bytes[..bytes.len().min(HEAD_BYTES)],
                b"\r\nconnection: close\r\n",
            )
            .is_some();
            match socket.send_with_flags(
                bytes,
                libc::MSG_NOSIGNAL | if is_last { libc::MSG_MORE } else { 0 },
            ) {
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
        match &self.fresh {
            Some(socket) => Poll::Ready(socket.shutdown(std::net::Shutdown::Write)),
            None => self.registered()?.poll_shutdown(cx),
        }
    }
}
