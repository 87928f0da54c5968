//! One swarm: its peers of both address families, and their counts.

use std::net::IpAddr;

use nearpeer_rir::Scope;
use rand::Rng;

use super::{
    announce::{Announce, Counts, Kind, Member, Role, Tracked},
    quota::{Full, Quota},
    rows::{Key, Row, Rows},
    select::{Wish, select},
    site::Site,
};
use crate::{
    clock::UnixTime,
    directory::{
        Limits,
        address::{Address, Level, Packed},
    },
};

/// Entries of one public address (IPv6 /64) in a swarm. A whole school may watch one video.
const fn entries_per_address(kind: Kind) -> usize {
    match kind {
        Kind::Native => 256,
        Kind::Browser => 4096,
    }
}

type Wide = (u64, u64);

/// A peer's key, in the form of the rows that it belongs in. Browsers negotiate their own
/// addresses, so they all go in the wide rows, whatever their family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AnyKey {
    Narrow(Key<u32>),
    Wide(Key<Wide>),
}

impl AnyKey {
    pub fn new(kind: Kind, member: Member, site: Site) -> Self {
        let Member { ip, tag } = member;
        match (kind, ip.to_canonical()) {
            (Kind::Native, IpAddr::V4(ip)) => Self::Narrow(Key { site, address: ip.into(), tag }),
            _ => Self::Wide(Key { site, address: Wide::pack(ip.into()), tag }),
        }
    }

    pub fn site(self) -> Site {
        match self {
            Self::Narrow(key) => key.site,
            Self::Wide(key) => key.site,
        }
    }
}

/// What storing a peer did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored {
    New,
    Refreshed,
    RoleChanged,
}

/// Small, since a tracker has millions of them.
#[derive(Default)]
pub struct Swarm {
    narrow: Rows<u32>,
    wide: Option<Box<Rows<Wide>>>,
    seeds: u32,
    pub completed: u32,
}

impl Swarm {
    pub fn len(&self) -> usize {
        self.narrow.len() + self.wide.as_ref().map_or(0, |rows| rows.len())
    }

    pub fn counts(&self) -> Counts {
        let leechers = self.len() as u32 - self.seeds;
        Counts { seeds: self.seeds, leechers, completed: self.completed }
    }

    pub fn store(
        &mut self,
        kind: Kind,
        key: AnyKey,
        seen: UnixTime,
        quota: &Quota,
    ) -> Result<Stored, Full> {
        let stored = match key {
            AnyKey::Narrow(key) => store(&mut self.narrow, kind, Row { key, seen }, quota),
            AnyKey::Wide(key) => {
                store(self.wide.get_or_insert_default(), kind, Row { key, seen }, quota)
            }
        }?;
        match (stored, key.site().role()) {
            (Stored::New | Stored::RoleChanged, Role::Seed) => self.seeds += 1,
            (Stored::RoleChanged, Role::Leecher) => self.seeds -= 1,
            _ => {}
        }
        Ok(stored)
    }

    /// Removes the peer, whichever role it has.
    pub fn remove(&mut self, key: AnyKey, quota: &Quota) {
        let role = match key {
            AnyKey::Narrow(key) => remove(&mut self.narrow, key, quota),
            AnyKey::Wide(key) => self.wide.as_mut().and_then(|rows| remove(rows, key, quota)),
        };
        self.wide.take_if(|rows| rows.len() == 0);
        if role == Some(Role::Seed) {
            self.seeds -= 1;
        }
    }

    /// Its peers after `last`, in the order of their keys.
    pub fn peers_after(&self, last: Option<AnyKey>) -> impl Iterator<Item = (AnyKey, Tracked)> {
        let narrow_start = match last {
            None => 0,
            Some(AnyKey::Narrow(last)) => self.narrow.partition_point(|key| *key <= last),
            Some(AnyKey::Wide(_)) => self.narrow.end(),
        };
        let narrow = self.narrow.within(narrow_start..self.narrow.end());
        let wide = self.wide.iter().flat_map(move |rows| {
            let start = match last {
                Some(AnyKey::Wide(last)) => rows.partition_point(|key| *key <= last),
                _ => 0,
            };
            rows.within(start..rows.end())
        });
        narrow
            .map(|row| (AnyKey::Narrow(row.key), row.tracked()))
            .chain(wide.map(|row| (AnyKey::Wide(row.key), row.tracked())))
    }

    /// Puts the caller's neighbours in `listed`: those of its own address family first.
    pub fn list(
        &self,
        announce: &Announce<'_>,
        caller: AnyKey,
        moved_to: Option<Site>,
        limits: &Limits,
        rng: &mut impl Rng,
        listed: &mut Vec<Member>,
    ) {
        let is_leecher = announce.role == Role::Leecher;
        let wish = Wish {
            count: announce.want,
            // Some browser libraries call every idle peer a seed.
            takes_seeds: is_leecher || announce.kind == Kind::Browser,
            // A browser with a single offer would otherwise never meet anyone but seeds.
            needs_seed: is_leecher && (announce.kind == Kind::Native || announce.want > 1),
            skip: announce.skip,
            moved_to,
            limits,
        };
        let no_rows = Rows::default();
        let wide = self.wide.as_deref().unwrap_or(&no_rows);
        let both = announce.both_families;
        match caller {
            AnyKey::Narrow(key) => list(&self.narrow, both.then_some(wide), key, wish, rng, listed),
            AnyKey::Wide(key) => list(wide, both.then_some(&self.narrow), key, wish, rng, listed),
        }
    }
}

fn other_role<A: Packed>(key: Key<A>) -> Key<A> {
    match key.site.role() {
        Role::Leecher => key.with_role(Role::Seed),
        Role::Seed => key.with_role(Role::Leecher),
    }
}

fn store<A: Packed>(
    rows: &mut Rows<A>,
    kind: Kind,
    row: Row<A>,
    quota: &Quota,
) -> Result<Stored, Full> {
    if rows.refresh(row) {
        return Ok(Stored::Refreshed);
    }
    if rows.remove(other_role(row.key)) {
        rows.insert(row);
        return Ok(Stored::RoleChanged);
    }
    if is_at_limit(rows, row.key, entries_per_address(kind)) {
        return Err(Full::Swarm);
    }
    quota.take(row.key.address.unpack())?;
    rows.insert(row);
    Ok(Stored::New)
}

fn is_at_limit<A: Packed>(rows: &Rows<A>, key: Key<A>, most: usize) -> bool {
    let address = key.address.unpack();
    if rows.len() < most || Scope::of(address.ip()).is_local() {
        return false;
    }
    let host = address.block(Level::Host);
    let [own, other] = [key, other_role(key)].map(|key| rows.slots_of(key.site, host));
    own.len() + other.len() >= most && rows.within(own).chain(rows.within(other)).count() >= most
}

/// Returns the role that the peer had, if it was here.
fn remove<A: Packed>(rows: &mut Rows<A>, key: Key<A>, quota: &Quota) -> Option<Role> {
    let removed = [key, other_role(key)].into_iter().find(|key| rows.remove(*key))?;
    quota.release(key.address.unpack());
    Some(removed.site.role())
}

fn list<A: Packed, B: Packed>(
    own_family: &Rows<A>,
    other_family: Option<&Rows<B>>,
    caller: Key<A>,
    wish: Wish<'_>,
    rng: &mut impl Rng,
    listed: &mut Vec<Member>,
) {
    let Some(other_family) = other_family.filter(|rows| rows.len() > 0) else {
        return select(own_family, caller, wish, rng, listed);
    };
    let needs_seed = wish.needs_seed && !own_family.has_seed() && other_family.has_seed();
    let count = wish.count.saturating_sub(usize::from(needs_seed));
    select(own_family, caller, Wish { count, ..wish }, rng, listed);
    let stranger = Key { site: caller.site, address: B::pack(Address(0)), tag: 0 };
    let rest = Wish { count: wish.count - listed.len(), needs_seed, ..wish };
    select(other_family, stranger, rest, rng, listed);
}
