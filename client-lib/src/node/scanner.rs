//! Keeps the catalogue in step with the disk.

use std::{
    fs,
    path::PathBuf,
    time::{Duration, Instant},
};

use tokio::{
    sync::{oneshot, watch},
    task::spawn_blocking,
    time::{sleep, timeout},
};

use super::{
    Error,
    catalogue::Catalogue,
    folder::{Folder, Stamp},
    hash_store::HashStore,
};

/// A huge or slow folder is listed for no more than one part in this many of the time.
const REST_FACTOR: u32 = 20;
/// How long a node's start waits for the first scan, so that a small folder is shared from the first.
const START_WAIT: Duration = Duration::from_secs(1);
/// A long scan offers what it has this often, and before it reads a large file.
const OFFER_INTERVAL: Duration = Duration::from_secs(3);
const LARGE_FILE: u64 = 128 << 20;

pub(super) struct Scanner {
    folders: Vec<Folder>,
    store: HashStore,
    catalogue: watch::Sender<Catalogue>,
}

impl Scanner {
    /// Only now is trouble with a folder itself an error.
    pub(super) fn new(
        roots: Vec<PathBuf>,
        catalogue: watch::Sender<Catalogue>,
    ) -> Result<Self, Error> {
        for folder in &roots {
            fs::read_dir(folder).map_err(|cause| Error::Share { folder: folder.clone(), cause })?;
        }
        let folders = roots.into_iter().map(Folder::new).collect();
        Ok(Self { folders, store: HashStore::default(), catalogue })
    }

    /// Scans in the background from now on.
    pub(super) async fn start(mut self, state_dir: Option<PathBuf>, interval: Duration) {
        let (scanned, first_scan) = oneshot::channel();
        tokio::spawn(async move {
            if let Some(folder) = state_dir.filter(|_| !self.folders.is_empty()) {
                self.store = spawn_blocking(move || HashStore::open(&folder)).await.ok()?;
            }
            let catalogue = self.catalogue.clone();
            let scanner = tokio::select! {
                scanner = self.scan() => scanner?,
                () = catalogue.closed() => return None,
            };
            let _ = scanned.send(());
            scanner.run(interval).await
        });
        if timeout(START_WAIT, first_scan).await.is_err() {
            tracing::info!("hashing the shared files; each is offered when it is done");
        }
    }

    /// Ends when the driver, which alone reads the catalogue, does.
    async fn run(mut self, interval: Duration) -> Option<()> {
        let catalogue = self.catalogue.clone();
        loop {
            let listing: Duration = self.folders.iter().map(|folder| folder.listing_time).sum();
            let rescan = async {
                sleep(interval.max(REST_FACTOR * listing)).await;
                self.scan().await
            };
            self = tokio::select! {
                scanner = rescan => scanner?,
                () = catalogue.closed() => return None,
            };
        }
    }

    /// On a thread of its own, which stops soon after the future is dropped.
    async fn scan(mut self) -> Option<Self> {
        let (sender, receiver) = oneshot::channel();
        spawn_blocking(move || {
            self.check_downloads();
            self.scan_folders(&|| sender.is_closed());
            let _ = sender.send(self);
        });
        receiver.await.ok()
    }

    fn scan_folders(&mut self, cancelled: &dyn Fn() -> bool) {
        let mut unread = Vec::new();
        for (at, folder) in self.folders.iter_mut().enumerate() {
            folder.survey(&self.store, cancelled);
            unread.extend(folder.unread().map(|(size, number)| (size, at, number)));
        }
        // Smallest first, which offers the most files soonest.
        unread.sort_unstable();
        let mut offered_at: Option<Instant> = None;
        for (size, at, number) in unread.into_iter().take_while(|_| !cancelled()) {
            if size >= LARGE_FILE || offered_at.is_none_or(|at| at.elapsed() >= OFFER_INTERVAL) {
                self.offer();
                offered_at = Some(Instant::now());
            }
            self.folders[at].hash(number, &mut self.store, cancelled);
        }
        if cancelled() {
            return;
        }
        self.offer();
        self.folders.iter_mut().for_each(Folder::log_troubles);
        self.store.compact(self.folders.iter().flat_map(Folder::files).map(|(key, _)| *key));
    }

    fn offer(&self) {
        let files = self.folders.iter().flat_map(Folder::files);
        let files: Vec<_> = files.map(|(_, file)| file.clone()).collect();
        self.catalogue.send_if_modified(|catalogue| {
            std::mem::replace(&mut catalogue.scanned, files) != catalogue.scanned
        });
    }

    fn check_downloads(&self) {
        let mut stale = self.catalogue.borrow().downloads.clone();
        stale.retain(|(file, stamp)| Stamp::of(&file.path).ok() != Some(*stamp));
        if !stale.is_empty() {
            self.catalogue.send_modify(|all| all.downloads.retain(|entry| !stale.contains(entry)));
        }
    }
}
