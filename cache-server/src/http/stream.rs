//! A connection's bytes, plain or TLS, with a limit on what it can make the server hold.
//!
//! A write waits until the other connections that are ready have had their turn. So a busy worker
//! computes many answers while its code is in the CPU's cache, and then sends them together, which
//! wakes a proxy once and not for each.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_rustls::server::TlsStream;

use super::{accept::Accepted, connections::Idle};

/// Bytes read since the last write. The largest real request has about 2 KB.
const UNANSWERED_BYTES: usize = 32 * 1024;
/// Turns that the server gets to answer what it has, such as an oversized body's 413.
const TURNS_TO_ANSWER: u8 = 8;
const TOO_LARGE: &[u8] = b"HTTP/1.1 431 Request Header Fields Too Large\r\ncontent-length: 0\r\nconnection: close\r\n\r\n";

pub enum Socket {
    Plain(Accepted),
    Tls(Box<TlsStream<Accepted>>),
}

macro_rules! on_socket {
    ($stream:expr, $method:ident($($argument:expr),*)) => {
        match &mut $stream.socket {
            Socket::Plain(socket) => Pin::new(socket).$method($($argument),*),
            Socket::Tls(socket) => Pin::new(socket).$method($($argument),*),
        }
    };
}

pub struct Stream {
    socket: Socket,
    idle: Idle,
    unanswered: usize,
    turns: u8,
    has_waited: bool,
}

impl Stream {
    pub fn new(socket: Socket, idle: Idle) -> Self {
        Self { socket, idle, unanswered: 0, turns: 0, has_waited: false }
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unanswered >= UNANSWERED_BYTES {
            if self.turns == TURNS_TO_ANSWER {
                let _ = on_socket!(self, poll_write(cx, TOO_LARGE));
                return Poll::Ready(Err(io::ErrorKind::QuotaExceeded.into()));
            }
            self.turns += 1;
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let before = buffer.filled().len();
        let outcome = ready!(on_socket!(self, poll_read(cx, buffer)));
        self.unanswered += buffer.filled().len() - before;
        Poll::Ready(outcome)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if !std::mem::replace(&mut self.has_waited, true) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let written = ready!(on_socket!(self, poll_write(cx, bytes)));
        self.idle.set(0);
        (self.unanswered, self.turns, self.has_waited) = (0, 0, false);
        Poll::Ready(written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        on_socket!(self, poll_flush(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        on_socket!(self, poll_shutdown(cx))
    }
}
