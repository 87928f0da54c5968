//! Finds sources for a download while it runs.

use std::{
    future::pending,
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures_util::{StreamExt, stream::SelectAll};
use tokio::{
    sync::watch,
    time::{Instant, timeout},
};

use super::{Method, Node, SearchHit};
use crate::{
    ContentHash, Sha1Hash,
    transfer::{Progress, Sources},
};

const SEARCH_INTERVAL: Duration = Duration::from_secs(60);
/// Between searches of a download that has no source. It grows to half of the time without one.
const URGENT_SEARCH_INTERVAL: Duration = Duration::from_secs(5);
/// A download that has had nothing for this long looks for the way to send its sources a push.
const SLOW_START: Duration = Duration::from_secs(4);

pub(super) struct Seeker {
    node: Node,
    name: Arc<str>,
    size: u64,
    /// A hit that has both hashes supplies the one that is missing. That only finds sources: the
    /// download checks the hash that it began with.
    hash: OnceLock<ContentHash>,
    sha1: OnceLock<Sha1Hash>,
    sources: Sources,
}

impl Seeker {
    /// Looks for the content of `first`, among `hits` to begin with.
    pub(super) fn new(node: Node, first: &SearchHit, hits: &[SearchHit], sources: Sources) -> Self {
        let hash = first.hash.map(OnceLock::from).unwrap_or_default();
        let sha1 = first.sha1.map(OnceLock::from).unwrap_or_default();
        let seeker = Self { node, name: first.name.clone(), size: first.size, hash, sha1, sources };
        let (with_both, others): (Vec<_>, Vec<_>) =
            hits.iter().partition(|hit| hit.hash.is_some() && hit.sha1.is_some());
        with_both.into_iter().chain(others).for_each(|hit| seeker.consider(hit));
        seeker
    }

    pub(super) async fn run(self, mut progress: watch::Receiver<Progress>) {
        // Until its first report, the download is still opening its file.
        if progress.changed().await.is_ok() {
            tokio::join!(self.flood_if_slow(progress.clone()), self.follow(progress));
        }
    }

    /// A firewall may drop calls without a word, and a hit from a zone shows no way for a push.
    async fn flood_if_slow(&self, mut progress: watch::Receiver<Progress>) {
        let at_start = progress.borrow().done;
        let is_slow =
            timeout(SLOW_START, progress.wait_for(|now| now.done != at_start)).await.is_err();
        if is_slow && self.node.local_addr.is_some() {
            self.search(&[(&self.name, Method::Flood)], SEARCH_INTERVAL).await;
        }
    }

    async fn follow(&self, mut progress: watch::Receiver<Progress>) -> Option<()> {
        // How much was done when it last ran out of sources, and when that was.
        let mut starved: Option<(u64, Instant)> = None;
        let name = &*self.name;
        loop {
            let Progress { done, sources, .. } = *progress.borrow();
            starved = starved.filter(|(done_then, _)| *done_then == done);
            if sources > 0 && starved.is_none() {
                let queries = [(name, Method::Auto)];
                tokio::select! {
                    () = self.search(&queries, SEARCH_INTERVAL) => {}
                    lost = progress.wait_for(|progress| progress.sources == 0) => drop(lost.ok()?),
                }
                continue;
            }
            let (_, since) = *starved.get_or_insert((done, Instant::now()));
            let interval = (since.elapsed() / 2).clamp(URGENT_SEARCH_INTERVAL, SEARCH_INTERVAL);
            // The zone may still list the dead, and that would end an automatic search.
            let mut queries =
                vec![(name, Method::Zone), (name, Method::Domain), (name, Method::Flood)];
            // Others may have the content under another name.
            let urn = self.sha1.get().map(Sha1Hash::urn);
            queries.extend(urn.as_deref().map(|urn| (urn, Method::Flood)));
            self.search(&queries, interval).await;
        }
    }

    /// Takes all of `time`.
    async fn search(&self, queries: &[(&str, Method)], time: Duration) {
        let search = async {
            let mut hits = SelectAll::new();
            for (words, method) in queries {
                hits.extend(self.node.search_with(words, *method).await);
            }
            while let Some(hit) = hits.next().await {
                self.consider(&hit);
            }
            pending::<()>().await;
        };
        let _ = timeout(time, search).await;
    }

    fn consider(&self, hit: &SearchHit) {
        let same_hash = hit.hash.zip(self.hash.get()).map(|(theirs, ours)| theirs == *ours);
        let same_sha1 = hit.sha1.zip(self.sha1.get()).map(|(theirs, ours)| theirs == *ours);
        if hit.size != self.size || ![same_hash, same_sha1].contains(&Some(true)) {
            return;
        }
        if let (Some(hash), Some(sha1)) = (hit.hash, hit.sha1) {
            self.hash.get_or_init(|| hash);
            self.sha1.get_or_init(|| sha1);
        }
        self.sources.add(hit);
    }
}
