//! Takes a connection over from actix when its request asks for a WebSocket.
//!
//! actix hands over every such request, whatever its path. Those that the application does not
//! take get the answer of its ordinary routes, and then the connection closes.

use std::{io, rc::Rc};

use actix_codec::{Encoder, Framed, FramedParts};
use actix_http::{
    ConnectionType, Request, RequestHead, Response,
    body::{self, BodySize, BoxBody, MessageBody},
    h1::{Codec, Message},
    ws,
};
use actix_service::Service;
use actix_web::dev::ServiceResponse;
use tokio::{io::AsyncWriteExt, sync::watch, task::spawn_local};

use super::{Session, link};
use crate::net::stream::{HandshakeRtt, Stream};

/// One worker's upgrades.
pub struct Upgrades<A, S> {
    /// Admits or refuses a request, or leaves it to `routes`.
    admit: A,
    routes: S,
    stop: watch::Receiver<bool>,
    /// The task of each open socket holds a clone.
    open: Rc<()>,
}

impl<A, S> Upgrades<A, S>
where
    A: Fn(&RequestHead, Option<HandshakeRtt>) -> Option<Result<Session, Response<BoxBody>>>,
    S: Service<Request, Response = ServiceResponse, Error = actix_web::Error>,
{
    pub fn new(admit: A, routes: S, stop: watch::Receiver<bool>) -> Rc<Self> {
        Rc::new(Self { admit, routes, stop, open: Rc::new(()) })
    }

    pub fn open(&self) -> usize {
        Rc::strong_count(&self.open) - 1
    }

    /// Runs in the connection's own task, so the handshake is still under the limits for requests.
    pub async fn answer(
        self: Rc<Self>,
        request: Request,
        connection: Framed<Stream, Codec>,
    ) -> io::Result<()> {
        let mut parts = connection.into_parts();
        let mut session = match (self.admit)(request.head(), parts.io.handshake_rtt) {
            Some(Ok(session)) => session,
            Some(Err(refusal)) => return answer_and_close(parts, refusal).await,
            None => {
                let response = match self.routes.call(request).await {
                    Ok(response) => response.into(),
                    Err(error) => error.error_response().into(),
                };
                return answer_and_close(parts, response).await;
            }
        };
        let accepted = ws::handshake(request.head()).map_err(io::Error::other)?.finish();
        let head = Message::Item((accepted.drop_body(), BodySize::None));
        parts.codec.encode(head, &mut parts.write_buf)?;
        parts.io.write_all(&parts.write_buf).await?;
        parts.io.flush().await?;

        let (socket, held) = parts.io.into_parts();
        session.inbox.extend(&parts.read_buf);
        session.inbox.extend(&held);
        let (open, stop) = (self.open.clone(), self.stop.clone());
        spawn_local(async move {
            link::serve(socket, session, stop).await;
            drop(open);
        });
        Ok(())
    }
}

async fn answer_and_close(
    mut parts: FramedParts<Stream, Codec>,
    response: Response<BoxBody>,
) -> io::Result<()> {
    let (mut head, body) = response.into_parts();
    head.head_mut().set_connection_type(ConnectionType::Close);
    parts.codec.encode(Message::Item((head, body.size())), &mut parts.write_buf)?;
    let body = body::to_bytes(body).await.map_err(|error| io::Error::other(error.to_string()))?;
    if !body.is_empty() {
        parts.codec.encode(Message::Chunk(Some(body)), &mut parts.write_buf)?;
    }
    parts.codec.encode(Message::Chunk(None), &mut parts.write_buf)?;
    parts.io.write_all(&parts.write_buf).await?;
    parts.io.shutdown().await
}
