//! The task that moves one link's bytes between the application's stream and the driver.

use std::{io, pin::pin, time::Duration};

use nearpeer_overlay::LinkId;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::{mpsc, oneshot},
    time::timeout,
};

use super::{TransportError, driver::Report};

const READ_SIZE: usize = 16 * 1024;
/// How long a closed link may take to deliver its last bytes.
const LINGER: Duration = Duration::from_secs(2);

/// The driver's end. Dropping it closes the stream, once what it was given has been written.
pub(super) struct Pipe {
    chunks: mpsc::UnboundedSender<Vec<u8>>,
    /// Whether a chunk is being written. The next stays in the endpoint, which limits its size.
    pub is_busy: bool,
    _open: oneshot::Sender<()>,
}

/// The stream's end.
pub(super) struct Pump {
    link: LinkId,
    chunks: mpsc::UnboundedReceiver<Vec<u8>>,
    closed: oneshot::Receiver<()>,
    reports: mpsc::Sender<Report>,
}

impl Pipe {
    pub fn new(link: LinkId, reports: mpsc::Sender<Report>) -> (Self, Pump) {
        let (sender, chunks) = mpsc::unbounded_channel();
        let (_open, closed) = oneshot::channel();
        (Self { chunks: sender, is_busy: false, _open }, Pump { link, chunks, closed, reports })
    }

    pub fn write(&mut self, chunk: Vec<u8>) {
        if !chunk.is_empty() {
            self.is_busy = true;
            // This fails only when the stream has ended, which its task reports.
            let _ = self.chunks.send(chunk);
        }
    }
}

impl Pump {
    /// The endpoint times the opening, and closes the link when it takes too long.
    pub async fn run<S: AsyncRead + AsyncWrite>(
        mut self,
        opening: impl Future<Output = Result<S, TransportError>>,
    ) {
        let opened = tokio::select! {
            opened = opening => opened,
            _ = &mut self.closed => return,
        };
        match opened {
            Ok(stream) => {
                let _ = self.reports.send(Report::Connected(self.link)).await;
                self.move_bytes(stream).await;
            }
            Err(error) => _ = self.reports.send(Report::Closed(self.link, error)).await,
        }
    }

    async fn move_bytes(self, stream: impl AsyncRead + AsyncWrite) {
        let Self { link, chunks, closed, reports } = self;
        let (mut source, sink) = tokio::io::split(stream);
        let mut writing = pin!(write(sink, chunks, link, &reports));
        let mut reading = pin!(async {
            let error = read(&mut source, link, &reports).await;
            let _ = reports.send(Report::Closed(link, error.into())).await;
        });
        // After a failed write the reader ends too, but may first find a goodbye. And closing with
        // input unread would reset a TCP connection, and lose our own last bytes.
        let mut both = pin!(async { tokio::join!(&mut writing, &mut reading) });
        tokio::select! {
            _ = &mut both => {}
            _ = closed => drop(timeout(LINGER, both).await),
        }
    }
}

/// Returns why the stream ended.
async fn read(
    mut source: impl AsyncRead + Unpin,
    link: LinkId,
    reports: &mpsc::Sender<Report>,
) -> io::Error {
    let mut buffer = vec![0; READ_SIZE];
    loop {
        match source.read(&mut buffer).await {
            Ok(0) => return io::Error::other("it hung up"),
            Ok(length) => _ = reports.send(Report::Bytes(link, buffer[..length].to_vec())).await,
            Err(error) => return error,
        }
        // A stream that is always ready would otherwise keep its time limit from being seen.
        tokio::task::coop::consume_budget().await;
    }
}

async fn write(
    mut sink: impl AsyncWrite + Unpin,
    mut chunks: mpsc::UnboundedReceiver<Vec<u8>>,
    link: LinkId,
    reports: &mpsc::Sender<Report>,
) -> io::Result<()> {
    while let Some(chunk) = chunks.recv().await {
        sink.write_all(&chunk).await?;
        sink.flush().await?;
        let _ = reports.send(Report::Written(link)).await;
    }
    sink.shutdown().await
}
