//! What a download fetches, and where it can be had.

use std::{net::SocketAddr, sync::Arc};

use nearpeer_overlay::{SearchHit, internal::Servent};

use crate::{
    ContentHash, Item, Sha1Hash,
    transfer::{HASH_PATH, Hashes, URN_PATH, encode_name},
};

/// The hash that decides whether a download has the right content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Checksum {
    Hash(ContentHash),
    Sha1(Sha1Hash),
}

/// A file to download.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub(super) name: Arc<str>,
    pub(super) size: u64,
    pub(super) checksum: Checksum,
    /// It may name the part of an earlier download, which knew no other hash.
    pub(super) sha1: Option<Sha1Hash>,
}

impl Wanted {
    /// `None` without a hash. Of the two, the stronger one decides.
    pub fn new(
        name: Arc<str>,
        size: u64,
        hash: Option<ContentHash>,
        sha1: Option<Sha1Hash>,
    ) -> Option<Self> {
        let checksum = hash.map(Checksum::Hash).or(sha1.map(Checksum::Sha1))?;
        Some(Self { name, size, checksum, sha1 })
    }

    pub(super) fn is(&self, content: Hashes) -> bool {
        match self.checksum {
            Checksum::Hash(hash) => hash == content.hash,
            Checksum::Sha1(sha1) => sha1 == content.sha1,
        }
    }
}

impl From<Item> for Wanted {
    fn from(Item { name, size, hash, .. }: Item) -> Self {
        Self { name, size, checksum: Checksum::Hash(hash), sha1: None }
    }
}

/// How to ask one source for the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contact {
    /// Where it says that it listens.
    pub addr: SocketAddr,
    /// What to request, best first. With none, the file is requested by the download's own hash.
    pub paths: Vec<String>,
    /// Known if it answered a flood, and then it can be asked to call.
    pub servent: Option<Servent>,
}

impl Contact {
    pub(super) fn is_firewalled(&self) -> bool {
        self.servent.is_some_and(|servent| servent.firewalled)
    }

    /// Sources behind different firewalls may well name one private address.
    pub(super) fn is_same_source(&self, other: &Self) -> bool {
        let id = |contact: &Self| contact.servent.map(|servent| servent.id);
        let both_firewalled = self.is_firewalled() && other.is_firewalled();
        self.addr == other.addr && (!both_firewalled || id(self) == id(other))
    }

    /// The path to request after `refused` others.
    pub(super) fn path(&self, refused: usize, wanted: &Wanted) -> String {
        let path = self.paths.get(refused).or(self.paths.last());
        path.cloned().unwrap_or_else(|| wanted.checksum.path())
    }
}

impl Checksum {
    fn path(self) -> String {
        match self {
            Self::Hash(hash) => format!("{HASH_PATH}{hash}"),
            Self::Sha1(sha1) => format!("{URN_PATH}?{}", sha1.urn()),
        }
    }
}

impl From<SocketAddr> for Contact {
    fn from(addr: SocketAddr) -> Self {
        Self { addr, paths: Vec::new(), servent: None }
    }
}

impl From<&SearchHit> for Contact {
    fn from(hit: &SearchHit) -> Self {
        let paths = match hit.hash {
            // Only nearpeer nodes give this hash, and all of them serve by it.
            Some(hash) => vec![Checksum::Hash(hash).path()],
            None => {
                let by_sha1 = hit.sha1.map(|sha1| Checksum::Sha1(sha1).path());
                let by_name = hit
                    .servent
                    .map(|servent| format!("/get/{}/{}", servent.index, encode_name(&hit.name)));
                by_sha1.into_iter().chain(by_name).collect()
            }
        };
        Self { addr: hit.addr, paths, servent: hit.servent }
    }
}
