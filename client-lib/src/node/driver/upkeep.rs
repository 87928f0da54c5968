//! What keeps a node in the overlay while the network changes around it: its own address, its way
//! back after an outage, and whether it can be reached.

use std::{
    collections::HashMap,
    net::SocketAddr,
    time::{Duration, Instant, SystemTime},
};

use nearpeer_overlay::{LinkId, internal::Config};
use nearpeer_wire::{
    gnutella::{CallBack, Handshake, Message, Offer, StartLine},
    may_dial,
};
use tokio::sync::watch;

use super::Driver;
use crate::node::{
    Event, LinkEnd, Role,
    address::OwnAddress,
    call_back::{self, CallLimit},
    given::GivenPeers,
    outage::{Solitude, Surroundings, Turn},
    reachability::{Reachability, Witness},
    report::Report,
};

/// How long a link that may be dead gets to answer a ping.
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// The overlay's settings for a node that can be reached, and for one that cannot.
pub(in crate::node) struct Roles {
    pub(in crate::node) wanted: Config,
    pub(in crate::node) unreachable: Config,
    pub(in crate::node) current: watch::Sender<Role>,
}

/// The other end of a connection, at any stage.
struct Remote {
    addr: SocketAddr,
    dialled: bool,
    calls_back: bool,
    /// It is dropped unless it has sent something by then.
    probed_until: Option<Instant>,
}

pub(in crate::node) struct Upkeep {
    address: OwnAddress,
    given: GivenPeers,
    roles: Roles,
    /// `None` where it is not checked.
    reachability: Option<Reachability>,
    remotes: HashMap<LinkId, Remote>,
    surroundings: Surroundings,
    solitude: Solitude,
    call_limit: CallLimit,
    /// As in the last handshake.
    own_offer: Option<Offer>,
}

impl Upkeep {
    pub(in crate::node) fn new(
        address: OwnAddress,
        given: GivenPeers,
        roles: Roles,
        checks_reachability: bool,
    ) -> Self {
        let now = Instant::now();
        Self {
            address,
            given,
            roles,
            reachability: checks_reachability.then(|| Reachability::new(now)),
            remotes: HashMap::new(),
            surroundings: Surroundings::new(now, SystemTime::now()),
            solitude: Solitude::new(now),
            call_limit: CallLimit::default(),
            own_offer: None,
        }
    }

    pub(super) fn opened(&mut self, link: LinkId, addr: SocketAddr, dialled: bool) {
        let addr = SocketAddr::new(addr.ip().to_canonical(), addr.port());
        self.remotes.insert(link, Remote { addr, dialled, calls_back: false, probed_until: None });
    }

    pub(super) fn role(&self) -> Role {
        *self.roles.current.borrow()
    }

    pub(super) fn closed(&mut self, link: LinkId) {
        self.remotes.remove(&link);
    }

    /// Adds to one of our handshake blocks what the overlay cannot know.
    pub(super) fn complete(&mut self, link: LinkId, block: &mut Handshake) {
        if let Some(offer) = &mut block.offer {
            offer.calls_back = true;
            self.own_offer = Some(offer.clone());
        }
        // The other side would join our port to the address that we call from.
        if self.remotes.get(&link).is_some_and(|to| !self.address.listens_like(to.addr.ip())) {
            block.listen = None;
        }
    }
}

impl Driver {
    /// Offers the overlay the saved peers and the given ones, since it forgets those that keep failing.
    pub(super) fn offer_known_peers(&mut self, now: Instant) {
        let mut peers = self.bootstrap.saved_peers();
        peers.extend(self.upkeep.given.by_address());
        peers.retain(|peer| self.overlay.links().all(|(_, link)| link.addr != peer.addr));
        self.overlay.add_candidates(now, peers);
        if self.upkeep.given.look_up(&self.bootstrap, &self.reports) {
            self.readiness.errand_began();
        }
    }

    pub(super) fn watch_route(&mut self, to: SocketAddr) {
        self.upkeep.surroundings.watch(to, |to| self.bootstrap.source_towards(to));
    }

    /// Once a second.
    pub(super) fn keep_up(&mut self, now: Instant) {
        if let Some(cache) = self.bootstrap.some_cache_addr() {
            self.watch_route(cache);
        }
        let surroundings = &mut self.upkeep.surroundings;
        let has_slept = surroundings.has_slept(now, SystemTime::now());
        let has_moved = surroundings.has_moved(|to| self.bootstrap.source_towards(to));
        if has_moved {
            self.upkeep.address.outdate();
            self.bootstrap.set_current_ip(None);
        }
        self.forget_old_address_if_alone(now);
        if has_slept || has_moved {
            tracing::info!("the host has slept or changed its network; joining again");
            self.rejoin(now);
        }

        let is_overdue = |remote: &Remote| remote.probed_until.is_some_and(|until| now >= until);
        let remotes = self.upkeep.remotes.iter();
        let dead: Vec<_> = remotes.filter(|(_, remote)| is_overdue(remote)).collect();
        for (link, _) in dead {
            self.overlay.handle_closed(now, *link, LinkEnd::Silent);
        }

        self.forget_old_address_if_alone(now);
        match self.upkeep.solitude.poll(now, self.is_alone()) {
            Some(Turn::LostAll) => self.upkeep.address.doubt(),
            Some(Turn::RetryPeers) => {
                self.overlay.retry_candidates(now);
                self.offer_known_peers(now);
            }
            Some(Turn::Returned) => self.renew_standing(now),
            None => {}
        }
        self.check_reachability(now);
    }

    fn is_alone(&self) -> bool {
        self.overlay.links().all(|(_, link)| link.role != Role::Ultrapeer)
    }

    fn forget_old_address_if_alone(&mut self, now: Instant) {
        if self.is_alone() {
            self.upkeep.address.forget_if_outdated();
            self.apply_address(now);
        }
    }

    fn rejoin(&mut self, now: Instant) {
        self.upkeep.address.doubt();
        self.upkeep.solitude.hurry(now);
        let links: Vec<_> = self.overlay.links().map(|(id, _)| id).collect();
        links.into_iter().for_each(|link| self.probe(now, link));
        self.renew_standing(now);
        self.overlay.rejoin(now);
        self.offer_known_peers(now);
    }

    /// The cache entry may have expired or name an old address, and the way in may have changed.
    fn renew_standing(&mut self, now: Instant) {
        self.bootstrap.forgive_caches();
        self.caches.renew();
        if let Some(reachability) = &mut self.upkeep.reachability {
            reachability.check_again(now);
        }
    }

    fn probe(&mut self, now: Instant, link: LinkId) {
        if let Some(remote) = self.upkeep.remotes.get_mut(&link)
            && remote.probed_until.is_none()
        {
            remote.probed_until = Some(now + PROBE_TIMEOUT);
            self.overlay.ping(link);
        }
    }

    pub(super) fn note_cache_answer(&mut self, now: Instant) {
        if let Some(ip) = self.bootstrap.current_ip() {
            self.upkeep.address.seen_by_cache(ip);
            self.apply_address(now);
        }
    }

    /// Returns true if it replaces an address that was known.
    fn apply_address(&mut self, now: Instant) -> bool {
        let (old, new) = (self.overlay.own_addr().ip(), self.upkeep.address.get());
        if old != new {
            self.overlay.set_own_ip(now, new);
            self.bootstrap.set_current_ip(Some(new).filter(|ip| !ip.is_unspecified()));
        }
        old != new && !old.is_unspecified()
    }

    /// Takes `Remote-IP` out of the block, since the overlay would believe any.
    pub(super) fn note_handshake(&mut self, now: Instant, link: LinkId, block: &mut Handshake) {
        let told = block.remote_ip.take();
        let Some(remote) = self.upkeep.remotes.get_mut(&link) else { return };
        remote.calls_back |= block.offer.as_ref().is_some_and(|offer| offer.calls_back);
        let (from, dialled) = (remote.addr, remote.dialled);
        if let Some(seen) = told {
            self.upkeep.address.seen_by_peer(seen, from.ip(), dialled);
        } else if self.upkeep.address.get().is_unspecified()
            && let Some(source) = self.bootstrap.source_towards(from)
        {
            self.upkeep.address.seen_by_peer(source, from.ip(), dialled);
            self.upkeep.address.doubt();
        }
        if self.apply_address(now) {
            self.renew_standing(now);
        }
        if dialled || block.start != StartLine::Connect {
            return;
        }

        let id = block.offer.as_ref().map(|offer| offer.id);
        if self.tell_reachability(now, |check| check.handle_call(now, from.ip(), id)) == Some(true)
        {
            return;
        }
        // A neighbour that calls again has probably moved, and is refused while its old link stands.
        let old = self.overlay.links().find(|(_, link)| id.is_some() && link.id == id);
        if let Some(old) = old.map(|(old, _)| old) {
            self.probe(now, old);
        }
    }

    pub(super) fn note_message(&mut self, now: Instant, link: LinkId, message: &Message) {
        if let Some(remote) = self.upkeep.remotes.get_mut(&link) {
            remote.probed_until = None;
        }
        match CallBack::of(message) {
            Some(CallBack::Request) => self.call_back(now, link),
            Some(CallBack::Done) => {
                self.tell_reachability(now, |check| check.handle_done(now, link));
            }
            None => {}
        }
    }

    /// Only ever to the address that the link came from, so that it cannot be aimed at another.
    fn call_back(&mut self, now: Instant, id: LinkId) {
        let asker = self.overlay.links().find(|(other, _)| *other == id);
        if let Some((_, link)) = asker.filter(|(_, link)| !link.outgoing && link.id.is_some())
            && let Some(offer) = self.upkeep.own_offer.clone()
            && may_dial(link.addr, self.upkeep.roles.wanted.allow_private)
            && self.upkeep.call_limit.admit(now, link.addr.ip())
        {
            let (call, reports) =
                (call_back::call(self.source, link.addr, offer), self.reports.clone());
            self.tasks.spawn(async move {
                tokio::select! {
                    () = call => drop(reports.send(Report::CalledBack(id)).await),
                    () = reports.closed() => {}
                }
            });
        }
    }

    fn check_reachability(&mut self, now: Instant) {
        let Upkeep { reachability: Some(reachability), remotes, address, .. } = &mut self.upkeep
        else {
            return;
        };
        let witnesses: Vec<_> = (self.overlay.links())
            .filter(|(id, _)| remotes.get(id).is_some_and(|to| to.dialled && to.calls_back))
            .filter(|(_, link)| address.listens_like(link.addr.ip()))
            .filter_map(|(id, link)| Some(Witness { link: id, id: link.id?, ip: link.addr.ip() }))
            .collect();
        if let Some(link) = reachability.poll(now, &witnesses) {
            self.send(link, &CallBack::Request.into());
        }
    }

    /// Acts on the verdict, if `input` changes it.
    fn tell_reachability<T>(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Reachability) -> T,
    ) -> Option<T> {
        let reachability = self.upkeep.reachability.as_mut()?;
        let before = reachability.is_reachable();
        let output = input(reachability);
        if reachability.is_reachable() != before {
            self.set_reachable(now, !before);
        }
        Some(output)
    }

    fn set_reachable(&mut self, now: Instant, reachable: bool) {
        self.overlay.set_reachable(reachable);
        let Roles { wanted, unreachable, current } = &self.upkeep.roles;
        let config = if reachable { wanted } else { unreachable };
        let role = config.role;
        if current.send_replace(role) != role {
            self.overlay.set_freeloader(Some(role == Role::Leaf));
            self.overlay.change_role(now, config.clone());
            self.share();
            self.upkeep.solitude.hurry(now);
            self.caches.report(self.overlay.metric(), None, self.overlay.zone_radius());
            self.caches.renew();
        }
        self.announcer.announce(Event::Reachability { reachable, role });
    }
}
