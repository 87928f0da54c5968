//! The application's dial and accept functions, with their types erased.

use std::{net::SocketAddr, pin::Pin, time::Duration};

use futures_util::future::BoxFuture;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::mpsc,
};

use super::{TransportError, driver::Report};
use crate::Peer;

/// Such an error is mostly a lack of file descriptors, which passes.
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(500);

pub(super) trait Stream: AsyncRead + AsyncWrite + Send {}

impl<S: AsyncRead + AsyncWrite + Send> Stream for S {}

/// A stream that is being opened, in either direction.
pub(super) type Opening = BoxFuture<'static, Result<Pin<Box<dyn Stream>>, TransportError>>;

pub(super) type Dial = Box<dyn FnMut(Peer) -> Opening + Send>;

pub(super) fn boxed<S: Stream + 'static>(
    opening: impl Future<Output = Result<S, TransportError>> + Send + 'static,
) -> Opening {
    Box::pin(async { Ok(Box::pin(opening.await?) as Pin<Box<dyn Stream>>) })
}

/// Reports callers until the driver stops.
pub(super) async fn accept_callers<Accepting, Handshake, S>(
    mut accept: impl FnMut() -> Accepting,
    reports: mpsc::Sender<Report>,
) where
    Accepting: Future<Output = Result<(SocketAddr, Handshake), TransportError>>,
    Handshake: Future<Output = Result<S, TransportError>> + Send + 'static,
    S: Stream + 'static,
{
    let accepting = async {
        loop {
            match accept().await {
                Ok((from, opening)) => _ = reports.send(Report::Call(from, boxed(opening))).await,
                Err(error) => {
                    tracing::warn!("cannot accept a caller: {error}");
                    tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                }
            }
        }
    };
    tokio::select! {
        () = accepting => {}
        () = reports.closed() => {}
    }
}
