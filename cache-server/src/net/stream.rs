//! A connection's bytes, plain or TLS, with a limit on what it can make the server hold.
//!
//! That is one request and one answer: the next request passes only when the answer has been sent.
//!
//! A write waits until the other connections that are ready have had their turn. So a busy worker
//! computes many answers while its code is in the CPU's cache, and then sends them together, which
//! wakes a proxy once and not for each. `actix_tests.rs` pins what this assumes of actix.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::{connections::Idle, pipelining::Turnstile, socket::Socket};

/// Bytes read since the last answer. The largest real request has about 2 KB.
const UNANSWERED_BYTES: usize = 32 * 1024;
/// Reads past that limit which are put off, so that actix can still answer, as with a body's 413.
const READS_TO_PUT_OFF: u8 = 8;
const TOO_LARGE: &[u8] = b"HTTP/1.1 431 Request Header Fields Too Large\r\ncontent-length: 0\r\nconnection: close\r\n\r\n";
/// What actix writes when a client asks whether to send its body. It is not the answer.
const CONTINUE: &[u8] = b"HTTP/1.1 100 Continue\r\n\r\n";

/// The round trip of a connection's TCP handshake. Its requests carry it as connection data.
#[derive(Clone, Copy)]
pub struct HandshakeRtt(pub Duration);

pub struct Stream {
    pub handshake_rtt: Option<HandshakeRtt>,
    socket: Socket,
    idle: Idle,
    turnstile: Turnstile,
    /// What was put back, or held back by the turnstile. The socket is not read until it has passed.
    held: Vec<u8>,
    /// Whether actix has begun to write an answer, and not yet flushed it.
    answering: bool,
    unanswered: usize,
    reads_put_off: u8,
    write_put_off: bool,
}

impl Stream {
    pub fn new(socket: Socket, idle: Idle) -> Self {
        Self {
            handshake_rtt: None,
            socket,
            idle,
            turnstile: Turnstile::default(),
            held: Vec::new(),
            answering: false,
            unanswered: 0,
            reads_put_off: 0,
            write_put_off: false,
        }
    }

    /// Has `bytes`, which begin a request, read again.
    pub fn put_back(&mut self, mut bytes: Vec<u8>) {
        bytes.append(&mut self.held);
        self.held = bytes;
        self.turnstile = Turnstile::default();
        self.unanswered = 0;
    }

    /// Lifts the limits, and returns the socket with what was read from it and held back.
    pub fn into_parts(self) -> (Socket, Vec<u8>) {
        (self.socket, self.held)
    }

    fn read_socket(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
        let read = &buffer.filled()[before..];
        let admitted = self.turnstile.admit(read);
        if admitted < read.len() {
            self.held.extend_from_slice(&read[admitted..]);
            buffer.set_filled(before + admitted);
            if admitted == 0 {
                return Poll::Pending;
            }
        }
        Poll::Ready(Ok(()))
    }

    fn read_held(&mut self, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let admitted = self.turnstile.admit(&self.held[..self.held.len().min(buffer.remaining())]);
        if admitted == 0 {
            return Poll::Pending;
        }
        buffer.put_slice(&self.held[..admitted]);
        self.held.drain(..admitted);
        Poll::Ready(Ok(()))
    }

    /// Only a whole answer renews the limits, so reading a byte now and then gains a client nothing.
    fn finish_answer(&mut self, cx: &Context<'_>) {
        // The reads that waited for this have left no waker anywhere.
        if !self.held.is_empty() || self.unanswered >= UNANSWERED_BYTES {
            cx.waker().wake_by_ref();
        }
        self.answering = false;
        self.turnstile.answered();
        self.idle.reset();
        self.unanswered = 0;
        self.reads_put_off = 0;
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unanswered >= UNANSWERED_BYTES {
            if self.answering {
                return Poll::Pending;
            }
            if self.reads_put_off == READS_TO_PUT_OFF {
                let _ = Pin::new(&mut self.socket).poll_write(cx, TOO_LARGE);
                return Poll::Ready(Err(io::ErrorKind::QuotaExceeded.into()));
            }
            self.reads_put_off += 1;
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let before = buffer.filled().len();
        let outcome = ready!(if self.held.is_empty() {
            self.read_socket(cx, buffer)
        } else {
            self.read_held(buffer)
        });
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
        self.answering |= !CONTINUE.ends_with(bytes);
        if !self.write_put_off {
            self.write_put_off = true;
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let written = ready!(Pin::new(&mut self.socket).poll_write(cx, bytes));
        self.write_put_off = false;
        Poll::Ready(written)
    }

    // actix flushes only when it has written all that it has.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.socket).poll_flush(cx))?;
        if self.answering {
            self.finish_answer(cx);
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
