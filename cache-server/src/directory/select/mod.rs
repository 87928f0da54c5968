//! Chooses a caller's neighbours: the nearest tiers first, then a few peers from afar.

pub mod latency;
pub mod picks;
pub mod query;
mod rerank;
mod sampler;
mod tier;

use std::{
    net::{IpAddr, SocketAddr},
    ops::Range,
};

use nearpeer_rir::{Am, Location, Locator, Region, Scope};
use nearpeer_wire::{
    Metric,
    api::{MAX_COUNT, Rank, assumed_km},
};
use rand::Rng;

use self::{
    latency::Learnt,
    picks::{Caps, OwnEntries, Picks},
    query::{Neighbour, Query},
    rerank::Judging,
    sampler::Sampler,
    tier::Tier,
};
use super::index::{
    PeerIndex,
    address::Address,
    details::DetailsTable,
    group::{Candidate, Group},
    places::Outward,
};
use super::limits::Limits;

fn highest_am_first() -> impl Iterator<Item = Am> {
    (-1..=3).rev().filter_map(Am::new)
}

/// A group's slots, cut where the caller's prefixes begin and end. Each part has one AM.
struct SplitGroup<'a> {
    group: &'a Group,
    same_region: bool,
    /// The whole group, then the caller's wide, provider and subnet prefixes, each inside the last.
    ranges: [Range<usize>; 4],
}

impl<'a> SplitGroup<'a> {
    fn new(group: &'a Group, caller: Address, region: Region) -> Self {
        let [wide, provider, subnet] = group.slots_around(caller);
        let same_region = group.shared.region == region && region != Region::Unknown;
        Self { group, same_region, ranges: [group.slots(), wide, provider, subnet] }
    }

    /// Adds the peers whose AM to the caller is `am`.
    fn add_to(&self, tier: &mut Tier<'a>, am: Am) {
        let [all, wide, provider, subnet] = &self.ranges;
        let (outer, inner) = match (am.get(), self.same_region) {
            (3, _) => return tier.add(self.group, subnet.clone()),
            (2, _) => (provider, subnet),
            (1, true) => (wide, provider),
            (0, true) => (all, wide),
            (-1, false) => (all, provider),
            _ => return,
        };
        if inner.is_empty() {
            return tier.add(self.group, outer.clone());
        }
        tier.add(self.group, outer.start..inner.start);
        tier.add(self.group, inner.end..outer.end);
    }
}

/// Where a picked peer stands in the answer.
#[derive(Clone, Copy)]
struct Standing {
    remote: bool,
    /// The distance that counts: true or assumed under `geo`, and else 0.
    km: u32,
    am: Am,
    /// What it is ranked by: `km`, or the expected round trip as the distance that takes as long.
    cost: u32,
}

impl Standing {
    const MAX_COST: u32 = (1 << 24) - 1;
}

struct Selector<'a, 'r, R> {
    indexes: &'a [&'a PeerIndex],
    caller: IpAddr,
    location: Location,
    rank: Rank,
    sampler: Sampler<'a, 'r, R>,
    tier: Tier<'a>,
    /// One for each pick.
    standings: Vec<Standing>,
    /// Added to the cost of every near peer that the caller has not measured.
    base_cost: u32,
    judging: Option<Judging<'a>>,
}

impl<'a, R: Rng> Selector<'a, '_, R> {
    fn regions(&self) -> impl Iterator<Item = &'a Group> + use<'a, R> {
        self.indexes.iter().flat_map(|index| &index.regions)
    }

    fn split(&self, groups: impl Iterator<Item = &'a Group>, into: &mut Vec<SplitGroup<'a>>) {
        for group in groups.filter(|group| group.len() > 0) {
            into.push(SplitGroup::new(group, self.caller.into(), self.location.region));
        }
    }

    /// Draws from groups that are `km` away, highest AM first. Peers with no known place join
    /// in at the distance that is assumed for their AM.
    fn take_by_am(&mut self, km: u32, groups: &[SplitGroup<'a>], unplaced: &[SplitGroup<'a>]) {
        for am in highest_am_first() {
            if self.sampler.is_done() {
                return;
            }
            self.tier.clear();
            for group in groups {
                group.add_to(&mut self.tier, am);
            }
            if assumed_km(am) == km {
                for group in unplaced {
                    group.add_to(&mut self.tier, am);
                }
            }
            while self.tier.slots() > 0 && !self.sampler.is_done() {
                self.sampler.take_from(&mut self.tier);
                let standing = Standing { remote: false, km, am, cost: self.base_cost + km };
                self.standings.resize(self.sampler.picks.list().len(), standing);
                if !self.sampler.is_done() {
                    break;
                }
                self.judge_picks();
            }
        }
    }

    fn take_at_random(&mut self, remote: bool, is_wanted: impl Fn(Region) -> bool) {
        self.tier.clear();
        for group in self.regions().filter(|group| is_wanted(group.shared.region)) {
            self.tier.add(group, group.slots());
        }
        self.sampler.take_from(&mut self.tier);
        for pick in &self.sampler.picks.list()[self.standings.len()..] {
            let (am, km) = self.nearness_of(*pick);
            let km = if self.rank == Rank::Geo { km } else { 0 };
            self.standings.push(Standing { remote, km, am, cost: km });
        }
    }

    fn take_near(&mut self) {
        match (self.rank, self.location.cell) {
            (Rank::Geo, Some(home)) => {
                let places = self.indexes.iter().map(|index| &index.places);
                self.take_outward(Outward::new(self.location, home, places));
            }
            (Rank::Random, _) => self.take_at_random(false, |_| true),
            _ => {
                let mut regions = Vec::new();
                self.split(self.regions(), &mut regions);
                self.take_by_am(0, &regions, &[]);
            }
        }
    }

    /// Merges the distances of the sites with those assumed for unplaced peers.
    fn take_outward(&mut self, mut sites: Outward<'a>) {
        let indexes = self.indexes;
        let has_unplaced_nearby =
            |index: &&PeerIndex| index.places.has_unplaced_in_provider_of(self.caller.into());
        let mut assumed =
            if indexes.iter().any(has_unplaced_nearby) { Some(0) } else { next_assumed_km(0) };
        let (mut placed, mut unplaced) = (Vec::with_capacity(4), Vec::new());
        while !self.sampler.is_done() {
            let Some(km) = sites.next_km().into_iter().chain(assumed).min() else { return };
            if assumed == Some(km) {
                assumed = next_assumed_km(km);
                if unplaced.is_empty() {
                    self.split(
                        indexes.iter().flat_map(|index| &index.places.unplaced),
                        &mut unplaced,
                    );
                }
            }
            placed.clear();
            self.split(std::iter::from_fn(|| sites.take_at(km)), &mut placed);
            self.take_by_am(km, &placed, &unplaced);
        }
    }

    fn take_remote(&mut self) {
        let home = self.location.region;
        self.take_at_random(true, |region| region != home);
        if !self.sampler.is_done() {
            self.take_at_random(true, |region| region == home);
        }
    }

    /// One sorted key for each pick: near before remote, then by cost, by AM, by metric and as
    /// drawn. The lowest byte of a key is the position of its pick.
    fn order(&self) -> Vec<u64> {
        let key = |((pick, standing), index): ((&Candidate, &Standing), u64)| {
            let cost = u64::from(standing.cost.min(Standing::MAX_COST));
            let nearness = cost << 24
                | ((3 - standing.am.get()) as u64) << 16
                | u64::from(!pick.metric.steps());
            let nearness = if self.rank == Rank::Random { 0 } else { nearness };
            u64::from(standing.remote) << 56 | nearness << 8 | index
        };
        let picks = self.sampler.picks.list().iter().zip(&self.standings);
        // Sorting numbers is several times quicker than sorting neighbours.
        let mut keys: Vec<_> = picks.zip(0..self.standings.len() as u64).map(key).collect();
        keys.sort_unstable();
        keys
    }

    fn neighbours<'d>(&self, details: &'d DetailsTable) -> Vec<Neighbour<'d>> {
        let neighbour = |key: &u64| {
            let index = usize::from(*key as u8);
            let (entry, standing) =
                (self.sampler.picks.list()[index].entry(), self.standings[index]);
            Neighbour {
                addr: entry.endpoint.into(),
                metric: entry.metric,
                seen: entry.seen,
                location: entry.location,
                am: standing.am,
                distance_km: match self.rank {
                    Rank::Geo => entry.location.cell.map(|_| standing.km),
                    _ => self.location.distance_km(&entry.location),
                },
                remote: standing.remote,
                details: details.get(entry.details).map(|details| &**details),
            }
        };
        self.order().iter().map(neighbour).collect()
    }
}

fn next_assumed_km(after: u32) -> Option<u32> {
    highest_am_first().map(assumed_km).find(|km| *km > after)
}

/// What an answer is drawn from.
pub struct Source<'a, 'd> {
    pub indexes: &'a [&'a PeerIndex],
    pub details: &'d DetailsTable,
    pub limits: &'a Limits,
    pub locator: &'a Locator,
}

impl<'a> Source<'a, '_> {
    fn find(&self, addr: SocketAddr) -> Option<Candidate<'a>> {
        let region = self.locator.region(addr.ip()) as usize;
        let mut groups = self.indexes.iter().map(|index| &index.regions[region]);
        groups.find_map(|group| group.find_candidate(addr.into()))
    }
}

pub fn select<'d>(
    source: &Source<'_, 'd>,
    query: &Query,
    location: Location,
    learnt: &Learnt<'_>,
    rng: &mut impl Rng,
) -> Vec<Neighbour<'d>> {
    let Source { indexes, details, limits, .. } = *source;
    // Many peers may share a private address, as on one test machine.
    let own_entries = if Scope::of(query.caller).is_local() {
        query.port.map_or(OwnEntries::None, |port| OwnEntries::One(port.into()))
    } else {
        OwnEntries::All
    };
    let count = query.count.min(MAX_COUNT).min(indexes.iter().map(|index| index.len()).sum());
    let top_metric = indexes.iter().map(|index| index.top_metric).max().unwrap_or(Metric::ZERO);
    let rank = match query.rank {
        Rank::Latency | Rank::Geo if location.cell.is_none() => Rank::Am,
        Rank::Latency => Rank::Geo,
        rank => rank,
    };
    let wanted_remote = query.remote.min(query.count);
    let wanted_near = query.count - wanted_remote;
    let mut reranks = query.rank == Rank::Latency && rank == Rank::Geo && !learnt.is_empty();
    let pool = if reranks { rerank::pool_size(wanted_near.min(count)) } else { 0 };
    let picks = Picks::new(count.max(pool), query.caller.into(), own_entries);
    let mut selector = Selector {
        indexes,
        caller: query.caller,
        location,
        rank,
        sampler: Sampler::new(picks, top_metric, rng),
        tier: Tier::new(),
        standings: Vec::with_capacity(count.max(pool)),
        base_cost: if reranks { rerank::base_cost(learnt) } else { 0 },
        judging: None,
    };
    let mut missing = [(false, wanted_near), (true, wanted_remote)];
    // A looser stage draws only what the stricter ones left missing.
    for caps in Caps::stages(limits, query.one_per_subnet) {
        for (remote, missing) in &mut missing {
            let before = selector.standings.len();
            selector.sampler.picks.caps = caps;
            selector.sampler.goal = count.min(before + *missing);
            if selector.sampler.is_done() {
                continue;
            }
            if *remote {
                selector.take_remote();
            } else if std::mem::take(&mut reranks) {
                let measured = learnt.measured.iter();
                let measured = measured.filter_map(|(addr, ms)| Some((source.find(*addr)?, *ms)));
                selector.take_quickest(learnt, measured);
            } else {
                selector.take_near();
            }
            *missing -= selector.standings.len() - before;
        }
    }
    selector.neighbours(details)
}
