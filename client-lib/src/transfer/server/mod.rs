//! Answers HTTP on a node's port.

mod get;
mod paced;
mod put;
mod range;
mod slots;

use std::{
    convert::Infallible, fmt, io, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration,
};

use http_body_util::{BodyExt, Full, combinators::UnsyncBoxBody};
use hyper::{
    Method, Request, StatusCode,
    body::{Bytes, Incoming},
    header::{self, HeaderName, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    sync::Semaphore,
    time::timeout,
};

use super::{Files, Transfers, running::Caller};
use paced::PacedWrites;
use put::Inbox;
pub use put::Uploads;
use slots::Slots;

/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_BUFFER_BYTES: usize = 64 * 1024;
/// Callers being told that the node is busy. Any more are just closed.
const MAX_REFUSALS: usize = 32;
const GIVE_TIMEOUT: Duration = Duration::from_secs(10);
const PARTING_TIMEOUT: Duration = Duration::from_secs(2);

type Response = hyper::Response<UnsyncBoxBody<Bytes, io::Error>>;

/// Serves [`Files`] and takes uploads. Clones share their limits.
#[derive(Clone)]
pub struct Server {
    files: Files,
    inbox: Option<Arc<Inbox>>,
    slots: Slots,
    refusals: Arc<Semaphore>,
    transfers: Transfers,
}

impl Server {
    /// `on_upload` is told of each upload once it is whole and has its name.
    pub fn new(
        files: Files,
        uploads: Option<Uploads>,
        on_upload: impl Fn(PathBuf) + Send + Sync + 'static,
    ) -> Self {
        let inbox = uploads.map(|uploads| Arc::new(Inbox::new(uploads, Box::new(on_upload))));
        let refusals = Arc::new(Semaphore::new(MAX_REFUSALS));
        Self { files, inbox, slots: Slots::default(), refusals, transfers: Transfers::default() }
    }

    /// Puts what it sends and receives on this list.
    pub fn shown_in(self, transfers: Transfers) -> Self {
        Self { transfers, ..self }
    }

    /// Answers one connection's requests until it ends.
    pub async fn serve(&self, stream: TcpStream, from: SocketAddr) {
        let _ = stream.set_nodelay(true);
        if let Some(_slot) = self.slots.take(from.ip()) {
            self.converse(stream, from, true).await;
        } else if let Ok(_refusal) = self.refusals.try_acquire() {
            let _ = timeout(PARTING_TIMEOUT, self.converse(stream, from, false)).await;
        }
    }

    /// Makes the `call` to a downloader, greets it, and answers its requests. It takes a slot as a
    /// caller would, and without one no call is made.
    pub async fn give(
        &self,
        to: SocketAddr,
        call: impl Future<Output = io::Result<TcpStream>>,
        greeting: &str,
    ) {
        let Some(_slot) = self.slots.take(to.ip()) else { return };
        let greeted = async {
            let mut stream = call.await?;
            stream.set_nodelay(true)?;
            stream.write_all(greeting.as_bytes()).await?;
            io::Result::Ok(stream)
        };
        match timeout(GIVE_TIMEOUT, greeted).await.unwrap_or_else(|late| Err(late.into())) {
            // Uploads are for those who can reach the port, which a firewall may be there to stop.
            Ok(stream) => Self { inbox: None, ..self.clone() }.converse(stream, to, true).await,
            Err(error) => tracing::debug!(%to, %error, "cannot answer a push"),
        }
    }

    async fn converse(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        with: SocketAddr,
        admitted: bool,
    ) {
        let caller = Arc::new(Caller::new(self.transfers.clone(), with));
        let server = self.clone();
        let service = service_fn(move |request| {
            let (server, caller) = (server.clone(), caller.clone());
            async move {
                Ok::<_, Infallible>(if admitted {
                    server.answer(request, &caller).await
                } else {
                    busy()
                })
            }
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIMEOUT)
            .max_buf_size(MAX_BUFFER_BYTES)
            .keep_alive(admitted)
            .half_close(true)
            .title_case_headers(true)
            .serve_connection(TokioIo::new(PacedWrites::new(&mut stream)), service);
        if let Err(error) = connection.await {
            tracing::debug!(%error, "an HTTP connection failed");
        }
        // Closing with bytes unread resets the connection, which can take our answer with it.
        let _ = stream.shutdown().await;
        let _ =
            timeout(PARTING_TIMEOUT, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
    }

    async fn answer(&self, request: Request<Incoming>, caller: &Caller) -> Response {
        let (request, body) = request.into_parts();
        let (why, allowed) = match (&request.method, &self.inbox) {
            (&Method::GET | &Method::HEAD, _) => {
                return get::answer(&self.files, &request, caller).await;
            }
            (&Method::PUT, Some(inbox)) => return inbox.answer(&request, body, caller).await,
            (&Method::PUT, None) => ("this node takes no uploads", "GET, HEAD"),
            (_, None) => ("unknown method", "GET, HEAD"),
            (_, Some(_)) => ("unknown method", "GET, HEAD, PUT"),
        };
        with(text(StatusCode::METHOD_NOT_ALLOWED, why), header::ALLOW, allowed)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").finish_non_exhaustive()
    }
}

fn busy() -> Response {
    with(text(StatusCode::SERVICE_UNAVAILABLE, "too many transfers"), header::RETRY_AFTER, 1)
}

fn text(status: StatusCode, line: impl fmt::Display) -> Response {
    let body = Full::from(format!("{line}\n")).map_err(|never| match never {});
    let mut response = Response::new(body.boxed_unsync());
    *response.status_mut() = status;
    with(response, header::CONTENT_TYPE, "text/plain; charset=utf-8")
}

fn with(mut response: Response, name: HeaderName, value: impl ToString) -> Response {
    if let Ok(value) = HeaderValue::try_from(value.to_string()) {
        response.headers_mut().insert(name, value);
    }
    response
}

#[cfg(test)]
mod tests {
    use tokio::{io::AsyncReadExt, time::Instant};

    use super::*;
    use crate::{
        ContentHash, Item, Sha1Hash,
        transfer::{STALL_TIMEOUT, SharedFile},
    };

    /// What a caller that sends `request` and then does nothing is told, and how long it is held.
    async fn abandon(server: &Server, request: &str) -> (String, Duration) {
        let ((mut caller, stream), began) = (tokio::io::duplex(1024), Instant::now());
        caller.write_all(request.as_bytes()).await.unwrap();
        timeout(STALL_TIMEOUT * 2, server.converse(stream, ([127, 0, 0, 1], 1).into(), true))
            .await
            .unwrap();
        let mut answer = String::new();
        caller.read_to_string(&mut answer).await.unwrap();
        (answer, began.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn callers_that_stall_are_dropped() {
        let (folder, files) = (tempfile::tempdir().unwrap(), Files::new());
        let (path, item) = (folder.path().join("a"), Item::new("a", 500_000, ContentHash([0; 16])));
        std::fs::write(&path, vec![0; 500_000]).unwrap();
        files.replace(vec![SharedFile { item, sha1: Sha1Hash([0; 20]), path }]);
        let uploads = Uploads { folder: folder.path().into(), max_bytes: 1 << 20 };
        let server = Server::new(files, Some(uploads), drop);

        assert!(abandon(&server, "GET /get/0/a HT").await.1 >= HEADER_TIMEOUT);
        let (answer, held) = abandon(&server, "GET /get/0/a HTTP/1.1\r\n\r\n").await;
        assert!(answer.starts_with("HTTP/1.1 200") && held >= STALL_TIMEOUT);
        let (answer, _) =
            abandon(&server, "PUT /b HTTP/1.1\r\nContent-Length: 9\r\n\r\nhalf").await;
        assert!(answer.starts_with("HTTP/1.1 408"), "{answer}");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
