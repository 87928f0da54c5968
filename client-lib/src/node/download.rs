//! Downloads that a node finds sources for, and shares afterwards.

use std::{future::pending, path::PathBuf};

use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
};

use super::{Error, Node, SearchHit, driver::Command, folder::Stamp, seeker::Seeker};
use crate::{
    Item,
    transfer::{
        Direction, Download, Finished, Progress, PushRequest, SharedFile, Transfer, Wanted,
    },
};

/// What [`Node::download`] started. Dropping it stops the download, and keeps what has arrived for
/// the next one.
#[derive(Debug)]
#[must_use = "dropping it stops the download"]
pub struct RunningDownload {
    progress: watch::Receiver<Progress>,
    task: JoinSet<Result<Finished, Error>>,
}

impl RunningDownload {
    /// How far it is.
    pub fn progress(&self) -> Progress {
        *self.progress.borrow()
    }

    /// Waits until the file is verified and shared. Safe to cancel.
    ///
    /// # Errors
    /// [`Error::Download`] with the causes, or [`Error::Stopped`] if the node has stopped or the
    /// outcome was returned before.
    pub async fn finished(&mut self) -> Result<Finished, Error> {
        match self.task.join_next().await {
            Some(Ok(outcome)) => outcome,
            Some(Err(error)) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            _ => Err(Error::Stopped),
        }
    }
}

impl Node {
    /// Fetches the first hit's file into `folder`, from every hit with the same content and from
    /// further sources that the node searches for. A node that listens then shares the file until it
    /// changes. It also asks a source behind a firewall to call.
    ///
    /// # Errors
    /// [`Error::NoHash`] where no hit has a hash or a SHA-1.
    pub fn download(
        &self,
        hits: &[SearchHit],
        folder: impl Into<PathBuf>,
    ) -> Result<RunningDownload, Error> {
        let wanted = |hit: &SearchHit| Wanted::new(hit.name.clone(), hit.size, hit.hash, hit.sha1);
        let (first, wanted) =
            hits.iter().find_map(|hit| Some((hit, wanted(hit)?))).ok_or(Error::NoHash)?;
        let (name, size) = (first.name.clone(), first.size);
        let (pushes, push_requests) = mpsc::channel(1);
        let source_address = self.local_addr.map(|addr| addr.ip().to_canonical());
        let download = Download::new(wanted, folder)
            .pushes(pushes)
            .allow_private(self.allow_private)
            .patience(self.source_timeout)
            .source_address(source_address.filter(|ip| !ip.is_unspecified()));
        let seeker = Seeker::new(self.clone(), first, hits, download.sources());

        let shown = Transfer::new(Direction::Receive, name.clone(), None, Some(size));
        self.transfers.follow(shown, download.progress());
        let (node, progress, mut task) = (self.clone(), download.progress(), JoinSet::new());
        let seeking = seeker.run(download.progress());
        task.spawn(async move {
            let finished = tokio::select! {
                finished = download.run() => finished?,
                never = async {
                    tokio::join!(seeking, node.pass_on(push_requests));
                    pending().await
                } => never,
                () = node.commands.closed() => return Err(Error::Stopped),
            };
            node.share_download(SharedFile {
                item: Item::new(&name, size, finished.hashes.hash),
                sha1: finished.hashes.sha1,
                path: finished.path.clone(),
            });
            Ok(finished)
        });
        Ok(RunningDownload { progress, task })
    }

    async fn pass_on(&self, mut requests: mpsc::Receiver<PushRequest>) {
        while let Some(request) = requests.recv().await {
            let _ = self.commands.send(Command::Push(request)).await;
        }
    }

    fn share_download(&self, file: SharedFile) {
        // Nobody could fetch it from a node that does not listen.
        if self.local_addr.is_none() {
            return;
        }
        // It fails only for a file that is gone again.
        if let Ok(stamp) = Stamp::of(&file.path) {
            self.catalogue.send_modify(|catalogue| {
                catalogue.downloads.retain(|(other, _)| other.path != file.path);
                catalogue.downloads.push((file, stamp));
            });
        }
    }
}
