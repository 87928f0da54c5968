//! Chooses a caller's neighbours: the nearest tiers first, then a few peers from afar.

use std::{
    cmp::Reverse,
    net::{IpAddr, SocketAddr},
    ops::Range,
    sync::Arc,
};

use nearpeer_client::{
    Metric,
    wire::api::{DEFAULT_COUNT, Family, Rank, remote_share},
};
use nearpeer_rir::{Am, Location, Region, Scope};
use rand::Rng;
use smallvec::SmallVec;

use super::{
    Details,
    address::{Address, Level},
    details::DetailsTable,
    draw::{Caps, Draw, OwnEntries, Tier},
    lists::Entry,
    places::{Outward, Ring},
    pool::{Group, Pool},
};
use crate::clock::UnixTime;

/// Who asks, and for what.
#[derive(Clone, Copy, Debug)]
pub struct Query {
    pub caller: IpAddr,
    /// The caller's listening port, where known.
    pub port: Option<u16>,
    pub count: usize,
    /// How many of `count` are random far peers.
    pub remote: usize,
    pub rank: Rank,
    pub family: Family,
    pub one_per_subnet: bool,
}

impl Query {
    /// What a caller gets that asks for nothing in particular.
    pub fn new(caller: IpAddr) -> Self {
        Self {
            caller: caller.to_canonical(),
            port: None,
            count: DEFAULT_COUNT,
            remote: remote_share(DEFAULT_COUNT),
            rank: Rank::Geo,
            family: Family::of(caller),
            one_per_subnet: false,
        }
    }

    /// The same, of a cache that does not look at who asks.
    pub fn at_random(self) -> Self {
        Self { rank: Rank::Random, remote: 0, ..self }
    }

    /// Asks for `count` peers, with the usual share of remote ones.
    pub fn count(self, count: usize) -> Self {
        Self { count, remote: remote_share(count), ..self }
    }
}

/// A peer in an answer.
#[derive(Clone, Debug)]
pub struct Neighbour {
    pub addr: SocketAddr,
    pub metric: Metric,
    pub seen: UnixTime,
    pub location: Location,
    pub am: Am,
    pub distance_km: Option<u32>,
    pub remote: bool,
    pub details: Option<Arc<Details>>,
}

/// An answer, and where the caller was found to be.
#[derive(Clone, Debug)]
pub struct Selection {
    pub location: Location,
    pub neighbours: Vec<Neighbour>,
}

/// Under `geo`, how far away a peer with no known place counts as, for each AM from the top.
pub(super) const ASSUMED_KM: [(i8, u32); 5] =
    [(3, 0), (2, 0), (1, 1000), (0, 2500), (-1, u32::MAX)];

impl Neighbour {
    /// Less is nearer.
    pub(super) fn nearness(&self, rank: Rank) -> (u32, Reverse<Am>) {
        let assumed = || ASSUMED_KM[(3 - self.am.get()) as usize].1;
        let km = if rank == Rank::Geo { self.distance_km.unwrap_or_else(assumed) } else { 0 };
        (km, Reverse(self.am))
    }
}

/// A group's slots, cut where the caller's prefixes begin and end.
struct Nested<'a> {
    group: &'a Group,
    same_region: bool,
    /// The whole group, then the caller's wide, provider and subnet prefixes, each inside the last.
    ranges: [Range<usize>; 4],
}

impl<'a> Nested<'a> {
    fn new(group: &'a Group, caller: Address, region: Region) -> Self {
        let mut ranges = [group.peers.slots(), 0..0, 0..0, 0..0];
        for (inner, level) in [(1, Level::Wide), (2, Level::Provider), (3, Level::Subnet)] {
            let outer = ranges[inner - 1].clone();
            let found =
                if outer.is_empty() { 0..0 } else { group.peers.slots_of(caller.block(level)) };
            ranges[inner] = if found.is_empty() { outer.start..outer.start } else { found };
        }
        Self { group, same_region: group.region == region && region != Region::Unknown, ranges }
    }

    /// Adds the peers whose AM to the caller is `am`.
    fn add_to(&self, tier: &mut Tier<'a>, am: i8) {
        let [all, wide, provider, subnet] = &self.ranges;
        let (outer, inner) = match (am, self.same_region) {
            (3, _) => return tier.add(&self.group.peers, subnet.clone()),
            (2, _) => (provider, subnet),
            (1, true) => (wide, provider),
            (0, true) => (all, wide),
            (-1, false) => (all, provider),
            _ => return,
        };
        if outer.len() == inner.len() {
            return;
        }
        tier.add(&self.group.peers, outer.start..inner.start);
        tier.add(&self.group.peers, inner.end..outer.end);
    }
}

type Nests<'a> = SmallVec<[Nested<'a>; 4]>;

struct Selector<'a, 'r, R> {
    pools: &'a [&'a Pool],
    location: Location,
    rank: Rank,
    draw: Draw<'r, R>,
}

impl<'a, R: Rng> Selector<'a, '_, R> {
    fn regions(&self) -> impl Iterator<Item = &'a Group> + use<'a, R> {
        self.pools.iter().flat_map(|pool| &pool.regions)
    }

    fn nest(&self, groups: impl IntoIterator<Item = &'a Group>) -> Nests<'a> {
        let occupied = groups.into_iter().filter(|group| group.peers.len() > 0);
        occupied.map(|group| Nested::new(group, self.draw.caller, self.location.region)).collect()
    }

    /// Draws from the groups that `groups_at` names for each AM, highest AM first.
    fn take_by_am<'n, I>(&mut self, groups_at: impl Fn(i8, u32) -> I)
    where
        'a: 'n,
        I: Iterator<Item = &'n Nested<'a>>,
    {
        for (am, assumed_km) in ASSUMED_KM {
            if self.draw.is_done() {
                return;
            }
            let mut tier = Tier::default();
            groups_at(am, assumed_km).for_each(|nested| nested.add_to(&mut tier, am));
            self.draw.take_from(&mut tier);
        }
    }

    fn take_at_random(&mut self, groups: impl Iterator<Item = &'a Group>) {
        let mut tier = Tier::default();
        groups.for_each(|group| tier.add(&group.peers, group.peers.slots()));
        self.draw.take_from(&mut tier);
    }

    fn take_near(&mut self) {
        match (self.rank, self.location.cell) {
            (Rank::Geo, Some(home)) => {
                let places = self.pools.iter().map(|pool| &pool.places);
                self.take_outward(Outward::new(self.location, home, places));
            }
            (Rank::Random, _) => self.take_at_random(self.regions()),
            _ => {
                let regions = self.nest(self.regions());
                self.take_by_am(|_, _| regions.iter());
            }
        }
    }

    /// Merges the rings of placed peers with the distances assumed for unplaced ones.
    fn take_outward(&mut self, rings: Outward<'a>) {
        let unplaced = self.nest(self.pools.iter().flat_map(|pool| &pool.places.unplaced));
        let mut assumed = ASSUMED_KM.map(|(_, km)| km).into_iter().skip(1).peekable();
        let mut rings = rings.peekable();
        while !self.draw.is_done() {
            let ring_km = rings.peek().map(|(km, _)| *km);
            let Some(km) = ring_km.into_iter().chain(assumed.peek().copied()).min() else { return };
            assumed.next_if_eq(&km);
            let ring = rings.next_if(|ring| ring.0 == km).map_or_else(Ring::new, |ring| ring.1);
            let placed = self.nest(ring);
            self.take_by_am(|_, assumed_km| {
                placed.iter().chain(if assumed_km == km { &unplaced[..] } else { &[] })
            });
        }
    }

    fn take_remote(&mut self) {
        let home = self.location.region;
        self.take_at_random(self.regions().filter(|group| group.region != home));
        if !self.draw.is_done() {
            self.take_at_random(self.regions().filter(|group| group.region == home));
        }
    }
}

pub(super) fn select(
    pools: &[&Pool],
    details: &DetailsTable,
    query: &Query,
    location: Location,
    rng: &mut impl Rng,
) -> Vec<Neighbour> {
    // Many peers may share a private address, as on one test machine.
    let own_entries = if Scope::of(query.caller).is_local() {
        query.port.map_or(OwnEntries::None, OwnEntries::Port)
    } else {
        OwnEntries::All
    };
    let count = query.count.min(pools.iter().map(|pool| pool.len()).sum());
    let rank = match (query.rank, location.cell) {
        (Rank::Geo, None) => Rank::Am,
        (rank, _) => rank,
    };
    let draw = Draw {
        picked: Vec::with_capacity(count),
        caps: Caps::STAGES[0],
        goal: 0,
        caller: query.caller.into(),
        own_entries,
        top_metric: pools.iter().map(|pool| pool.top_metric).max().unwrap_or(Metric::ZERO),
        rng,
    };
    let mut selector = Selector { pools, location, rank, draw };
    // Neighbours come in runs from one place.
    let mut last_distance = (None, None);
    let mut describe = |entry: &Entry, remote| {
        if last_distance.0 != Some(entry.location) {
            last_distance = (Some(entry.location), location.distance_km(&entry.location));
        }
        let addr = SocketAddr::from(entry.endpoint);
        Neighbour {
            addr,
            metric: entry.metric,
            seen: entry.seen,
            location: entry.location,
            am: Am::between(query.caller, location.region, addr.ip(), entry.location.region),
            distance_km: last_distance.1,
            remote,
            details: details.get(entry.details).cloned(),
        }
    };

    let mut neighbours = Vec::with_capacity(count);
    let wanted_remote = query.remote.min(query.count);
    let mut missing = [(false, query.count - wanted_remote), (true, wanted_remote)];
    for &caps in if query.one_per_subnet { &Caps::ONE_PER_SUBNET[..] } else { &Caps::STAGES } {
        for (remote, missing) in &mut missing {
            let before = neighbours.len();
            selector.draw.caps = caps;
            selector.draw.goal = count.min(before + *missing);
            match (selector.draw.is_done(), *remote) {
                (true, _) => continue,
                (false, true) => selector.take_remote(),
                (false, false) => selector.take_near(),
            }
            neighbours.extend(selector.draw.picked[before..].iter().map(|e| describe(e, *remote)));
            *missing -= neighbours.len() - before;
        }
    }
    if rank == Rank::Random {
        neighbours.sort_by_key(|peer| peer.remote);
    } else {
        neighbours.sort_by_key(|peer| (peer.remote, peer.nearness(rank), Reverse(peer.metric)));
    }
    neighbours
}
