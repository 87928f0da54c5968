//! How the parts hear of links that come and go, and what each may read of the others.

use std::time::Instant;

use super::Overlay;
use crate::{
    Action, LinkEnd, LinkId, Role,
    common::context::Context,
    domain::Membership,
    links::Links,
    messaging::{Messaging, Surroundings},
    search::{Neighbour, Routes, Search},
    zone::{Introduction, Zone},
};

impl Overlay {
    /// For a node that is about to close all of its links.
    pub(super) fn leave_domain_and_zone(&mut self, now: Instant) {
        if let Some(domain) = self.domain.take() {
            domain.hand_over(&mut self.context.out);
        }
        self.zone.clear(now, &self.context.config);
    }

    /// Lets the other parts take in a new link, where its other side offered them.
    pub(super) fn on_link_up(&mut self, now: Instant, link: LinkId) {
        let Some(connection) = self.links.connection(link) else { return };
        let outgoing = connection.link.outgoing;
        if let Some(id) = connection.link.id
            && connection.carries_zones(&self.context.config)
        {
            let other = Introduction {
                id,
                addr: connection.listen_addr(),
                role: connection.link.role,
                radius: connection.zone_radius,
                offers_digests: connection.offers_digests,
            };
            self.zone.set_own_addr(self.context.own_addr);
            self.zone.link_up(link, &other, &mut self.context.out);
        }
        if let Some(domain) = &mut self.domain
            && let Some(id) = connection.link.id
            && connection.takes_domains
            && connection.link.role == Role::Ultrapeer
        {
            domain.link_up(now, link, id, &mut self.context);
        }
        if let Some(id) = connection.link.id
            && connection.takes_messages
            && self.context.config.messages
        {
            self.messaging.link_up(link, id, connection.link.role);
        }
        if connection.routes_queries && !self.context.is_ultrapeer() {
            self.search.send_table(link, &mut self.context);
        }
        if let Some(given_up) = self.links.complete_splice(link, &mut self.context) {
            self.close(now, given_up, LinkEnd::Swapped);
        }
        // CTAG connects before it drops.
        if outgoing && let Some(surplus) = self.links.surplus(&self.context.config) {
            self.close(now, surplus, LinkEnd::Swapped);
        }
    }

    /// The only way that an established link ends, so that every part hears of it.
    pub(super) fn close(&mut self, now: Instant, link: LinkId, why: LinkEnd) {
        let was_established = self.links.is_established(link);
        self.links.close(now, link, why, &mut self.context);
        if !was_established {
            return;
        }
        if self.links.is_alone() {
            self.caches.reset();
        }
        self.search.tables.link_down(link);
        self.messaging.link_down(link, &mut self.context);
        self.zone.link_down(now, link, &mut self.context.out);
        if let Some(domain) = &mut self.domain {
            domain.link_down(now, link, &mut self.context);
        }
    }

    /// Dials for missing links, and goes back to the caches if that is not enough.
    pub(super) fn review_links(&mut self, now: Instant) {
        let own_domain = self.domain().map(|domain| domain.id);
        let Some(need) = self.links.review(now, own_domain, &mut self.context) else { return };
        if self.caches.should_ask(now, need) {
            self.context.out.push_back(Action::AskCaches);
        }
    }

    pub(super) fn search_part(&mut self) -> (&mut Search, OwnRoutes<'_>, &mut Context) {
        let routes =
            OwnRoutes { links: &self.links, domain: self.domain.as_ref(), zone: &self.zone };
        (&mut self.search, routes, &mut self.context)
    }

    pub(super) fn messaging_part(&mut self) -> (&mut Messaging, Surroundings<'_>, &mut Context) {
        let around =
            Surroundings { links: &self.links, domain: self.domain.as_ref(), zone: &self.zone };
        (&mut self.messaging, around, &mut self.context)
    }
}

/// A leaf has no domain.
pub(super) fn new_domain_and_zone(now: Instant, context: &Context) -> (Option<Membership>, Zone) {
    let Context { config, id, own_addr, .. } = context;
    let rules = config.domains.filter(|_| context.is_ultrapeer());
    let domain = rules.map(|rules| Membership::new(now, *id, rules, config.domain_wait));
    (domain, Zone::new(now, *id, *own_addr, config))
}

/// What the search part may read of the others.
pub(super) struct OwnRoutes<'a> {
    links: &'a Links,
    domain: Option<&'a Membership>,
    pub(super) zone: &'a Zone,
}

impl Routes for OwnRoutes<'_> {
    fn neighbours(&self) -> impl Iterator<Item = Neighbour> {
        self.links.established().map(|(id, link)| Neighbour {
            link: id,
            role: link.role,
            is_nearpeer: link.id.is_some(),
            rtt: link.rtt.unwrap_or_default(),
        })
    }

    fn is_open(&self, link: LinkId) -> bool {
        self.links.is_open(link)
    }

    fn second_stage_takes(&self, link: LinkId) -> bool {
        self.domain.is_none_or(|domain| domain.second_stage_takes(link))
    }

    fn zone(&self) -> &Zone {
        self.zone
    }
}
