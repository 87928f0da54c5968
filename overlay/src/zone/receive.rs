//! What a zone does with its neighbours' advertisements.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Instant,
};

use nearpeer_wire::{
    NodeId,
    zp2p::{Part, ZoneBody},
};

use super::{
    Catalogue, Fetch, ITEMS_PER_LINK, Introduction, MAX_ITEMS, MAX_MEMBERS, MAX_ZONE_ITEMS,
    MEMBERS_PER_LINK, Member, Neighbour, Offer, Record, Zone,
};
use crate::{LinkId, Role, common::action::Outbox};

/// Requests for content that one link has open. It bounds what the other side must queue.
const OPEN_FETCHES: usize = 4;

impl Member {
    /// The shortest offer within `radius`. Among equals, the route stays as it is.
    fn best(&self, radius: u8) -> Option<&Offer> {
        let current = self.route.as_ref().map(|route| route.link);
        let within = self.offers.iter().filter(|offer| offer.hops() <= radius);
        within.min_by_key(|offer| (offer.hops(), Some(offer.link) != current))
    }

    fn offer_mut(&mut self, link: LinkId) -> Option<&mut Offer> {
        self.offers.iter_mut().find(|offer| offer.link == link)
    }
}

impl Zone {
    pub fn link_up(&mut self, link: LinkId, other: &Introduction, out: &mut Outbox) {
        let takes_digests = self.offers_digests && other.offers_digests;
        let neighbour = Neighbour {
            id: other.id,
            addr: other.addr,
            leaf: other.role == Role::Leaf,
            takes_digests,
            // Its first message says how far its zone reaches now.
            radius: if takes_digests { 1 } else { other.radius },
            offers: 0,
            items: 0,
            wanted: BTreeSet::new(),
            fetches: BTreeMap::new(),
        };
        self.neighbours.insert(link, neighbour);
        self.greet(link, out);
    }

    pub fn link_down(&mut self, now: Instant, link: LinkId, out: &mut Outbox) {
        if self.neighbours.remove(&link).is_none() {
            return;
        }
        let offered =
            self.members.iter().filter(|(_, member)| member.offers.iter().any(|o| o.link == link));
        for id in offered.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.drop_offers(now, id, |offer| offer.link == link, out);
        }
    }

    /// Takes an advertisement about the member `id`.
    pub fn handle(
        &mut self,
        now: Instant,
        from: LinkId,
        id: NodeId,
        body: ZoneBody,
        out: &mut Outbox,
    ) {
        match body {
            ZoneBody::Want => self.supply(from, id, out),
            ZoneBody::Iadv { version, path, content } => {
                if self.take_offer(id, Offer { link: from, path, version }) {
                    match content {
                        Some(part) => self.take_unasked(now, from, id, version, part, out),
                        None => self.settle(now, id, out),
                    }
                } else {
                    self.drop_offers(now, id, |offer| offer.link == from, out);
                }
            }
            ZoneBody::Radv { version, content } => {
                self.take_part(now, from, id, version, content, out)
            }
            ZoneBody::Aadv { version, .. } | ZoneBody::Eadv { version, .. } => {
                self.take_update(now, from, id, version, &body, out);
            }
            ZoneBody::Withdraw => self.drop_offers(now, id, |offer| offer.link == from, out),
            ZoneBody::Reach(radius) => self.take_radius(from, radius, out),
            ZoneBody::Query(_) | ZoneBody::Hit(_) => {}
        }
        self.shrink_if_over_budget(now, out);
    }

    /// Stores an offer. Returns false if it is unsound or beyond the limits.
    fn take_offer(&mut self, id: NodeId, offer: Offer) -> bool {
        let Some(neighbour) = self.neighbours.get_mut(&offer.link) else { return false };
        let radius = if neighbour.takes_digests { self.radius } else { self.most_radius };
        let sound = !self.leaf
            && offer.hops() <= radius
            && *offer.path.last().unwrap_or(&id) == neighbour.id
            && (offer.path.is_empty() || !neighbour.leaf)
            && id != self.id
            && !offer.path.iter().any(|node| [self.id, id].contains(node));
        if !sound {
            return false;
        }
        if let Some(earlier) =
            self.members.get_mut(&id).and_then(|member| member.offer_mut(offer.link))
        {
            *earlier = offer;
            return true;
        }
        // A direct neighbour is never crowded out.
        let has_room = self.members.len() < MAX_MEMBERS || self.members.contains_key(&id);
        if !offer.path.is_empty() && (neighbour.offers >= MEMBERS_PER_LINK || !has_room) {
            return false;
        }
        neighbour.offers += 1;
        let offers = &mut self.members.entry(id).or_default().offers;
        offers.reserve_exact(1);
        offers.push(offer);
        true
    }

    pub(super) fn drop_offers(
        &mut self,
        now: Instant,
        id: NodeId,
        is_void: impl Fn(&Offer) -> bool,
        out: &mut Outbox,
    ) {
        let Some(member) = self.members.get_mut(&id) else { return };
        let mut lost_supplier = false;
        for offer in member.offers.extract_if(.., |offer| is_void(offer)) {
            lost_supplier |= member.fetching == Some(offer.link);
            if let Some(neighbour) = self.neighbours.get_mut(&offer.link) {
                neighbour.offers -= 1;
            }
        }
        if lost_supplier {
            self.end_fetch(now, id, out);
        }
        self.settle(now, id, out);
    }

    /// Brings a member's route, and what the neighbours know of it, in line with its offers.
    fn settle(&mut self, now: Instant, id: NodeId, out: &mut Outbox) {
        let Some(member) = self.members.get_mut(&id) else { return };
        let best = member.best(self.radius).cloned();
        let version = member.record.as_ref().map(|record| record.version);
        let route = best.clone().zip(version).map(|(best, version)| Offer { version, ..best });
        let old = std::mem::replace(&mut member.route, route.clone());
        match best {
            None => {
                let is_offered = !member.offers.is_empty();
                self.set_record(id, None);
                if !is_offered {
                    self.members.remove(&id);
                }
            }
            Some(best) if version != Some(best.version) && member.fetching.is_none() => {
                member.fetching = Some(best.link);
                if let Some(neighbour) = self.neighbours.get_mut(&best.link) {
                    neighbour.wanted.insert(id);
                }
                self.start_fetches(now, best.link, out);
            }
            Some(_) => {}
        }
        if old != route {
            self.announce(id, old.as_ref(), route.as_ref(), out);
            self.note_change(now);
        }
    }

    fn start_fetches(&mut self, now: Instant, link: LinkId, out: &mut Outbox) {
        while let Some(neighbour) =
            self.neighbours.get_mut(&link).filter(|n| n.fetches.len() < OPEN_FETCHES)
            && let Some(id) = neighbour.wanted.pop_first()
        {
            neighbour.fetches.insert(id, Fetch { asked: now, received: None });
            self.send(out, link, id, 0, ZoneBody::Want);
        }
    }

    fn end_fetch(&mut self, now: Instant, id: NodeId, out: &mut Outbox) {
        let Some(link) = self.members.get_mut(&id).and_then(|member| member.fetching.take()) else {
            return;
        };
        if let Some(neighbour) = self.neighbours.get_mut(&link) {
            neighbour.wanted.remove(&id);
            neighbour.fetches.remove(&id);
        }
        self.start_fetches(now, link, out);
    }

    /// A neighbour's own content, which comes with its first IADV.
    fn take_unasked(
        &mut self,
        now: Instant,
        from: LinkId,
        id: NodeId,
        version: u32,
        part: Part,
        out: &mut Outbox,
    ) {
        if self.neighbours.get(&from).is_some_and(|neighbour| neighbour.id == id) {
            self.end_fetch(now, id, out);
            if let Some((member, neighbour)) =
                self.members.get_mut(&id).zip(self.neighbours.get_mut(&from))
            {
                member.fetching = Some(from);
                neighbour.fetches.insert(id, Fetch { asked: now, received: None });
            }
            self.take_part(now, from, id, version, part, out);
        }
        self.settle(now, id, out);
    }

    /// How many items the member `id` may have when they come over `link`.
    fn allowance(&self, link: LinkId, id: NodeId) -> usize {
        let record = self.members.get(&id).and_then(|member| member.record.as_ref());
        let held = record.map_or(0, |record| record.catalogue.len());
        let held_by_link =
            if record.is_some_and(|record| record.supplier == link) { held } else { 0 };
        let supplied = self.neighbours.get(&link).map_or(0, |neighbour| neighbour.items);
        let free_for_link = ITEMS_PER_LINK.saturating_sub(supplied - held_by_link.min(supplied));
        MAX_ZONE_ITEMS.min(free_for_link).min(MAX_ITEMS.saturating_sub(self.items - held))
    }

    fn take_part(
        &mut self,
        now: Instant,
        from: LinkId,
        id: NodeId,
        version: u32,
        part: Part,
        out: &mut Outbox,
    ) {
        let allowance = self.allowance(from, id);
        let Some(neighbour) = self.neighbours.get_mut(&from) else { return };
        let Some(fetch) = neighbour.fetches.get_mut(&id) else { return };
        if part.first {
            fetch.received = Some(Catalogue::default());
        }
        let Some(received) = &mut fetch.received else { return };
        received.add(part.items, allowance);
        let Some(catalogue) = fetch.received.take_if(|_| part.last) else { return };
        // A neighbour's address and role are known better from the link than from its word.
        let (addr, leaf) = if neighbour.id == id {
            (neighbour.addr, neighbour.leaf)
        } else {
            (part.addr, part.leaf)
        };
        self.end_fetch(now, id, out);
        if let Some(offer) = self.members.get_mut(&id).and_then(|member| member.offer_mut(from)) {
            offer.version = version;
        }
        self.set_record(
            id,
            Some(Record { version, addr, leaf, catalogue, changed: now, supplier: from }),
        );
        self.note_change(now);
        self.settle(now, id, out);
    }

    fn take_update(
        &mut self,
        now: Instant,
        from: LinkId,
        id: NodeId,
        version: u32,
        body: &ZoneBody,
        out: &mut Outbox,
    ) {
        let allowance = self.allowance(from, id);
        let Some(member) = self.members.get_mut(&id) else { return };
        let Some(offer) = member.offer_mut(from) else { return };
        offer.version = version;
        let applies = member.record.as_ref().is_some_and(|record| match body {
            ZoneBody::Aadv { items, .. } => items.count() == 0 || record.catalogue.can_add(),
            _ => record.catalogue.can_remove(),
        });
        let follows =
            |route: &&mut Offer| route.link == from && route.version.wrapping_add(1) == version;
        let Some(route) = member.route.as_mut().filter(follows).filter(|_| applies) else {
            return self.settle(now, id, out);
        };
        route.version = version;
        let route = route.clone();
        let Some(mut record) = self.set_record(id, None) else { return };
        match body {
            ZoneBody::Aadv { items, .. } => record.catalogue.add(items.clone(), allowance),
            ZoneBody::Eadv { items, .. } => record.catalogue.remove(items),
            _ => {}
        }
        self.set_record(id, Some(Record { version, changed: now, supplier: from, ..record }));
        self.relay_update(id, &route, body, out);
        self.note_change(now);
    }

    /// Swaps a member's record, and keeps the counts of items.
    fn set_record(&mut self, id: NodeId, record: Option<Record>) -> Option<Record> {
        let slot = &mut self.members.get_mut(&id)?.record;
        let old = std::mem::replace(slot, record);
        for (record, sign) in [(slot.as_ref(), 1), (old.as_ref(), -1)] {
            let Some(record) = record else { continue };
            let change = sign * record.catalogue.len() as isize;
            self.records = self.records.saturating_add_signed(sign);
            self.items = self.items.saturating_add_signed(change);
            if let Some(neighbour) = self.neighbours.get_mut(&record.supplier) {
                neighbour.items = neighbour.items.saturating_add_signed(change);
            }
        }
        old
    }
}
