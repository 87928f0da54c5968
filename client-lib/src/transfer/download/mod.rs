//! Fetches one item from several sources at once.

mod error;
mod part;
mod plan;
mod reach;
mod source;
mod swarm;
mod wanted;

use std::{net::IpAddr, path::PathBuf, time::Duration};

use tokio::sync::{mpsc, watch};

use super::{Hashes, STALL_TIMEOUT};
pub use error::{DownloadError, SourceFault, SourceReport};
pub use reach::PushRequest;
pub use wanted::{Contact, Wanted};

/// One download hears of this many sources, and ignores the rest.
const MAX_SOURCES: usize = 256;

/// A download, which [`run`](Self::run) carries out.
#[derive(Debug)]
#[must_use]
pub struct Download {
    settings: Settings,
    sources: Sources,
    offered: mpsc::Receiver<Contact>,
    progress: watch::Sender<Progress>,
}

#[derive(Clone, Debug)]
struct Settings {
    item: Wanted,
    folder: PathBuf,
    source_address: Option<IpAddr>,
    allow_private: bool,
    stall: Duration,
    patience: Duration,
    pushes: Option<mpsc::Sender<PushRequest>>,
}

/// Tells a [`Download`] who has its item, before or while it runs.
///
/// While one of these exists, a download that has run out of sources waits for another, and tries
/// again those that went away, as [`Download::patience`] says.
#[derive(Clone, Debug)]
pub struct Sources(mpsc::Sender<Contact>);

impl Sources {
    /// A repeat only brings a known source's details up to date.
    pub fn add(&self, contact: impl Into<Contact>) {
        let _ = self.0.try_send(contact.into());
    }
}

/// How far a download is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Bytes on disk. Falls when some of them come under suspicion.
    pub done: u64,
    /// The file's size.
    pub total: u64,
    /// Sources in use.
    pub sources: usize,
}

/// A file that is on disk and matches its hash.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finished {
    /// Where it is.
    pub path: PathBuf,
    /// What each source did.
    pub sources: Vec<SourceReport>,
    /// Bytes that were on disk already: all of them, if the file was.
    pub resumed: u64,
    pub(crate) hashes: Hashes,
}

impl Download {
    /// The largest file: 1 TiB.
    pub const MAX_BYTES: u64 = 1 << 40;

    /// A download of `item` into `folder`, which is created if it is missing.
    pub fn new(item: impl Into<Wanted>, folder: impl Into<PathBuf>) -> Self {
        let item = item.into();
        let (sender, offered) = mpsc::channel(MAX_SOURCES);
        let progress = watch::Sender::new(Progress { total: item.size, ..Progress::default() });
        let (folder, stall) = (folder.into(), STALL_TIMEOUT);
        let settings = Settings {
            item,
            folder,
            source_address: None,
            allow_private: false,
            stall,
            patience: stall,
            pushes: None,
        };
        Self { settings, sources: Sources(sender), offered, progress }
    }

    /// The local address to dial from. By default the system chooses.
    pub fn source_address(mut self, ip: impl Into<Option<IpAddr>>) -> Self {
        self.settings.source_address = ip.into();
        self
    }

    /// Whether sources at private and loopback addresses are dialled. By default they are not.
    pub fn allow_private(mut self, allow: bool) -> Self {
        self.settings.allow_private = allow;
        self
    }

    /// How long a source may be silent: 20 seconds by default, and a day at most.
    #[cfg(test)]
    pub fn stall_timeout(mut self, timeout: Duration) -> Self {
        self.settings.stall = timeout.min(Duration::from_secs(86_400));
        self
    }

    /// How long after its last piece a download waits for a source that went away. One that has had
    /// no piece, or whose sources all failed for good, waits no longer than the stall time-out.
    pub fn patience(mut self, patience: Duration) -> Self {
        self.settings.patience = patience;
        self
    }

    /// Where to ask for a push. Without it, only sources that can be dialled are used.
    pub fn pushes(mut self, requests: mpsc::Sender<PushRequest>) -> Self {
        self.settings.pushes = Some(requests);
        self
    }

    /// A handle to add sources with.
    pub fn sources(&self) -> Sources {
        self.sources.clone()
    }

    /// Follows the download. The channel closes when it ends.
    pub fn progress(&self) -> watch::Receiver<Progress> {
        self.progress.subscribe()
    }

    /// Fetches, verifies and names the file. If this fails or is dropped, or the process is killed,
    /// the next download of the item to the same folder carries on from there.
    pub async fn run(self) -> Result<Finished, DownloadError> {
        let Self { settings, sources, offered, progress } = self;
        drop(sources);
        let size = settings.item.size;
        if size > Self::MAX_BYTES {
            return Err(DownloadError::TooLarge(size));
        }
        let finished = swarm::run(settings, offered, &progress).await?;
        progress.send_modify(|progress| progress.done = size);
        Ok(finished)
    }
}
