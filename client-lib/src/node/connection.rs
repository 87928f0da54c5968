//! The task behind one TCP connection.

use std::{
    convert::Infallible,
    io,
    net::{IpAddr, SocketAddr},
    pin::pin,
    time::{Duration, Instant},
};

use nearpeer_overlay::{LinkEnd, LinkId};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    sync::mpsc,
    time::timeout,
};

use super::{
    queue::{Backlog, Outgoing},
    report::Report,
    transport::{Packer, Reader},
};

const MEASURE_TIMEOUT: Duration = Duration::from_secs(3);
/// A peer that takes no byte for this long is slow.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a closed link may take to deliver its last words.
const LINGER: Duration = Duration::from_secs(2);
/// Left alone, the kernel would queue megabytes for a peer that does not read.
const SEND_BUFFER: usize = 64 * 1024;
const MESSAGES_PER_WRITE: usize = 64;

pub(super) struct Connection {
    pub(super) link: LinkId,
    pub(super) backlog: Backlog,
    pub(super) reports: mpsc::Sender<Report>,
}

impl Connection {
    /// The overlay times the dial, and closes the link when it takes too long.
    pub(super) async fn dial(mut self, source: Option<IpAddr>, addr: SocketAddr) {
        let dialled = tokio::select! {
            dialled = connect(source, addr) => dialled,
            _ = &mut self.backlog.closed => return,
        };
        match dialled {
            Ok(stream) => {
                let _ = self.reports.send(Report::Connected(self.link)).await;
                self.run(stream, 1).await;
            }
            Err(error) => {
                tracing::debug!(%addr, %error, "cannot connect");
                let _ = self.reports.send(Report::DialFailed(self.link, error)).await;
            }
        }
    }

    /// Serves a caller, of which no byte has been read yet.
    pub(super) async fn answer(self, stream: TcpStream) {
        self.run(stream, 2).await;
    }

    async fn run(self, mut stream: TcpStream, blocks_to_read: usize) {
        let Self { link, backlog: Backlog { outgoing, closed }, reports } = self;
        // Both only tune a link that works without them.
        let _ = stream.set_nodelay(true);
        let _ = socket2::SockRef::from(&stream).set_send_buffer_size(SEND_BUFFER);
        let (mut source, sink) = stream.split();

        let mut writing = pin!(async {
            // After any other failure the reader ends too, but may first find a bye.
            if write(sink, outgoing).await.is_err_and(|e| e.kind() == io::ErrorKind::TimedOut) {
                let _ = reports.send(Report::Closed(link, LinkEnd::Slow)).await;
            }
        });
        let mut written = false;
        let end = tokio::select! {
            Err(end) = read(&mut source, link, blocks_to_read, &reports) => Some(end),
            never = async {
                writing.as_mut().await;
                written = true;
                std::future::pending().await
            } => never,
            _ = closed => None,
        };
        if let Some(end) = end {
            let _ = reports.send(Report::Closed(link, end)).await;
        }
        // Closing with input unread would reset the connection, and lose a bye or an X-Try list.
        let last_words = async {
            if !written {
                writing.await;
            }
            tokio::io::copy(&mut source, &mut tokio::io::sink()).await
        };
        let _ = timeout(LINGER, last_words).await;
    }
}

async fn read(
    source: impl AsyncRead + Unpin,
    link: LinkId,
    blocks: usize,
    reports: &mpsc::Sender<Report>,
) -> Result<Infallible, LinkEnd> {
    let mut reader = Reader::new(source);
    for _ in 0..blocks {
        let block = Box::new(reader.handshake().await?);
        reports.send(Report::Handshake(link, block)).await.or(Err(LinkEnd::Shutdown))?;
    }
    loop {
        let message = reader.message().await?;
        reports.send(Report::Message(link, message)).await.or(Err(LinkEnd::Shutdown))?;
    }
}

async fn write(
    mut sink: impl AsyncWrite + Unpin,
    mut outgoing: mpsc::UnboundedReceiver<Outgoing>,
) -> io::Result<()> {
    let (mut packer, mut batch) = (Packer::default(), Vec::new());
    while outgoing.recv_many(&mut batch, MESSAGES_PER_WRITE).await > 0 {
        for item in &batch {
            match item {
                Outgoing::Handshake(block) => packer.handshake(block),
                Outgoing::Message { encoded, .. } => packer.message(encoded)?,
            }
        }
        let mut unwritten = &packer.take()?[..];
        while !unwritten.is_empty() {
            if timeout(WRITE_TIMEOUT, sink.write_buf(&mut unwritten)).await?? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
        }
        // Only now does the queue get its room back.
        batch.clear();
    }
    sink.shutdown().await
}

/// Reports how long a TCP connection takes, which is one round trip.
pub(super) async fn measure(source: Option<IpAddr>, addr: SocketAddr, to: mpsc::Sender<Report>) {
    let start = Instant::now();
    let connected = matches!(timeout(MEASURE_TIMEOUT, connect(source, addr)).await, Ok(Ok(_)));
    let _ = to.send(Report::Measured(addr, connected.then(|| start.elapsed()))).await;
}

pub(super) async fn connect(source: Option<IpAddr>, addr: SocketAddr) -> io::Result<TcpStream> {
    let socket = if addr.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if let Some(source) = source.filter(|source| source.is_ipv4() == addr.is_ipv4()) {
        socket.bind(SocketAddr::new(source, 0))?;
    }
    socket.connect(addr).await
}

#[cfg(test)]
mod tests {
    use super::{super::queue::Queue, *};

    #[tokio::test(start_paused = true)]
    async fn a_write_that_never_advances_times_out() {
        let (sink, _never_read) = tokio::io::duplex(4);
        let (queue, backlog) = Queue::new();
        queue.handshake(Box::default());
        let error = write(sink, backlog.outgoing).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    }
}
