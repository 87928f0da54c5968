//! One open socket: reading, writing, pings and the close.

use std::{
    future::poll_fn,
    io,
    mem::MaybeUninit,
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use actix_http::ws::{CloseCode, CloseReason, OpCode, Parser};
use actix_web::web::{Buf, BytesMut};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf},
    sync::watch,
    time::{Instant, MissedTickBehavior, interval_at, timeout},
};

use super::{
    Closing, Handler, Outbox, Session,
    inbox::{Inbox, Received},
};
use crate::net::socket::Socket;

const READ_BYTES: usize = 16 * 1024;
/// Reads after which the worker's other tasks get their turn.
const READS_PER_TURN: usize = 4;
/// Pings in a row that a peer may leave without any sign of life.
const UNANSWERED_PINGS: u8 = 2;
/// How long a peer gets to read the last frames and hang up.
const CLOSE_WAIT: Duration = Duration::from_secs(2);

const ASKED: Closing = Closing { code: CloseCode::Normal, reason: "" };
const STOPPING: Closing = Closing { code: CloseCode::Away, reason: "the server is stopping" };
const NOT_TEXT: Closing = Closing { code: CloseCode::Invalid, reason: "a message must be UTF-8" };
const SILENT: Closing = Closing::by_policy("no answer to pings");

enum End {
    Close(Closing),
    /// The peer is gone, or would not read a last frame.
    Drop,
}

impl From<Closing> for End {
    fn from(closing: Closing) -> Self {
        Self::Close(closing)
    }
}

impl From<io::Error> for End {
    fn from(_: io::Error) -> Self {
        Self::Drop
    }
}

struct Link {
    socket: Socket,
    outbox: Arc<Outbox>,
    /// What was taken from the outbox and is not yet written.
    sending: BytesMut,
    unanswered_pings: u8,
}

/// Serves a socket whose handshake is done, until it closes or the server stops.
pub async fn serve(socket: Socket, session: Session, mut stop: watch::Receiver<bool>) {
    let Session { mut handler, outbox, mut inbox, place: _place, ping_interval } = session;
    outbox.attach(poll_fn(|cx| Poll::Ready(cx.waker().clone())).await);
    let mut link = Link { socket, outbox, sending: BytesMut::new(), unanswered_pings: 0 };
    let mut pings = interval_at(Instant::now() + ping_interval, ping_interval);
    pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut stopped = pin!(async { _ = stop.wait_for(|stop| *stop).await });

    // Frames may have come together with the handshake.
    let mut outcome = link.deliver(&mut inbox, &mut *handler).map_err(End::Close);
    while outcome.is_ok() {
        outcome = tokio::select! {
            biased;
            () = &mut stopped => Err(STOPPING.into()),
            _ = pings.tick() => link.ping(&mut *handler).map_err(End::Close),
            failed = poll_fn(|cx| link.poll_exchange(cx, &mut inbox, &mut *handler)) => failed,
        };
    }
    link.outbox.close();
    drop((handler, inbox));
    if let Err(End::Close(closing)) = outcome {
        // Boxed, so that open sockets do not carry room for it.
        let _ = Box::pin(timeout(CLOSE_WAIT, link.close(closing))).await;
    }
}

impl Link {
    /// Writes and reads for as long as the socket lives, so it is ready only with an error.
    fn poll_exchange(
        &mut self,
        cx: &mut Context<'_>,
        inbox: &mut Inbox,
        handler: &mut dyn Handler,
    ) -> Poll<Result<(), End>> {
        for _ in 0..READS_PER_TURN {
            // A peer that does not read is not heard either, and so falls to the pings.
            if self.poll_send(cx)?.is_pending() {
                let must_go = self.outbox.is_memory_short();
                return if must_go { Poll::Ready(Err(End::Drop)) } else { Poll::Pending };
            }
            ready!(self.poll_receive(cx, |bytes| inbox.extend(bytes)))?;
            self.deliver(inbox, handler)?;
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// Ready when the outbox is empty.
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            if self.sending.is_empty() {
                self.sending = self.outbox.take();
            }
            if self.sending.is_empty() {
                return Pin::new(&mut self.socket).poll_flush(cx);
            }
            match ready!(Pin::new(&mut self.socket).poll_write(cx, &self.sending))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.sending.advance(written),
            }
        }
    }

    /// Reads once, onto the stack. The end of the input is an error.
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        keep: impl FnOnce(&[u8]),
    ) -> Poll<io::Result<()>> {
        let mut space = [MaybeUninit::uninit(); READ_BYTES];
        let mut buffer = ReadBuf::uninit(&mut space);
        ready!(Pin::new(&mut self.socket).poll_read(cx, &mut buffer))?;
        if buffer.filled().is_empty() {
            return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
        }
        keep(buffer.filled());
        Poll::Ready(Ok(()))
    }

    fn deliver(&mut self, inbox: &mut Inbox, handler: &mut dyn Handler) -> Result<(), Closing> {
        while let Some(received) = inbox.next()? {
            self.unanswered_pings = 0;
            match received {
                Received::Message(bytes) => {
                    handler.on_message(str::from_utf8(&bytes).map_err(|_| NOT_TEXT)?)?;
                }
                Received::Ping(payload) => {
                    handler.on_other_frame()?;
                    self.outbox.send_frame(OpCode::Pong, &payload);
                }
                Received::Other => handler.on_other_frame()?,
                Received::Close => return Err(ASKED),
            }
        }
        Ok(())
    }

    /// A web page cannot ping, and proxies cut a silent socket, so the server does it.
    fn ping(&mut self, handler: &mut dyn Handler) -> Result<(), Closing> {
        handler.on_tick()?;
        if self.unanswered_pings == UNANSWERED_PINGS {
            return Err(SILENT);
        }
        self.unanswered_pings += 1;
        self.outbox.send_frame(OpCode::Ping, &[]);
        Ok(())
    }

    async fn close(&mut self, closing: Closing) -> io::Result<()> {
        poll_fn(|cx| self.poll_send(cx)).await?;
        let reason = CloseReason::from((closing.code, closing.reason));
        Parser::write_close(&mut self.sending, Some(reason), false);
        poll_fn(|cx| self.poll_send(cx)).await?;
        self.socket.shutdown().await?;
        // Closing with unread input would reset the connection, and could lose that last frame.
        loop {
            poll_fn(|cx| self.poll_receive(cx, |_| ())).await?;
        }
    }
}
