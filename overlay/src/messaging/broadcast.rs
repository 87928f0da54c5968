//! Broadcasts, in SAOIBD's two stages: over every link for the first hops, and then along each
//! domain's tree and through its gates.
//!
//! A node that takes no messages is a gap in its domain's tree. Its neighbour therefore marks the
//! broadcast as flooded, and every node passes a flooded broadcast on over all of its links, once,
//! even if it has seen an unmarked copy.

use std::{sync::Arc, time::Instant};

use nearpeer_wire::gnutella::{AppMessage, Body, Broadcast, Guid, Message};

use super::{Messaging, Received, Recipient, SendError, Surroundings};
use crate::{
    LinkId, Role,
    common::{context::Context, seen::Origin},
    domain::Membership,
};

impl Messaging {
    pub(super) fn start_broadcast(
        &mut self,
        now: Instant,
        group: Option<u32>,
        data: &[u8],
        around: &Surroundings,
        context: &mut Context,
    ) -> Result<(), SendError> {
        let audience: Vec<_> = self.audience(group, around).map(|(link, _)| link).collect();
        if audience.is_empty() {
            return Err(SendError::NoAudience);
        }
        self.make_room(now, &audience, data)?;
        let guid = context.new_guid();
        self.seen.insert(now, guid, Origin::Here);
        let broadcast = Broadcast { from: context.id, group, flooded: false, data: data.into() };
        self.spread(now, None, (guid, 0), broadcast, around, context);
        Ok(())
    }

    pub(super) fn handle_broadcast(
        &mut self,
        now: Instant,
        link: LinkId,
        message: &Message,
        broadcast: &Broadcast,
        around: &Surroundings,
        context: &mut Context,
    ) {
        let Broadcast { from, group, flooded, .. } = *broadcast;
        if group.is_some() && group != around.domain.and_then(Membership::group) {
            return;
        }
        let hops = message.hops.saturating_add(1);
        let is_new = self.seen.insert(now, message.guid, Origin::Link(link));
        if is_new && from != context.id {
            let to = if group.is_some() { Recipient::Domain } else { Recipient::Everyone };
            self.inbox.push(Received { from, to, hops, data: broadcast.data.clone() }, None);
        }
        let must_flood = flooded && self.flooded.origin(&message.guid).is_none();
        if (is_new || must_flood) && context.is_ultrapeer() {
            self.spread(now, Some(link), (message.guid, hops), broadcast.clone(), around, context);
        }
    }

    fn spread(
        &mut self,
        now: Instant,
        mut came_by: Option<LinkId>,
        (guid, hops): (Guid, u8),
        mut broadcast: Broadcast,
        around: &Surroundings,
        context: &mut Context,
    ) {
        if !broadcast.flooded && self.borders_on_gap(broadcast.group, around) {
            broadcast.flooded = true;
            // The node that it came from has not flooded it either.
            came_by = None;
        }
        if broadcast.flooded {
            self.flooded.insert(now, guid, Origin::Here);
        }
        let config = &context.config;
        let first_stage = broadcast.flooded || hops < config.flood_hops;
        let second_stage_takes =
            |link| around.domain.is_none_or(|domain| domain.second_stage_takes(link));
        let takes = |link: LinkId, role: Role| match role {
            Role::Leaf => true,
            Role::Ultrapeer => {
                hops < config.domain_ttl && (first_stage || second_stage_takes(link))
            }
        };
        let links: Vec<_> = self
            .audience(broadcast.group, around)
            .filter(|(link, role)| Some(*link) != came_by && takes(*link, *role))
            .map(|(link, _)| link)
            .collect();
        let body = Body::App(Arc::new(AppMessage::Broadcast(broadcast)));
        for link in links {
            self.relay(now, link, Message { guid, ttl: 1, hops, body: body.clone() }, context);
        }
    }

    /// The neighbours that take messages and, given a group, may be in that domain.
    fn audience(
        &self,
        group: Option<u32>,
        around: &Surroundings,
    ) -> impl Iterator<Item = (LinkId, Role)> {
        let neighbours = self.neighbours.iter().map(|(link, neighbour)| (*link, neighbour.role));
        neighbours.filter(move |(link, _)| {
            group.is_none() || around.domain.is_some_and(|domain| domain.may_hold(*link, group))
        })
    }

    /// Whether the second stage relies on a neighbour that takes no messages.
    fn borders_on_gap(&self, group: Option<u32>, around: &Surroundings) -> bool {
        let Some(domain) = around.domain else { return false };
        around.links.established().any(|(link, _)| {
            !self.neighbours.contains_key(&link)
                && domain.may_hold(link, group)
                && domain.second_stage_takes(link)
        })
    }
}
