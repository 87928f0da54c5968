//! The node's port: takes calls, and tells links from HTTP by their first bytes.

use std::{collections::VecDeque, future::pending, net::SocketAddr, time::Duration};

use tokio::{
    net::{TcpListener, TcpStream},
    task::{AbortHandle, JoinSet},
    time::{sleep, timeout},
};

/// Beyond this many callers that have said nothing, the oldest is closed.
const MAX_SILENT: usize = 64;
const FIRST_BYTES_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(100);

/// A caller, of which no byte has been consumed.
pub(super) struct Call {
    pub(super) stream: TcpStream,
    pub(super) from: SocketAddr,
    pub(super) is_http: bool,
}

pub(super) struct Door {
    listener: Option<TcpListener>,
    greeting: JoinSet<Option<Call>>,
    oldest_first: VecDeque<AbortHandle>,
}

impl Door {
    pub(super) fn new(listener: Option<TcpListener>) -> Self {
        Self { listener, greeting: JoinSet::new(), oldest_first: VecDeque::new() }
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> Call {
        loop {
            tokio::select! {
                biased;
                Some(greeted) = self.greeting.join_next() => {
                    if let Ok(Some(call)) = greeted {
                        return call;
                    }
                }
                (stream, from) = accept(self.listener.as_ref()) => {
                    self.admit(stream, from);
                    // Or a burst could push out callers whose bytes are already here.
                    tokio::task::yield_now().await;
                }
            }
        }
    }

    fn admit(&mut self, stream: TcpStream, from: SocketAddr) {
        self.oldest_first.retain(|task| !task.is_finished());
        if self.oldest_first.len() >= MAX_SILENT
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            oldest.abort();
        }
        self.oldest_first.push_back(self.greeting.spawn(async move {
            let is_http = timeout(FIRST_BYTES_TIMEOUT, speaks_http(&stream)).await.ok()??;
            Some(Call { stream, from, is_http })
        }));
    }
}

/// Every HTTP method begins with two capitals, and none with the `GN` of `GNUTELLA`.
async fn speaks_http(stream: &TcpStream) -> Option<bool> {
    let mut start = [0; 2];
    loop {
        match stream.peek(&mut start).await.ok()? {
            0 => return None,
            // A peek does not wait while a byte is there.
            1 => sleep(RETRY).await,
            _ => return Some(start != *b"GN" && start.iter().all(u8::is_ascii_uppercase)),
        }
    }
}

async fn accept(listener: Option<&TcpListener>) -> (TcpStream, SocketAddr) {
    let Some(listener) = listener else { return pending().await };
    loop {
        match listener.accept().await {
            Ok(call) => return call,
            // Such as being out of file descriptors, which would otherwise make this spin.
            Err(error) => {
                tracing::debug!(%error, "cannot accept a connection");
                sleep(RETRY).await;
            }
        }
    }
}
