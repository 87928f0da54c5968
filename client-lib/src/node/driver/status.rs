//! Gathers a [`Status`] from the node's parts.

use super::Driver;
use crate::node::{CacheStatus, Status};

impl Driver {
    pub(super) fn status(&self) -> Status {
        let overlay = &self.overlay;
        let answered = self.last_answer.as_ref().map(|(cache, _)| cache);
        let caches: Vec<_> = (self.bootstrap.cache_health().into_iter())
            .map(|(url, failing)| CacheStatus {
                in_use: !failing && Some(&url) == answered,
                failing,
                url,
            })
            .collect();
        // A refresh that fails is not reported, but it shows in the health of the caches.
        let was_stored = self.last_answer.as_ref().is_some_and(|(_, stored)| *stored);
        let is_listable = overlay.metric() > crate::Metric::ZERO;
        Status {
            id: overlay.id(),
            role: self.upkeep.role(),
            addr: Some(overlay.own_addr()).filter(|addr| addr.port() != 0),
            uptime: self.started.elapsed(),
            listed: was_stored && is_listable && caches.iter().any(|cache| cache.in_use),
            caches,
            links: overlay.links().map(|(_, link)| link.clone()).collect(),
            domain: overlay.domain(),
            zone: overlay.zone().collect(),
            transfers: self.transfers.running(),
        }
    }
}
