//! Everything that a node shares, from wherever it came.

use std::collections::HashSet;

use nearpeer_overlay::internal::MAX_ZONE_ITEMS;

use super::folder::Stamp;
use crate::{Item, transfer::SharedFile};

/// Lives in a `watch` channel: handles, downloads and the scanner write, and the driver reads.
#[derive(Debug, Default)]
pub(super) struct Catalogue {
    /// The application's own, which have no content here.
    pub(super) resources: Vec<Item>,
    /// Each as it was when it was verified.
    pub(super) downloads: Vec<(SharedFile, Stamp)>,
    pub(super) scanned: Vec<SharedFile>,
}

impl Catalogue {
    /// Without repeats, such as a download in a shared folder.
    pub(super) fn files(&self) -> impl Iterator<Item = &SharedFile> {
        let mut seen = HashSet::new();
        let files = self.downloads.iter().map(|(file, _)| file).chain(&self.scanned);
        files.filter(move |file| seen.insert(&file.item))
    }

    /// Resources come as late as still gets them into zones, since servents ask for a file by its
    /// position here, and the server counts only files.
    pub(super) fn items(&self) -> Vec<Item> {
        let mut items: Vec<_> = self.files().map(|file| file.item.clone()).collect();
        let at = items.len().min(MAX_ZONE_ITEMS.saturating_sub(self.resources.len()));
        items.splice(at..at, self.resources.iter().cloned());
        items
    }
}
