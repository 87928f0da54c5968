//! Takes one listener's new connections, and answers their simple requests on the spot.
//!
//! Connections that wait together go through each step together: all are read, then all are
//! answered, then all answers are sent. So each step's code stays in the CPU's cache.

use std::{io, net::SocketAddr, rc::Rc, time::Duration};

use futures_util::FutureExt;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};
use tracing::warn;

use super::{
    accept::{Accepted, Acceptor},
    application::Application,
    connections::{Connections, Idle},
    simple_get::{self, Answer, SimpleGet},
    socket::Socket,
    stream::{HandshakeRtt, Stream},
    tls::Tls,
};

/// The most connections that a listener of one worker holds before they count as open.
pub const BATCH: usize = 16;
pub const HEADER_WAIT: Duration = Duration::from_secs(5);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(500);

pub async fn stopped(mut stop: watch::Receiver<bool>) {
    let _ = stop.wait_for(|stop| *stop).await;
}

/// One listener on one worker.
pub struct AcceptLoop<A, S> {
    pub tls: Option<Tls>,
    pub application: A,
    pub stop: watch::Receiver<bool>,
    /// Has actix serve a connection until it closes.
    pub serve: S,
}

/// A new connection.
struct Arrival {
    socket: Accepted,
    caller: Caller,
    progress: Progress,
}

#[derive(Clone, Copy)]
struct Caller {
    addr: SocketAddr,
    rtt: Option<HandshakeRtt>,
}

enum Progress {
    /// With the bytes that have been read.
    Unanswered(Vec<u8>),
    /// With the part of the answer that is still to be sent.
    Answered(Answer),
}

impl Arrival {
    /// Sends what the kernel takes of the answer. Returns true if the connection is done with.
    /// `is_fresh` says that the socket has only just been read.
    fn send(&mut self, is_fresh: bool) -> bool {
        let Progress::Answered(answer) = &mut self.progress else { return false };
        // Over time stray bytes may arrive, and then the close would discard an answer that is held back.
        let sent = self.socket.send_now(&answer.bytes, answer.is_last && is_fresh);
        answer.bytes.drain(..sent);
        answer.is_last && answer.bytes.is_empty()
    }
}

impl<A, S, F> AcceptLoop<A, S>
where
    A: Application,
    S: Fn(Stream, SocketAddr) -> F + 'static,
    F: Future + 'static,
{
    /// Never returns. tokio's budget lets the open connections run under a flood of new ones.
    pub async fn run(self, acceptor: Acceptor, connections: Rc<Connections>) {
        let (this, mut batch) = (Rc::new(self), Vec::with_capacity(BATCH));
        loop {
            let accepted = this.accept_waiting(&acceptor, &mut batch).await;
            for arrival in &mut batch {
                if let Progress::Unanswered(bytes) = &arrival.progress
                    && let Some(answer) = this.answer(bytes, arrival.caller)
                {
                    arrival.progress = Progress::Answered(answer);
                }
            }
            batch.retain_mut(|arrival| !arrival.send(true));
            for arrival in batch.drain(..) {
                let (ip, is_proxy) = (arrival.caller.addr.ip(), |ip| this.application.is_proxy(ip));
                connections
                    .spawn(ip, is_proxy, |idle| this.clone().serve_waiting(arrival, idle))
                    .await;
            }
            if let Err(error) = accepted
                && error.kind() != io::ErrorKind::ConnectionAborted
            {
                warn!("cannot accept a connection: {error}");
                sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }

    /// Waits for one connection, and takes those behind it too.
    async fn accept_waiting(
        &self,
        acceptor: &Acceptor,
        batch: &mut Vec<Arrival>,
    ) -> io::Result<()> {
        batch.push(self.begin(acceptor.accept().await?));
        while batch.len() < BATCH
            && let Some(accepted) = acceptor.accept().now_or_never()
        {
            batch.push(self.begin(accepted?));
        }
        Ok(())
    }

    fn begin(&self, (socket, addr): (Accepted, SocketAddr)) -> Arrival {
        let is_timed = self.application.times_handshakes() && !self.application.is_proxy(addr.ip());
        let rtt = is_timed.then(|| socket.handshake_rtt()).flatten().map(HandshakeRtt);
        let mut buffer = [0; simple_get::MOST_BYTES];
        let length = if self.tls.is_none() { socket.read_now(&mut buffer) } else { 0 };
        let progress = Progress::Unanswered(buffer[..length].to_vec());
        Arrival { socket, caller: Caller { addr, rtt }, progress }
    }

    fn answer(&self, bytes: &[u8], Caller { addr, rtt }: Caller) -> Option<Answer> {
        let mut room = simple_get::HEADERS;
        let request = SimpleGet::parse(bytes, &mut room, addr.ip(), rtt)?;
        Some(request.answer(self.application.answer_simple(&request)?))
    }

    async fn answer_write(&self, bytes: &[u8], Caller { addr, rtt }: Caller) -> Option<Answer> {
        let mut room = simple_get::HEADERS;
        let request = SimpleGet::parse(bytes, &mut room, addr.ip(), rtt)?;
        Some(request.answer(self.application.answer_simple_write(&request).await?))
    }

    /// Serves a connection that has to wait, until it closes.
    async fn serve_waiting(self: Rc<Self>, mut arrival: Arrival, idle: Idle) {
        if let Progress::Unanswered(bytes) = &arrival.progress
            && let Some(answer) = self.answer_write(bytes, arrival.caller).await
        {
            arrival.progress = Progress::Answered(answer);
            if arrival.send(false) {
                return;
            }
        }
        // Boxed, so that a client that asks once does not carry room for it.
        Box::pin(self.serve_registered(arrival, idle)).await;
    }

    async fn serve_registered(&self, Arrival { socket, caller, progress }: Arrival, idle: Idle) {
        let Some(socket) = self.establish(socket).await else { return };
        let mut stream = Stream::new(socket, idle);
        stream.handshake_rtt = caller.rtt;
        let unanswered = match progress {
            Progress::Unanswered(bytes) => bytes,
            Progress::Answered(rest) => {
                let answer_to = async |bytes: &[u8]| match self.answer(bytes, caller) {
                    None => self.answer_write(bytes, caller).await,
                    answer => answer,
                };
                let stop = stopped(self.stop.clone());
                match simple_get::keep_serving(&mut stream, rest, answer_to, stop).await {
                    Ok(Some(bytes)) => bytes,
                    Ok(None) | Err(_) => return,
                }
            }
        };
        stream.put_back(unanswered);
        (self.serve)(stream, caller.addr).await;
    }

    /// Hands the socket to tokio, and does the TLS handshake if this listener has one.
    async fn establish(&self, socket: Accepted) -> Option<Socket> {
        let socket = socket.register().ok()?;
        let Some(tls) = &self.tls else { return Some(Socket::Plain(socket)) };
        // Boxed, so that plain connections do not carry room for a handshake.
        let handshake = Box::pin(timeout(HEADER_WAIT, tls.acceptor().accept(socket)));
        Some(Socket::Tls(Box::new(handshake.await.ok()?.ok()?)))
    }
}
