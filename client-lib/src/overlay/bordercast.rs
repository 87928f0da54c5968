//! ZP2P's search beyond the zone: source-routed queries to the border nodes, and the way back.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use super::{LinkId, Overlay, Role, SearchHit, Via, keywords::Keywords, rate::Rate, seen::Origin};
use crate::{
    NodeId,
    wire::{
        gnutella::Guid,
        zp2p::{BorderHit, BorderQuery, Holding, ROUTES_PER_MESSAGE, ZoneBody},
    },
};

/// No query crosses more zones, whatever limit it names.
pub const MAX_BORDERCASTS: u8 = 3;
const RESULTS_PER_HIT: usize = 100;
/// Searches of the zone table for others, over all links. One can read every item of the zone.
const LOOK_UPS: Rate = Rate { per_second: 50, burst: 250 };

/// Names a query on its way to one border node.
fn leg(mut query: Guid, border: NodeId) -> Guid {
    query.iter_mut().zip(border.0).for_each(|(byte, other)| *byte ^= other);
    query
}

impl Holding {
    pub(super) fn into_hit(self, hops: u8, via: Via) -> SearchHit {
        let Self { addr, item, hops: further } = self;
        SearchHit {
            name: item.name,
            size: item.size,
            hash: Some(item.hash),
            addr,
            hops: hops.saturating_add(further),
            via,
        }
    }
}

impl Overlay {
    /// Starts a query: a leaf hands it to its ultrapeers. Says whether any node was asked.
    pub(super) fn ask_borders(
        &mut self,
        now: Instant,
        id: Guid,
        text: Arc<str>,
        limit: u8,
    ) -> bool {
        let query = BorderQuery { id, zones: 0, limit, text, routes: Vec::new() };
        if self.config.role == Role::Leaf {
            let routes = self.zone.relays().map(|(link, _)| (link, Vec::new())).collect();
            return self.send_along(self.id, 0, &query, routes);
        }
        self.legs.note(now, leg(id, self.id), Origin::Here);
        self.bordercast(self.id, 0, &query, None)
    }

    fn bordercast(
        &mut self,
        asker: NodeId,
        hops: u8,
        query: &BorderQuery,
        back: Option<LinkId>,
    ) -> bool {
        if query.zones >= query.limit.min(MAX_BORDERCASTS) {
            return false;
        }
        let routes = self.zone.border_routes().filter(|(link, _)| Some(*link) != back).collect();
        let query = BorderQuery {
            zones: query.zones + 1,
            routes: Vec::new(),
            text: query.text.clone(),
            ..*query
        };
        self.send_along(asker, hops, &query, routes)
    }

    /// Routes that share their first link travel in one message.
    fn send_along(
        &mut self,
        asker: NodeId,
        hops: u8,
        query: &BorderQuery,
        routes: Vec<(LinkId, Vec<NodeId>)>,
    ) -> bool {
        let mut by_link = BTreeMap::<_, Vec<_>>::new();
        for (link, route) in routes {
            by_link.entry(link).or_default().push(route);
        }
        for (link, routes) in &by_link {
            for routes in routes.chunks(ROUTES_PER_MESSAGE) {
                let query =
                    BorderQuery { routes: routes.to_vec(), text: query.text.clone(), ..*query };
                self.zone.send(&mut self.out, *link, asker, hops, ZoneBody::Query(Arc::new(query)));
            }
        }
        !by_link.is_empty()
    }

    /// `hops` counts the link that the query has just crossed.
    pub(super) fn on_border_query(
        &mut self,
        now: Instant,
        from: LinkId,
        asker: NodeId,
        hops: u8,
        query: &BorderQuery,
    ) {
        if self.config.role == Role::Leaf {
            return;
        }
        self.seen.note(now, query.id, Origin::Link(from));
        let relays: BTreeMap<_, _> = self.zone.relays().map(|(link, id)| (id, link)).collect();
        let mut onward = Vec::new();
        for route in &query.routes {
            if !self.legs.note(
                now,
                leg(query.id, *route.last().unwrap_or(&self.id)),
                Origin::Link(from),
            ) {
                continue;
            }
            match route.split_first() {
                None => self.answer_as_border(now, from, asker, hops, query),
                Some((next, rest)) => {
                    onward.extend(relays.get(next).map(|link| (*link, rest.to_vec())))
                }
            }
        }
        self.send_along(asker, hops, query, onward);
    }

    fn answer_as_border(
        &mut self,
        now: Instant,
        from: LinkId,
        asker: NodeId,
        hops: u8,
        query: &BorderQuery,
    ) {
        let Some(keywords) =
            Keywords::new(&query.text).filter(|_| self.look_ups.spend(now, LOOK_UPS))
        else {
            return;
        };
        let own = self.library.find(&keywords).take(RESULTS_PER_HIT);
        let mut results: Vec<_> = own
            .map(|(_, item)| Holding { addr: self.own_addr, hops: 0, item: item.clone() })
            .collect();
        results.extend(self.zone.find(&keywords, asker, RESULTS_PER_HIT - results.len()));
        if results.is_empty() {
            self.bordercast(asker, hops, query, Some(from));
        } else {
            let hit = BorderHit { id: query.id, zones: query.zones, results };
            self.zone.send(&mut self.out, from, self.id, 0, ZoneBody::Hit(Arc::new(hit)));
        }
    }

    pub(super) fn on_border_hit(&mut self, border: NodeId, hops: u8, hit: Arc<BorderHit>) {
        match self.seen.origin(&hit.id) {
            Some(Origin::Here) => {
                let via = if hit.zones == 0 { Via::Zone } else { Via::Bordercast };
                for holding in hit.results.iter().cloned() {
                    self.report(hit.id, holding.into_hit(hops, via));
                }
            }
            Some(Origin::Link(back))
                if self.zone.carries(back) && hops < super::relay::MAX_REPLY_HOPS =>
            {
                self.zone.send(&mut self.out, back, border, hops, ZoneBody::Hit(hit));
            }
            _ => {}
        }
    }
}
