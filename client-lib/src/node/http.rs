//! The HTTP side of the node's port.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::Instant,
};

use nearpeer_overlay::internal::{Give, Overlay};
use tokio::{net::TcpStream, sync::mpsc, task::JoinSet};

use super::{connection::connect, pushed_calls::PushedCalls, report::Report};
use crate::{
    NodeId,
    transfer::{Files, PushRequest, Server, SharedFile, Transfers, Uploads, giv},
};

/// Dropping it ends every transfer.
pub(super) struct Http {
    files: Files,
    server: Server,
    pushed_calls: PushedCalls,
    /// The server and the pushed calls bound these: a task that they have no room for ends at once.
    connections: JoinSet<()>,
}

impl Http {
    pub(super) fn new(
        uploads: Option<Uploads>,
        transfers: Transfers,
        reports: mpsc::Sender<Report>,
    ) -> Self {
        let on_upload = move |path: PathBuf| {
            let reports = reports.clone();
            tokio::spawn(async move { reports.send(Report::Uploaded(path)).await.ok() });
        };
        let files = Files::new();
        let server = Server::new(files.clone(), uploads, on_upload).shown_in(transfers);
        Self { files, server, pushed_calls: PushedCalls::new(), connections: JoinSet::new() }
    }

    pub(super) fn offer(&self, files: Vec<SharedFile>) {
        self.files.replace(files);
    }

    pub(super) fn request_push(&self, overlay: &mut Overlay, request: PushRequest) {
        let sent = overlay.request_push(Instant::now(), request.servent);
        if sent {
            self.pushed_calls.expect(request.servent.id, request.calls);
        }
        let _ = request.sent.send(sent);
    }

    /// Answers a push: calls the downloader, and serves it as if it had called.
    pub(super) fn give(&mut self, source: Option<IpAddr>, own_id: NodeId, give: Give) {
        while self.connections.try_join_next().is_some() {}
        let (server, greeting) =
            (self.server.clone(), giv::greeting(give.index, own_id, &give.name));
        let call = connect(source, give.addr);
        self.connections.spawn(async move { server.give(give.addr, call, &greeting).await });
    }

    pub(super) fn answer(&mut self, stream: TcpStream, from: SocketAddr) {
        while self.connections.try_join_next().is_some() {}
        let (server, pushed_calls) = (self.server.clone(), self.pushed_calls.clone());
        self.connections.spawn(async move {
            // The door has seen these two bytes, so this does not wait.
            let mut start = [0; 2];
            if stream.peek(&mut start).await.is_ok() && start == giv::START {
                pushed_calls.take(stream).await;
            } else {
                server.serve(stream, from).await;
            }
        });
    }
}
