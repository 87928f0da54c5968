//! Downloads that a node finds sources for, and shares afterwards.

use std::{future::pending, path::PathBuf, time::Duration};

use futures_util::{StreamExt, stream::SelectAll};
use tokio::{
    sync::watch,
    task::JoinSet,
    time::{Instant, timeout},
};

use super::{Error, Method, Node, SearchHit, folder::Stamp};
use crate::{
    Item,
    transfer::{Download, Finished, Progress, SharedFile, Sources},
};

const SEARCH_INTERVAL: Duration = Duration::from_secs(60);
/// Between searches of a download that has no source. It grows to half of the time without one.
const URGENT_SEARCH_INTERVAL: Duration = Duration::from_secs(5);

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
    /// changes.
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
            .patience(self.source_timeout)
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

/// Searches for sources while the download runs.
struct Seeker {
    node: Node,
    item: Item,
    sources: Sources,
}

impl Seeker {
    async fn run(self, mut progress: watch::Receiver<Progress>) -> Option<()> {
        // Until its first report, the download is still opening its file.
        progress.changed().await.ok()?;
        // How much was done when it last ran out of sources, and when that was.
        let mut starved: Option<(u64, Instant)> = None;
        loop {
            let Progress { done, sources, .. } = *progress.borrow();
            starved = starved.filter(|(done_then, _)| *done_then == done);
            if sources > 0 && starved.is_none() {
                tokio::select! {
                    () = self.search(&[Method::Auto], SEARCH_INTERVAL) => {}
                    lost = progress.wait_for(|progress| progress.sources == 0) => drop(lost.ok()?),
                }
                continue;
            }
            let (_, since) = *starved.get_or_insert((done, Instant::now()));
            let interval = (since.elapsed() / 2).clamp(URGENT_SEARCH_INTERVAL, SEARCH_INTERVAL);
            // The zone may still list the dead, and that would end an automatic search.
            self.search(&[Method::Zone, Method::Domain, Method::Flood], interval).await;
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
