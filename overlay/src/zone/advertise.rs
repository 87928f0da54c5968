//! What a zone tells its neighbours.

use std::{collections::BTreeSet, net::SocketAddr, sync::Arc, time::Instant};

use nearpeer_wire::{
    Item, NodeId,
    zp2p::{Batch, ITEMS_PER_MESSAGE, Listing, Part, ZoneBody},
};

use super::{Catalogue, MAX_ZONE_ITEMS, Neighbour, Offer, Zone, catalogue::Form};
use crate::{LinkId, common::action::Outbox};

impl Neighbour {
    /// How it is told of other members' items. Our own always go as lists.
    fn form(&self) -> Form {
        if self.takes_digests { Form::Digests } else { Form::Lists }
    }

    /// Whether `member`, reached by `route`, lies in this neighbour's zone by way of us.
    fn takes(&self, member: NodeId, route: &Offer) -> bool {
        !self.leaf
            && route.hops() < self.radius
            && member != self.id
            && !route.path.contains(&self.id)
    }
}

/// A catalogue as messages: at least one.
fn parts(
    catalogue: &Catalogue,
    form: Form,
    addr: SocketAddr,
    leaf: bool,
) -> impl Iterator<Item = Part> {
    let count = catalogue.listings().len().max(1);
    (0..count).map(move |index| {
        let listing = catalogue.listings().get(index);
        let items = listing.map(|listing| form.of(listing)).unwrap_or_default();
        Part { first: index == 0, last: index + 1 == count, leaf, addr, items }
    })
}

impl Zone {
    /// Tells a new neighbour of our content, and of the members that we bring into its zone.
    pub(super) fn greet(&self, link: LinkId, out: &mut Outbox) {
        let Some(neighbour) = self.neighbours.get(&link).filter(|neighbour| !neighbour.leaf) else {
            return;
        };
        if neighbour.takes_digests {
            self.tell_radius(link, out);
        }
        let version = self.version;
        for content in parts(&self.own, Form::Lists, self.addr, self.leaf) {
            let body = if content.first {
                ZoneBody::Iadv { version, path: Arc::default(), content: Some(content) }
            } else {
                ZoneBody::Radv { version, content }
            };
            self.send(out, link, self.id, 0, body);
        }
        self.offer_members(link, 0, out);
    }

    /// Offers a neighbour the members that lie in its zone, but more than `beyond` hops from it.
    pub(super) fn offer_members(&self, link: LinkId, beyond: u8, out: &mut Outbox) {
        let Some(neighbour) = self.neighbours.get(&link) else { return };
        for (id, route, _) in self.known() {
            if route.hops() >= beyond && neighbour.takes(id, route) {
                self.send(out, link, id, route.hops(), self.forwarded(route));
            }
        }
    }

    fn forwarded(&self, route: &Offer) -> ZoneBody {
        let path = route.path.iter().copied().chain([self.id]).collect();
        ZoneBody::Iadv { version: route.version, path, content: None }
    }

    /// Tells each neighbour what the change of a member's route means for it.
    pub(super) fn announce(
        &self,
        id: NodeId,
        old: Option<&Offer>,
        new: Option<&Offer>,
        out: &mut Outbox,
    ) {
        let mut offer = None;
        for (link, neighbour) in &self.neighbours {
            if let Some(route) = new.filter(|route| neighbour.takes(id, route)) {
                let body = offer.get_or_insert_with(|| self.forwarded(route)).clone();
                self.send(out, *link, id, route.hops(), body);
            } else if let Some(route) = old.filter(|route| neighbour.takes(id, route)) {
                self.send(out, *link, id, route.hops(), ZoneBody::Withdraw);
            }
        }
    }

    /// Passes a member's AADV or EADV on to the neighbours that were offered it.
    pub(super) fn relay_update(
        &self,
        id: NodeId,
        route: &Offer,
        body: &ZoneBody,
        out: &mut Outbox,
    ) {
        for (link, neighbour) in self.neighbours.iter().filter(|(_, n)| n.takes(id, route)) {
            let body = match body {
                ZoneBody::Aadv { version, items } => {
                    ZoneBody::Aadv { version: *version, items: neighbour.form().of(items) }
                }
                // Nothing can be taken out of a digest, so the new version is offered instead.
                _ if neighbour.takes_digests => self.forwarded(route),
                removal => removal.clone(),
            };
            self.send(out, *link, id, route.hops(), body);
        }
    }

    /// Answers a neighbour's request for a member's content.
    pub(super) fn supply(&self, link: LinkId, id: NodeId, out: &mut Outbox) {
        let Some(neighbour) = self.neighbours.get(&link).filter(|neighbour| !neighbour.leaf) else {
            return;
        };
        let member = self
            .members
            .get(&id)
            .and_then(|member| member.route.as_ref().zip(member.record.as_ref()));
        let (version, hops, content) = match member {
            _ if id == self.id => {
                (self.version, 0, parts(&self.own, Form::Lists, self.addr, self.leaf))
            }
            Some((route, record)) if neighbour.takes(id, route) => (
                record.version,
                route.hops(),
                parts(&record.catalogue, neighbour.form(), record.addr, record.leaf),
            ),
            _ => return self.send(out, link, id, 0, ZoneBody::Withdraw),
        };
        for part in content {
            self.send(out, link, id, hops, ZoneBody::Radv { version, content: part });
        }
    }

    /// Replaces our own items, and advertises the difference.
    pub fn share(&mut self, now: Instant, items: &[Item], out: &mut Outbox) {
        let old: BTreeSet<&Item> = self.own.items().collect();
        let new: BTreeSet<&Item> = items.iter().take(MAX_ZONE_ITEMS).collect();
        let only_in =
            |a: &BTreeSet<&Item>, b| a.difference(b).copied().cloned().collect::<Vec<_>>();
        let (removed, added) = (only_in(&old, &new), only_in(&new, &old));
        if removed.len().max(added.len()) > ITEMS_PER_MESSAGE {
            // An update travels every link of the zone, while a new version is fetched over one.
            self.own = Catalogue::new(&new.into_iter().cloned().collect::<Vec<_>>());
            return self.advertise(now, out, |version| ZoneBody::Iadv {
                version,
                path: Arc::default(),
                content: None,
            });
        }
        if !removed.is_empty() {
            let items = Batch::new(removed);
            self.own.remove(&items);
            self.advertise(now, out, |version| ZoneBody::Eadv { version, items });
        }
        if !added.is_empty() {
            let items = Listing::Items(Batch::new(added));
            self.own.add(items.clone(), MAX_ZONE_ITEMS);
            self.advertise(now, out, |version| ZoneBody::Aadv { version, items });
        }
    }

    pub(super) fn keep_alive(&mut self, now: Instant, out: &mut Outbox) {
        self.advertise(now, out, |version| ZoneBody::Aadv { version, items: Listing::default() });
    }

    fn advertise(&mut self, now: Instant, out: &mut Outbox, body: impl FnOnce(u32) -> ZoneBody) {
        self.version = self.version.wrapping_add(1);
        self.advertised = now;
        let body = body(self.version);
        for (link, _) in self.relays() {
            self.send(out, link, self.id, 0, body.clone());
        }
    }
}
