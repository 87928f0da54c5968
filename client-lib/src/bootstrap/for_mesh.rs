//! What a mesh, and a node too, needs of a [`Bootstrap`] beyond its public methods.

use std::net::SocketAddr;

use nearpeer_overlay::{Link, Settings};

use super::Bootstrap;
use crate::Peer;

impl Bootstrap {
    /// An endpoint's settings, as far as they follow from these.
    pub(crate) fn settings(&self, listen: SocketAddr) -> Settings {
        let inner = &*self.0;
        Settings::new(inner.network.clone(), listen)
            .links(inner.links)
            .routing(inner.routing.clone())
            .allow_private(inner.allow_private)
            .require_data(self.has_data())
    }

    pub(crate) fn has_data(&self) -> bool {
        self.0.data.is_some()
    }

    pub(crate) fn record_link(&self, link: &Link) {
        if let Some(rtt) = link.rtt {
            self.record_round_trip(link.addr, rtt);
        }
    }

    /// [`remember`](Self::remember) as a job for a blocking thread.
    pub(crate) fn remembering(&self, peers: Vec<Peer>) -> impl FnOnce() + Send + use<> {
        let bootstrap = self.clone();
        move || {
            if let Err(error) = bootstrap.remember(&peers) {
                tracing::warn!("{error}");
            }
        }
    }
}
