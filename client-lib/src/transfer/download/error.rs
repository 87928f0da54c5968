//! Why a download failed, and what each source did.

use std::{fmt, io, net::SocketAddr, path::PathBuf};

/// Why a download failed. What it had fetched is kept for the next try.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DownloadError {
    /// Every source failed, or there was none.
    #[error("no source could supply the file{}", list(.0))]
    Sources(Vec<SourceReport>),
    /// The item claims more than 1 TiB.
    #[error("the file is said to have {0} bytes, and the limit is 1 TiB")]
    TooLarge(u64),
    /// The item claims to be empty, and its hash is not that of an empty file.
    #[error("the file is said to be empty, which its hash contradicts")]
    NotEmpty,
    /// The same content is already being downloaded to that folder.
    #[error("another download of this file to {} is running", .0.display())]
    AlreadyRunning(PathBuf),
    /// The folder cannot be written, or has no room ([`io::ErrorKind::StorageFull`]).
    #[error("cannot download to {}: {cause}", folder.display())]
    #[non_exhaustive]
    Disk {
        /// Where the file was to go.
        folder: PathBuf,
        /// What went wrong there.
        cause: io::Error,
    },
}

fn list(reports: &[SourceReport]) -> String {
    reports.iter().map(|report| format!("\n  {report}")).collect()
}

/// What one source did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SourceReport {
    /// The source.
    pub addr: SocketAddr,
    /// How many of the file's bytes are from it.
    pub bytes: u64,
    /// Why it was given up, if it was.
    pub fault: Option<SourceFault>,
}

impl fmt::Display for SourceReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.fault, self.bytes) {
            (None, bytes) => write!(f, "{} sent {bytes} bytes", self.addr),
            (Some(fault), 0) => write!(f, "{} {fault}", self.addr),
            (Some(fault), bytes) => write!(f, "{} sent {bytes} bytes, then {fault}", self.addr),
        }
    }
}

/// Why a source was given up.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SourceFault {
    /// Its address is private or reserved.
    #[error("was not dialled: its address is not public")]
    NotAllowed,
    /// No connection could be made.
    #[error("could not be reached: {0}")]
    Unreachable(io::ErrorKind),
    /// It hung up early, or did not speak HTTP.
    #[error("broke off, or did not speak HTTP")]
    Broken,
    /// It fell silent, or all but.
    #[error("stalled")]
    Stalled,
    /// It answered with this HTTP status.
    #[error("answered HTTP {0}")]
    Status(u16),
    /// Its answer was for another range, or for a file of another size.
    #[error("offered another range or size than was asked for")]
    WrongRange,
    /// Its content is not the item's.
    #[error("sent content that does not match the hash")]
    Lied,
    /// It takes no calls, and could not be asked to make one: this node takes none either, or the
    /// link that its hit came by is gone.
    #[error(
        "is behind a firewall, and could not be asked to call: that needs a listen address that it can reach, and a link to it"
    )]
    Firewalled,
    /// It takes no calls, and did not make the one that it was asked for.
    #[error("is behind a firewall, and did not call when it was asked to")]
    NoCall,
}

impl SourceFault {
    /// A source that restarts is unreachable, and may then answer 404 until it has read its files.
    pub(super) fn may_pass(&self) -> bool {
        matches!(
            self,
            Self::Unreachable(_)
                | Self::Broken
                | Self::Stalled
                | Self::NoCall
                | Self::Status(404 | 429 | 500..=599)
        )
    }
}
