//! The HTTP side of the node's port.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
};

use nearpeer_overlay::Give;
use tokio::{net::TcpStream, sync::mpsc, task::JoinSet};

use super::{connection::connect, report::Report};
use crate::{
    NodeId,
    transfer::{Files, Server, SharedFile, Uploads, giv},
};

/// Dropping it ends every transfer.
pub(super) struct Http {
    files: Files,
    server: Server,
    /// The server bounds these: a task that it has no room for ends at once.
    connections: JoinSet<()>,
}

impl Http {
    pub(super) fn new(uploads: Option<Uploads>, reports: mpsc::Sender<Report>) -> Self {
        let on_upload = move |path: PathBuf| {
            let reports = reports.clone();
            tokio::spawn(async move { reports.send(Report::Uploaded(path)).await.ok() });
        };
        let files = Files::new();
        let server = Server::new(files.clone(), uploads, on_upload);
        Self { files, server, connections: JoinSet::new() }
    }

    pub(super) fn offer(&self, files: Vec<SharedFile>) {
        self.files.replace(files);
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
        let server = self.server.clone();
        self.connections.spawn(async move { server.serve(stream, from).await });
    }
}
