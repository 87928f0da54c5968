//! Which address the node advertises. It is always one that the node listens on, as seen in this
//! run and on this network.

use std::net::IpAddr;

use nearpeer_rir::Scope;

use crate::bootstrap::Families;

/// From how far away an address can be dialled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reach {
    Nowhere,
    Host,
    Site,
    Internet,
}

impl Reach {
    pub(super) fn of(ip: IpAddr) -> Self {
        match Scope::of(ip) {
            _ if ip.is_unspecified() => Self::Nowhere,
            _ if ip.is_loopback() => Self::Host,
            Scope::Public => Self::Internet,
            scope if scope.is_local() => Self::Site,
            _ => Self::Nowhere,
        }
    }
}

pub(super) struct OwnAddress {
    bound: IpAddr,
    families: Families,
    current: IpAddr,
    /// Whether one witness is enough to replace `current`.
    doubtful: bool,
    /// Whether `current` is from an earlier network.
    outdated: bool,
    /// A peer that saw another address, and that address.
    dissent: Option<(IpAddr, IpAddr)>,
}

impl OwnAddress {
    pub(super) fn new(bound: IpAddr, families: Families) -> Self {
        Self { bound, families, current: bound, doubtful: false, outdated: false, dissent: None }
    }

    /// Unspecified while it is unknown.
    pub(super) fn get(&self) -> IpAddr {
        self.current
    }

    /// Whether the node listens on addresses of the same family.
    pub(super) fn listens_like(&self, ip: IpAddr) -> bool {
        self.families.has(ip)
    }

    /// The host may be on another network. Its address serves while links outlast that, until a cache
    /// or a peer that it dials sees any other.
    pub(super) fn outdate(&mut self) {
        self.outdated = true;
    }

    pub(super) fn forget_if_outdated(&mut self) {
        if self.outdated {
            *self = Self::new(self.bound, self.families);
        }
    }

    /// Every link is gone, as when a router gets a new address.
    pub(super) fn doubt(&mut self) {
        self.doubtful = true;
    }

    pub(super) fn seen_by_cache(&mut self, seen: IpAddr) {
        if self.is_possible(seen) {
            self.forget_if_outdated();
        }
        if self.is_possible(seen) && (self.doubtful || Reach::of(seen) >= Reach::of(self.current)) {
            self.adopt(seen);
        }
    }

    /// Anyone can call and say anything, so a known address gives way only to one that reaches
    /// further, or to the word of two peers that this node `dialled`.
    pub(super) fn seen_by_peer(&mut self, seen: IpAddr, peer: IpAddr, dialled: bool) {
        if dialled && self.is_possible(seen) {
            self.forget_if_outdated();
        }
        let (reach, current_reach) = (Reach::of(seen), Reach::of(self.current));
        let peer_can_know = Reach::of(peer) >= reach;
        // Only a NAT makes a bound address look like another.
        let is_translated = self.bound.is_unspecified() || reach > Reach::of(self.bound);
        if !self.is_possible(seen) || !(is_translated || seen == self.current) {
            return;
        }
        if self.current.is_unspecified() {
            self.adopt(seen);
            self.doubtful = !peer_can_know;
        } else if peer_can_know && (seen == self.current || reach > current_reach) {
            self.adopt(seen);
        } else if peer_can_know && dialled && reach == current_reach {
            let seconded = self.dissent.is_some_and(|(other, saw)| other != peer && saw == seen);
            self.dissent = Some((peer, seen));
            if seconded || self.doubtful {
                self.adopt(seen);
            }
        }
    }

    fn is_possible(&self, ip: IpAddr) -> bool {
        let is_settled = Reach::of(self.bound) == Reach::Internet;
        !is_settled && self.families.has(ip) && Reach::of(ip) > Reach::Nowhere
    }

    fn adopt(&mut self, ip: IpAddr) {
        (self.current, self.doubtful, self.dissent) = (ip, false, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ip(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn only_a_family_that_is_listened_on_is_taken() {
        let mut own = OwnAddress::new(ip("0.0.0.0"), Families::V4);
        own.seen_by_cache(ip("2a00:1::1"));
        own.seen_by_peer(ip("2a00:1::1"), ip("2a00:2::2"), true);
        own.seen_by_cache(ip("224.0.0.1"));
        assert!(own.get().is_unspecified());

        let mut own = OwnAddress::new(ip("::"), Families::Both);
        own.seen_by_cache(ip("81.0.0.1"));
        assert_eq!(own.get(), ip("81.0.0.1"));
    }

    #[test]
    fn the_address_that_reaches_furthest_is_kept() {
        let mut own = OwnAddress::new(ip("0.0.0.0"), Families::V4);
        own.seen_by_peer(ip("127.0.0.1"), ip("127.0.0.1"), false);
        own.seen_by_peer(ip("81.0.0.1"), ip("82.0.0.1"), false);
        own.seen_by_peer(ip("10.0.0.1"), ip("10.0.0.2"), true);
        own.seen_by_cache(ip("127.0.0.1"));
        assert_eq!(own.get(), ip("81.0.0.1"));

        own.outdate();
        assert_eq!(own.get(), ip("81.0.0.1"));
        own.seen_by_peer(ip("10.0.0.1"), ip("10.0.0.2"), true);
        assert_eq!(own.get(), ip("10.0.0.1"));
    }

    #[test]
    fn a_change_takes_two_dialled_peers_or_the_loss_of_all_links() {
        let mut own = OwnAddress::new(ip("10.0.0.1"), Families::V4);
        own.seen_by_cache(ip("81.0.0.1"));
        for (peer, dialled) in [("82.0.0.1", false), ("83.0.0.1", true), ("83.0.0.1", true)] {
            own.seen_by_peer(ip("81.0.0.2"), ip(peer), dialled);
            assert_eq!(own.get(), ip("81.0.0.1"));
        }
        own.seen_by_peer(ip("81.0.0.2"), ip("84.0.0.1"), true);
        assert_eq!(own.get(), ip("81.0.0.2"));

        own.doubt();
        own.seen_by_peer(ip("81.0.0.3"), ip("84.0.0.1"), true);
        assert_eq!(own.get(), ip("81.0.0.3"));
    }
}
