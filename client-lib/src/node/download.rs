//! Downloads that a node finds sources for, and shares afterwards.

use std::{future::pending, path::PathBuf, time::Duration};

use futures_util::{StreamExt, stream::SelectAll};
use tokio::{sync::watch, task::JoinSet, time::timeout};

use super::{Error, Method, Node, SearchHit, folder::Stamp};
use crate::{
    Item,
    transfer::{Download, Finished, Progress, SharedFile, Sources},
};

const SEARCH_INTERVAL: Duration = Duration::from_secs(60);
/// How long a download with no source left waits for another.
const LAST_CHANCE: Duration = Duration::from_secs(8);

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
    /// further sources that the node searches for. The node then shares the file until it changes.
    ///
    /// # Errors
    /// [`Error::NoHash`] where no hit has a hash.
    pub fn download(
        &self,
        hits: &[SearchHit],
        folder: impl Into<PathBuf>,
    ) -> Result<RunningDownload, Error> {
        let item = hits.iter().find_map(|hit| Some(Item::new(&hit.name, hit.size, hit.hash?)));
        let item = item.ok_or(Error::NoHash)?;
        let source_address = self.local_addr.map(|addr| addr.ip().to_canonical());
        let download = Download::new(item.clone(), folder)
            .allow_private(self.allow_private)
            .source_address(source_address.filter(|ip| !ip.is_unspecified()));
        let seeker = Seeker { node: self.clone(), item: item.clone(), sources: download.sources() };
        hits.iter().for_each(|hit| seeker.consider(hit));

        let (node, progress, mut task) = (self.clone(), download.progress(), JoinSet::new());
        let seeking = seeker.run(download.progress());
        task.spawn(async move {
            let finished = tokio::select! {
                finished = download.run() => finished?,
                never = async { seeking.await; pending().await } => never,
                () = node.commands.closed() => return Err(Error::Stopped),
            };
            node.share_download(SharedFile {
                item,
                sha1: finished.hashes.sha1,
                path: finished.path.clone(),
            });
            Ok(finished)
        });
        Ok(RunningDownload { progress, task })
    }

    fn share_download(&self, file: SharedFile) {
        // It fails only for a file that is gone again.
        if let Ok(stamp) = Stamp::of(&file.path) {
            self.catalogue.send_modify(|catalogue| {
                catalogue.downloads.retain(|(other, _)| other.path != file.path);
                catalogue.downloads.push((file, stamp));
            });
        }
    }
}

/// Searches for sources. The download fails once it has none, and this has given up.
struct Seeker {
    node: Node,
    item: Item,
    sources: Sources,
}

impl Seeker {
    async fn run(self, mut progress: watch::Receiver<Progress>) -> Option<()> {
        // Until its first report, the download is still opening its file.
        progress.changed().await.ok()?;
        loop {
            tokio::select! {
                () = self.search(&[Method::Auto], SEARCH_INTERVAL) => continue,
                _ = progress.wait_for(|progress| progress.sources == 0) => {}
            }
            // The zone may still list the dead, and that would end an automatic search.
            let everywhere = [Method::Zone, Method::Domain, Method::Flood];
            let mut recovery = progress.clone();
            let recovered = timeout(LAST_CHANCE, async {
                recovery.wait_for(|progress| progress.sources > 0).await.is_ok()
            });
            if tokio::join!(self.search(&everywhere, LAST_CHANCE), recovered).1 != Ok(true) {
                return None;
            }
        }
    }

    /// Takes all of `time`.
    async fn search(&self, methods: &[Method], time: Duration) {
        let search = async {
            let mut hits = SelectAll::new();
            for method in methods {
                hits.extend(self.node.search_with(&self.item.name, *method).await);
            }
            while let Some(hit) = hits.next().await {
                self.consider(&hit);
            }
            pending::<()>().await;
        };
        let _ = timeout(time, search).await;
    }

    fn consider(&self, hit: &SearchHit) {
        if (hit.hash, hit.size) == (Some(self.item.hash), self.item.size) {
            self.sources.add(hit.addr);
        }
    }
}
