//! Finding the way back after an outage, which says nothing about the peers that it made fail.

use std::time::Instant;

use nearpeer_wire::gnutella::{Body, Message, Ping};

use super::Links;
use crate::{LinkId, common::context::Context};

impl Links {
    /// Lets every candidate be dialled again at once.
    pub fn forgive_failures(&mut self, now: Instant) {
        self.candidates.forgive(now);
    }

    pub fn connection_ids(&self) -> Vec<LinkId> {
        self.connections.keys().copied().collect()
    }

    pub fn ping(&self, id: LinkId, context: &mut Context) {
        if self.is_established(id) {
            let guid = context.new_guid();
            context.send(id, Message { guid, ttl: 1, hops: 0, body: Body::Ping(Ping {}) });
        }
    }
}
