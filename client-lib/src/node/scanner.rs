//! Keeps the catalogue in step with the disk.

use std::{fs, path::PathBuf, time::Duration};

use tokio::{
    sync::{oneshot, watch},
    task::spawn_blocking,
    time::sleep,
};

use super::{
    Error,
    catalogue::Catalogue,
    folder::{Folder, Stamp},
};

/// A huge or slow folder is listed for no more than one part in this many of the time.
const REST_FACTOR: u32 = 20;

pub(super) struct Scanner {
    folders: Vec<Folder>,
    catalogue: watch::Sender<Catalogue>,
}

impl Scanner {
    /// Makes the first scan. Only now is trouble with a folder itself an error.
    pub(super) async fn start(
        roots: Vec<PathBuf>,
        catalogue: watch::Sender<Catalogue>,
    ) -> Result<Self, Error> {
        for folder in &roots {
            fs::read_dir(folder).map_err(|cause| Error::Share { folder: folder.clone(), cause })?;
        }
        let folders = roots.into_iter().map(Folder::new).collect();
        Self { folders, catalogue }.scan().await.ok_or(Error::Stopped)
    }

    /// Ends when the driver, which alone reads the catalogue, does.
    pub(super) async fn run(mut self, interval: Duration) -> Option<()> {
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
        let files: Vec<_> = self.folders.iter_mut().flat_map(|dir| dir.scan(cancelled)).collect();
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
