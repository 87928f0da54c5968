//! ZP2P's source-routed queries, and the way back: look-ups for the members whose digest matches,
//! and bordercasts, which search the zones of the border nodes.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use nearpeer_wire::{
    NodeId,
    gnutella::Guid,
    keywords::Keywords,
    zp2p::{BorderHit, BorderQuery, Holding, ROUTES_PER_MESSAGE, ZoneBody},
};

use super::{RESULTS_PER_HIT, Search};
use crate::{
    LinkId, SearchHit, SearchId, Via,
    common::{context::Context, rate::Rate, seen::Origin, ttl::MAX_REPLY_HOPS},
    zone::Zone,
};

/// No query crosses more zones, whatever limit it names.
pub const MAX_BORDERCASTS: u8 = 3;
/// Searches of the zone table for others, over all links. One can read every item of the zone.
const LOOK_UPS: Rate = Rate { per_second: 50, burst: 250 };

/// The node that asks, and how many links its query has crossed.
type Asker = (NodeId, u8);
/// The first link of a route, and the nodes to pass after it.
type Route = (LinkId, Vec<NodeId>);

impl Search {
    /// Asks for the members whose digest matches. Returns true if there are any.
    pub(super) fn look_up_own(
        &self,
        (id, text): (Guid, Arc<str>),
        keywords: &Keywords,
        zone: &Zone,
        context: &mut Context,
    ) -> bool {
        let query = BorderQuery { id, zones: 0, limit: 0, text, routes: Vec::new() };
        look_up((context.id, 0), &query, keywords, zone, context)
    }

    /// Starts a query; a leaf hands it to its ultrapeers. Returns true if any node was asked.
    pub(super) fn ask_borders(
        &mut self,
        now: Instant,
        id: Guid,
        text: Arc<str>,
        limit: u8,
        zone: &Zone,
        context: &mut Context,
    ) -> bool {
        let query = BorderQuery { id, zones: 0, limit, text, routes: Vec::new() };
        let asker = (context.id, 0);
        if !context.is_ultrapeer() {
            let routes = zone.relays().map(|(link, _)| (link, Vec::new())).collect();
            return send_along(asker, &query, routes, zone, context);
        }
        self.seen_borders.insert(now, border_key(&query, context.id), Origin::Here);
        bordercast(asker, &query, None, zone, context)
    }

    pub fn handle_border_query(
        &mut self,
        now: Instant,
        from: LinkId,
        asker: Asker,
        query: &BorderQuery,
        zone: &Zone,
        context: &mut Context,
    ) {
        if !context.is_ultrapeer() {
            return;
        }
        self.seen.insert(now, query.id, Origin::Link(from));
        let relays: BTreeMap<_, _> = zone.relays().map(|(link, id)| (id, link)).collect();
        let mut onward = Vec::new();
        for route in &query.routes {
            let border = route.last().copied().unwrap_or(context.id);
            if !self.seen_borders.insert(now, border_key(query, border), Origin::Link(from)) {
                continue;
            }
            match route.split_first() {
                None => self.answer_as_border(now, from, asker, query, zone, context),
                Some((next, rest)) => {
                    if let Some(link) = relays.get(next) {
                        onward.push((*link, rest.to_vec()));
                    }
                }
            }
        }
        send_along(asker, query, onward, zone, context);
    }

    /// `hops` counts the link that the hit has just crossed.
    pub fn handle_border_hit(
        &mut self,
        border: NodeId,
        hops: u8,
        hit: Arc<BorderHit>,
        zone: &Zone,
        context: &mut Context,
    ) {
        match self.seen.origin(&hit.id) {
            Some(Origin::Here) => {
                let via = if hit.zones == 0 { Via::Zone } else { Via::Bordercast };
                for holding in hit.results.iter().cloned() {
                    self.running.report(SearchId(hit.id), hit_from(holding, hops, via), context);
                }
            }
            Some(Origin::Link(back)) if zone.carries(back) && hops < MAX_REPLY_HOPS => {
                zone.send(&mut context.out, back, border, hops, ZoneBody::Hit(hit));
            }
            _ => {}
        }
    }

    fn answer_as_border(
        &mut self,
        now: Instant,
        from: LinkId,
        asker: Asker,
        query: &BorderQuery,
        zone: &Zone,
        context: &mut Context,
    ) {
        let Some(keywords) = Keywords::new(&query.text) else { return };
        if !self.look_ups.spend(now, LOOK_UPS) {
            return;
        }
        let own_items = self.library.find(&keywords).take(RESULTS_PER_HIT);
        let mut results: Vec<_> = own_items
            .map(|(_, item)| Holding { addr: context.own_addr, hops: 0, item: item.clone() })
            .collect();
        let (asker_id, _) = asker;
        results.extend(zone.find(&keywords, asker_id, RESULTS_PER_HIT - results.len()));
        let is_look_up = query.limit == 0 && !zone.is_leaf(from);
        let may_find_more = !is_look_up && look_up(asker, query, &keywords, zone, context);
        if results.is_empty() {
            if !may_find_more {
                bordercast(asker, query, Some(from), zone, context);
            }
        } else {
            let hit = BorderHit { id: query.id, zones: query.zones, results };
            zone.send(&mut context.out, from, context.id, 0, ZoneBody::Hit(Arc::new(hit)));
        }
    }
}

/// What the application is told of an item that a node `hops` away has in its zone table.
pub(super) fn hit_from(holding: Holding, hops: u8, via: Via) -> SearchHit {
    SearchHit {
        name: holding.item.name,
        size: holding.item.size,
        hash: Some(holding.item.hash),
        sha1: None,
        servent: None,
        addr: holding.addr,
        hops: hops.saturating_add(holding.hops),
        via,
    }
}

/// Identifies a query on its way to one node. A look-up and a bordercast of one search differ.
fn border_key(query: &BorderQuery, target: NodeId) -> Guid {
    let mut key: Guid = std::array::from_fn(|index| query.id[index] ^ target.0[index]);
    key[0] ^= u8::from(query.limit == 0);
    key
}

/// Sends a query to the holders of the lists whose digests match. Returns true if any was asked.
fn look_up(
    asker: Asker,
    query: &BorderQuery,
    keywords: &Keywords,
    zone: &Zone,
    context: &mut Context,
) -> bool {
    let (asker_id, _) = asker;
    let routes = zone.look_up_routes(keywords, asker_id);
    let query = BorderQuery { limit: 0, routes: Vec::new(), text: query.text.clone(), ..*query };
    send_along(asker, &query, routes, zone, context)
}

/// Sends a query to this zone's border nodes, but not `back`. Returns true if any was asked.
fn bordercast(
    asker: Asker,
    query: &BorderQuery,
    back: Option<LinkId>,
    zone: &Zone,
    context: &mut Context,
) -> bool {
    if query.zones >= query.limit.min(MAX_BORDERCASTS) {
        return false;
    }
    let routes = zone.border_routes().filter(|(link, _)| Some(*link) != back).collect();
    let text = query.text.clone();
    let query = BorderQuery { zones: query.zones + 1, routes: Vec::new(), text, ..*query };
    send_along(asker, &query, routes, zone, context)
}

/// Routes that share their first link travel in one message. Returns true if any was sent.
fn send_along(
    (asker, hops): Asker,
    query: &BorderQuery,
    routes: Vec<Route>,
    zone: &Zone,
    context: &mut Context,
) -> bool {
    let mut by_link = BTreeMap::<_, Vec<_>>::new();
    for (link, route) in routes {
        by_link.entry(link).or_default().push(route);
    }
    for (link, routes) in &by_link {
        for routes in routes.chunks(ROUTES_PER_MESSAGE) {
            let query = BorderQuery { routes: routes.to_vec(), text: query.text.clone(), ..*query };
            zone.send(&mut context.out, *link, asker, hops, ZoneBody::Query(Arc::new(query)));
        }
    }
    !by_link.is_empty()
}
