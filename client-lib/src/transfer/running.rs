//! The transfers under way, for whoever looks at the node.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use serde::Serialize;
use tokio::sync::watch;

use super::Progress;

/// A file on its way to or from a node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Transfer {
    /// Which way it goes.
    pub direction: Direction,
    /// The file's name, which may be a stranger's text.
    pub name: Arc<str>,
    /// The other end. `None` for the node's own download, which may have many.
    pub peer: Option<SocketAddr>,
    /// The bytes received, or sent over this one connection.
    pub done: u64,
    /// The file's size, unless an uploader did not say. A downloader may want only a part of it.
    pub total: Option<u64>,
}

/// Which way a [`Transfer`] goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// From this node to another.
    Send,
    /// From others to this node.
    Receive,
}

impl Transfer {
    pub(crate) fn new(
        direction: Direction,
        name: Arc<str>,
        peer: Option<SocketAddr>,
        total: Option<u64>,
    ) -> Self {
        Self { direction, name, peer, done: 0, total }
    }
}

type Followed = (Transfer, watch::Receiver<Progress>);

/// A list that clones share. A transfer is on it for as long as its progress has a sender.
#[derive(Clone, Debug, Default)]
pub struct Transfers(Arc<Mutex<Vec<Followed>>>);

/// Counts a transfer's bytes. The transfer ends with the last clone.
#[derive(Clone)]
pub(super) struct Meter(watch::Sender<Progress>);

impl Transfers {
    pub fn follow(&self, transfer: Transfer, progress: watch::Receiver<Progress>) {
        self.without_ended().push((transfer, progress));
    }

    pub(super) fn begin(&self, transfer: Transfer) -> Meter {
        let (meter, progress) = watch::channel(Progress::default());
        self.follow(transfer, progress);
        Meter(meter)
    }

    pub fn running(&self) -> Vec<Transfer> {
        let as_of_now = |(transfer, progress): &Followed| {
            // A downloader may ask for a piece twice.
            let done = progress.borrow().done.min(transfer.total.unwrap_or(u64::MAX));
            Transfer { done, ..transfer.clone() }
        };
        self.without_ended().iter().map(as_of_now).collect()
    }

    fn without_ended(&self) -> MutexGuard<'_, Vec<Followed>> {
        let mut list = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        list.retain(|(_, progress)| progress.has_changed().is_ok());
        list
    }
}

impl Meter {
    pub(super) fn count(&self, bytes: usize) {
        self.0.send_modify(|progress| progress.done += bytes as u64);
    }
}

/// The transfers of one connection to the node's HTTP server.
pub(super) struct Caller {
    transfers: Transfers,
    addr: SocketAddr,
    /// A downloader asks piece by piece, and its requests for one file count as one transfer.
    sending: Mutex<Option<(Transfer, Meter)>>,
}

impl Caller {
    pub(super) fn new(transfers: Transfers, addr: SocketAddr) -> Self {
        let addr = SocketAddr::new(addr.ip().to_canonical(), addr.port());
        Self { transfers, addr, sending: Mutex::default() }
    }

    pub(super) fn send(&self, name: Arc<str>, size: u64) -> Meter {
        let transfer = Transfer::new(Direction::Send, name, Some(self.addr), Some(size));
        let mut sending = self.sending.lock().unwrap_or_else(PoisonError::into_inner);
        sending.take_if(|(earlier, _)| *earlier != transfer);
        let (_, meter) =
            sending.get_or_insert_with(|| (transfer.clone(), self.transfers.begin(transfer)));
        meter.clone()
    }

    pub(super) fn receive(&self, name: &str, size: Option<u64>) -> Meter {
        self.transfers.begin(Transfer::new(Direction::Receive, name.into(), Some(self.addr), size))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_of_one_file_add_up_until_the_caller_moves_on() {
        let transfers = Transfers::default();
        let progress = || Vec::from_iter(transfers.running().iter().map(|transfer| transfer.done));
        let caller = Caller::new(transfers.clone(), ([127, 0, 0, 1], 1).into());
        caller.send("a".into(), 100).count(30);
        caller.send("a".into(), 100).count(30);
        assert_eq!(progress(), [60]);
        caller.send("b".into(), 100).count(5);
        assert_eq!(progress(), [5]);
        drop(caller);
        assert!(progress().is_empty());
    }
}
