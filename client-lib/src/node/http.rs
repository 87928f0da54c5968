//! The HTTP side of the node's port.

use std::{net::SocketAddr, path::PathBuf};

use tokio::{net::TcpStream, sync::mpsc, task::JoinSet};

use super::report::Report;
use crate::transfer::{Files, Server, SharedFile, Uploads};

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

    pub(super) fn answer(&mut self, stream: TcpStream, from: SocketAddr) {
        while self.connections.try_join_next().is_some() {}
        let server = self.server.clone();
        self.connections.spawn(async move { server.serve(stream, from).await });
    }
}
