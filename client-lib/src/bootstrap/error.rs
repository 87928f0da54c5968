//! Why bootstrapping failed.

use std::{fmt, io, path::PathBuf, time::Duration};

use crate::{CacheUrl, CacheUrlError, NetworkNameError};

/// Why bootstrapping failed. The message holds the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The network's name is not valid.
    #[error(transparent)]
    Network(#[from] NetworkNameError),
    /// A cache's URL is not valid.
    #[error("{url:?} is not a cache's URL: {cause}")]
    #[non_exhaustive]
    Url {
        /// The text given.
        url: String,
        /// What is wrong with it.
        cause: CacheUrlError,
    },
    /// Another setting is not valid.
    #[error("{0}")]
    Setting(String),
    /// The host cache could not be read or written.
    #[error("cannot keep the host cache at {}: {cause}", path.display())]
    #[non_exhaustive]
    HostCache {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// No cache was given, and none that was learnt is due to be asked.
    #[error("there is no cache to ask: give the URL of one")]
    NoCaches,
    /// What each cache did, in the order in which they failed.
    #[error("every cache failed:{}", Lines(.0))]
    CachesFailed(Vec<CacheFailure>),
}

/// What one cache did.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{url}: {cause}")]
#[non_exhaustive]
pub struct CacheFailure {
    /// The cache.
    pub url: CacheUrl,
    /// What it did.
    pub cause: Cause,
}

/// How a cache failed. A cache's own words are cut short and made printable.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// Its name has no address that we can reach.
    #[error("its name did not resolve: {0}")]
    Unresolved(String),
    /// Another cache named it, and its address is not one that may be dialled.
    #[error("another cache named it, and its address is not public")]
    Forbidden,
    /// No connection, or no TLS session.
    #[error("could not connect: {0}")]
    Connect(String),
    /// It hung up, or spoke no HTTP.
    #[error("the connection broke: {0}")]
    Broken(String),
    /// It was silent or too slow.
    #[error("no full answer within {0:?}")]
    TimedOut(Duration),
    /// Its answer went past the limit, in bytes.
    #[error("its answer is longer than {0} bytes")]
    TooLong(usize),
    /// It redirected.
    #[error("it redirects, and redirects are not followed")]
    Redirect,
    /// It answered with an HTTP error.
    #[error("HTTP status {0}")]
    Status(u16),
    /// It said no, for this reason.
    #[error("it refused: {0}")]
    Refused(String),
    /// It answered with something else.
    #[error("its answer is neither the JSON API nor GWebCache for this network")]
    NotACache,
    /// None of the peers that it listed took a connection.
    #[error("none of its {peers} peers accepted a connection; the last error was: {last_error}")]
    #[non_exhaustive]
    DeadPeers {
        /// How many it listed.
        peers: usize,
        /// What the last attempt ended with.
        last_error: String,
    },
}

struct Lines<'a>(&'a [CacheFailure]);

impl fmt::Display for Lines<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|failure| write!(f, "\n  {failure}"))
    }
}
