//! Files over HTTP/1.1: a [`Download`] fetches one from several nodes at once and verifies it.

mod disk;
mod download;
mod files;
pub(crate) mod giv;
mod name;
mod running;
mod server;
#[cfg(test)]
mod tests;

pub(crate) use disk::{Hashes, hash_rest};
pub use download::{
    Download, DownloadError, Finished, Progress, PushRequest, SourceFault, SourceReport, Sources,
    Wanted,
};
pub use files::{Files, SharedFile};
pub use running::{Direction, Transfer, Transfers};
pub use server::{Server, Uploads};

use std::time::Duration;

use hyper::header::HeaderName;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};
use tokio::time::Instant;

/// A file's address is this, then its hash.
const HASH_PATH: &str = "/hash/";
/// Other Gnutella programs ask for this, then `?` and a URN.
const URN_PATH: &str = "/uri-res/N2R";
const CONTENT_URN: HeaderName = HeaderName::from_static("x-gnutella-content-urn");
const STALL_TIMEOUT: Duration = Duration::from_secs(20);

/// A file's name as part of a URL.
fn encode_name(name: &str) -> PercentEncode<'_> {
    const RESERVED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    utf8_percent_encode(name, RESERVED)
}

/// When to give up on the other side: after a silence, or once it has fallen that far behind the
/// least rate, so that a trickle cannot hold a transfer for ever.
struct Pace {
    stall: Duration,
    due: Instant,
}

impl Pace {
    const LEAST_BYTES_PER_SECOND: f64 = 1024.0;

    fn new(stall: Duration) -> Self {
        Self { stall, due: Instant::now() + stall }
    }

    fn moved(&mut self, bytes: usize) {
        let earned = Duration::from_secs_f64(bytes as f64 / Self::LEAST_BYTES_PER_SECOND);
        self.due = (self.due + earned).min(Instant::now() + self.stall);
    }

    async fn allow<T>(&self, step: impl Future<Output = T>) -> Option<T> {
        tokio::time::timeout_at(self.due, step).await.ok()
    }
}
