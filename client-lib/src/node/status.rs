//! A look at a running node.

use std::{net::SocketAddr, time::Duration};

use serde::{Serialize, Serializer};

use super::{Domain, Error, Link, Node, Role, Transfer, ZoneMember, driver::Command};
use crate::{CacheUrl, NodeId, running::ask};

/// A node at one moment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Its id.
    pub id: NodeId,
    /// Its part in the overlay.
    pub role: Role,
    /// Where others can call it, as far as it knows. `None` if it does not listen.
    pub addr: Option<SocketAddr>,
    /// The time since its start.
    #[serde(rename = "uptime_s", serialize_with = "as_whole_seconds")]
    pub uptime: Duration,
    /// Whether a cache stored its entry when it last asked.
    pub listed: bool,
    /// The caches that it was given or has learnt of.
    pub caches: Vec<CacheStatus>,
    /// Its established links.
    pub links: Vec<Link>,
    /// Its broadcast domain.
    pub domain: Option<Domain>,
    /// The other nodes in its zone.
    pub zone: Vec<ZoneMember>,
    /// The files that it is sending or receiving.
    pub transfers: Vec<Transfer>,
}

/// How a node stands with one cache.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CacheStatus {
    /// The cache.
    pub url: CacheUrl,
    /// Whether the node's latest list of peers came from it, and it has not failed since.
    pub in_use: bool,
    /// Whether the last request to it failed.
    pub failing: bool,
}

impl Node {
    /// Its caches, links, domain, zone and transfers, all at one moment.
    ///
    /// # Errors
    /// [`Error::Stopped`].
    pub async fn status(&self) -> Result<Status, Error> {
        ask(&self.commands, Command::Status).await.ok_or(Error::Stopped)
    }
}

fn as_whole_seconds<S: Serializer>(time: &Duration, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_u64(time.as_secs())
}
