//! Chooses whom to list from the rows of one swarm and address family.
//!
//! In this order: peers behind the caller's own address, up to half the answer; the caller's own
//! site, by Adjacency Measurement; the nearest other sites; a seed, if none was picked; far peers.
//! The caps on prefixes are the directory's.

use std::{array, ops::Range};

use nearpeer_wire::api::remote_share;
use rand::{Rng, RngExt};

use super::{
    announce::{Member, Role},
    rows::{Key, Rows},
    runs::{Runs, end_of_run},
    site::{Ruler, Site},
};
use crate::directory::{
    Limits,
    address::{Block, Level, Packed},
    picks::{Caps, Obstacle, OwnEntries, Picks},
};

/// Steps of this fraction of a range, the golden ratio in 32 bits, spread evenly and rarely repeat.
const GOLDEN_STEP: u32 = 0x9e37_79b9;
/// A draw looks at this many slots for each missing peer, and a few more, before it gives up.
const TRIES_PER_PEER: usize = 3;
const EXTRA_TRIES: usize = 8;
/// Rows that are read before any is judged, so that their cache misses overlap.
const LOADED_TOGETHER: usize = 8;
/// A peer this far away is unlikely to share the caller's near peers.
const DISTANT_KM: u32 = 2000;

/// What a caller is to be given from one family's rows.
#[derive(Clone, Copy)]
pub struct Wish<'a> {
    pub count: usize,
    /// A BitTorrent seed has no use for other seeds.
    pub takes_seeds: bool,
    pub needs_seed: bool,
    pub skip: &'a [u32],
    /// Where the caller really is, if not at the site under which it is listed.
    pub moved_to: Option<Site>,
    pub limits: &'a Limits,
}

/// Appends the caller's neighbours to `listed`. For rows of the other address family, `caller` has
/// its site and an address that no peer has.
pub fn select<A: Packed>(
    rows: &Rows<A>,
    caller: Key<A>,
    wish: Wish<'_>,
    rng: &mut impl Rng,
    listed: &mut Vec<Member>,
) {
    if wish.count == 0 {
        return;
    }
    if wish.takes_seeds && rows.end() <= wish.count {
        return list_all(rows, 0..rows.end(), caller, wish.skip, listed);
    }
    let [as_leecher, as_seed] = in_each_role(caller.site);
    let [first_seed, own_starts @ ..] = rows.starts_of([Site::LOWEST_SEED, as_leecher, as_seed]);
    let end = if wish.takes_seeds { rows.end() } else { first_seed };
    if end <= wish.count {
        return list_all(rows, 0..end, caller, wish.skip, listed);
    }
    let roles = [0..first_seed, first_seed..end];
    let picks = Picks::new(wish.count, caller.address.unpack(), OwnEntries::One(caller.tag));
    let mut selector = Selector { rows, roles, caller, wish, picks, rng };
    selector.fill(own_starts);
    listed.extend(selector.picks.list().iter().map(Key::member));
}

fn in_each_role(site: Site) -> [Site; 2] {
    [Role::Leecher, Role::Seed].map(|role| site.with_role(role))
}

/// Most swarms are smaller than the answer, and leave nothing to choose.
fn list_all<A: Packed>(
    rows: &Rows<A>,
    slots: Range<usize>,
    caller: Key<A>,
    skip: &[u32],
    listed: &mut Vec<Member>,
) {
    let host = caller.address.unpack().block(Level::Host);
    let mut mates_end = listed.len();
    for key in rows.within(slots).map(|row| row.key).filter(|key| !skip.contains(&key.tag)) {
        if !host.contains(key.address.unpack()) {
            listed.push(key.member());
        } else if (key.address, key.tag) != (caller.address, caller.tag) {
            listed.insert(mates_end, key.member());
            mates_end += 1;
        }
    }
}

struct Selector<'a, A: Packed, R> {
    rows: &'a Rows<A>,
    /// The slots of the leechers, and right after them those of the seeds that may be listed.
    roles: [Range<usize>; 2],
    caller: Key<A>,
    wish: Wish<'a>,
    picks: Picks<Key<A>>,
    rng: &'a mut R,
}

impl<A: Packed, R: Rng> Selector<'_, A, R> {
    /// `own_starts` are where the caller's site begins in each role.
    fn fill(&mut self, own_starts: [usize; 2]) {
        let count = self.wish.count;
        let mut own_runs = self.own_runs(own_starts);
        self.take_within(&own_runs, Level::Host, count / 2);
        if let Some(site) = self.wish.moved_to {
            self.caller.site = site;
            own_runs = self.own_runs(self.rows.starts_of(in_each_role(site)));
        }

        // A far seed takes the place of one far peer.
        let reserved = remote_share(count).max(usize::from(self.lacks_seed()));
        let mut stages = Caps::stages(self.wish.limits, false);
        let strict = stages.next().unwrap_or(Caps::NONE);
        (self.picks.caps, self.picks.own_entries) = (strict, OwnEntries::All);
        self.take_near(&own_runs, count - reserved);
        if self.lacks_seed() {
            self.take_seed(&own_runs[Role::Seed as usize]);
            (self.picks.caps, self.picks.own_entries) = (strict, OwnEntries::All);
        }
        self.take_far(&own_runs);

        // The limits give way only when no other peer was found.
        for caps in stages {
            self.picks.caps = caps;
            self.draw(self.everyone(), count);
        }
        self.picks.own_entries = OwnEntries::One(self.caller.tag);
        self.draw(self.everyone(), count);
        self.scan(self.everyone(), count);
    }

    fn everyone(&self) -> Range<usize> {
        0..self.roles[Role::Seed as usize].end
    }

    fn missing(&self, goal: usize) -> usize {
        goal.saturating_sub(self.picks.list().len())
    }

    fn lacks_seed(&self) -> bool {
        self.wish.needs_seed
            && !self.roles[Role::Seed as usize].is_empty()
            && self.picks.list().iter().all(|key| key.site.role() != Role::Seed)
    }

    /// What `find` gives for the caller's key in each role that may be listed.
    fn for_each_role(&self, find: impl Fn(&Rows<A>, Key<A>) -> Range<usize>) -> [Range<usize>; 2] {
        [Role::Leecher, Role::Seed].map(|role| match &self.roles[role as usize] {
            none if none.is_empty() => none.clone(),
            _ => find(self.rows, self.caller.with_role(role)),
        })
    }

    /// The slots of the caller's site in each role, or where they would be.
    fn own_runs(&self, starts: [usize; 2]) -> [Range<usize>; 2] {
        self.for_each_role(|rows, key| {
            let start = starts[key.site.role() as usize];
            start..end_of_run(rows, key.site, start)
        })
    }

    /// Draws from the peers of the caller's site that share its prefix of `level`.
    fn take_within(&mut self, own_runs: &[Range<usize>; 2], level: Level, goal: usize) {
        let block = self.caller.address.unpack().block(level);
        let slots = self.for_each_role(|rows, key| match &own_runs[key.site.role() as usize] {
            none if none.is_empty() => none.clone(),
            _ => rows.slots_of(key.site, block),
        });
        self.draw_from_both(&slots, goal, Some(block));
    }

    fn take_near(&mut self, own_runs: &[Range<usize>; 2], goal: usize) {
        if own_runs.iter().map(Range::len).sum::<usize>() > self.missing(goal) {
            self.take_within(own_runs, Level::Subnet, goal);
            self.take_within(own_runs, Level::Provider, goal);
        }
        self.draw_from_both(own_runs, goal, None);
        if self.missing(goal) > 0 {
            self.take_around(self.roles.clone().iter().zip(own_runs), goal);
        }
        // For a caller with no known place, and where the near peers were at their caps.
        self.draw(self.everyone(), goal);
    }

    /// Draws from the sites nearest to the caller's, given each role's slots and own run.
    fn take_around<'r>(
        &mut self,
        roles: impl Iterator<Item = (&'r Range<usize>, &'r Range<usize>)> + Clone,
        goal: usize,
    ) {
        let Some(ruler) = Ruler::new(self.caller.site) else { return };
        let mut runs = Runs::default();
        let all_slots = roles.clone().map(|(role, _)| role.len()).sum::<usize>().max(1);
        for (role, own) in roles {
            // Each role looks for its share of the peers, and so about equally far.
            let share = (self.missing(goal) * role.len()).div_ceil(all_slots);
            runs.add_around(self.rows, role, own, &ruler, share);
        }
        for run in runs.nearest_first() {
            if self.missing(goal) == 0 {
                return;
            }
            self.draw(run, goal);
        }
    }

    /// The nearest seed, whatever the caps say.
    fn take_seed(&mut self, own_run: &Range<usize>) {
        (self.picks.caps, self.picks.own_entries) = (Caps::NONE, OwnEntries::One(self.caller.tag));
        let (seeds, goal) = (self.roles[Role::Seed as usize].clone(), self.picks.list().len() + 1);
        self.draw(own_run.clone(), goal);
        self.take_around([(&seeds, own_run)].into_iter(), goal);
        self.draw(seeds.clone(), goal);
        self.scan(seeds, goal);
    }

    /// Half from a long way off, and half from any other site. So a swarm hangs together between
    /// continents, and also between the countries or offices of one.
    fn take_far(&mut self, own_runs: &[Range<usize>; 2]) {
        let count = self.wish.count;
        let distant_goal = count - self.missing(count) / 2;
        self.take_distant(distant_goal);
        if self.missing(distant_goal) > 0 {
            self.take_from_other_bands(distant_goal);
        }
        self.draw_outside(own_runs, count);
        self.draw(self.everyone(), count);
    }

    /// Tries random peers, which is quick wherever distant ones are common.
    fn take_distant(&mut self, goal: usize) {
        let Some(ruler) = Ruler::new(self.caller.site) else { return };
        for _ in 0..(TRIES_PER_PEER * self.missing(goal)).div_ceil(LOADED_TOGETHER) {
            let drawn: [_; LOADED_TOGETHER] = array::from_fn(|_| {
                let slot = self.rng.random_range(self.everyone());
                self.rows.at(slot).map(|row| (slot, row.key.site))
            });
            for (slot, site) in drawn.into_iter().flatten() {
                if ruler.km_to(site).is_some_and(|km| km >= DISTANT_KM)
                    && self.offer(slot).is_ok()
                    && self.missing(goal) == 0
                {
                    return;
                }
            }
        }
    }

    /// Finds distant peers however few they are.
    fn take_from_other_bands(&mut self, goal: usize) {
        let band = self.caller.site.band();
        let own_bands = self.for_each_role(|rows, caller| {
            let place = |key: &Key<A>| (key.site.role() == Role::Seed, key.site.band());
            let own = (caller.site.role() == Role::Seed, band);
            rows.partition_point(|key| place(key) < own)
                ..rows.partition_point(|key| place(key) <= own)
        });
        self.draw_outside(&own_bands, goal);
    }

    /// Draws from everyone but the two `gaps`, which are in order.
    fn draw_outside(&mut self, [first, second]: &[Range<usize>; 2], goal: usize) {
        let length = self.everyone().end - first.len() - second.len();
        self.draw_by_offset(length, goal, None, |offset| {
            let slot = if offset < first.start { offset } else { offset + first.len() };
            if slot < second.start { slot } else { slot + second.len() }
        });
    }

    fn draw_from_both(
        &mut self,
        [first, second]: &[Range<usize>; 2],
        goal: usize,
        all_within: Option<Block>,
    ) {
        self.draw_by_offset(first.len() + second.len(), goal, all_within, |offset| {
            match offset.checked_sub(first.len()) {
                None => first.start + offset,
                Some(rest) => second.start + rest,
            }
        });
    }

    #[inline]
    fn draw(&mut self, slots: Range<usize>, goal: usize) {
        self.draw_by_offset(slots.len(), goal, None, |offset| slots.start + offset);
    }

    /// Picks at random from `length` slots until the answer has `goal` peers or the tries are used
    /// up. If all of them lie in one block, it also stops when that block is at its cap.
    #[inline]
    fn draw_by_offset(
        &mut self,
        length: usize,
        goal: usize,
        all_within: Option<Block>,
        slot_at: impl Fn(usize) -> usize,
    ) {
        let missing = self.missing(goal);
        if missing == 0 || length == 0 {
            return;
        }
        let tries = length.min(TRIES_PER_PEER * missing + EXTRA_TRIES);
        let mut fraction: u32 = if length > missing { self.rng.random() } else { 0 };
        let scale = |fraction: u32| ((u64::from(fraction) * length as u64) >> u32::BITS) as usize;
        if tries == length {
            // With a try for every slot, go round them all.
            let first = scale(fraction);
            for offset in (first..length).chain(0..first) {
                let offered = self.offer(slot_at(offset));
                if self.ends_draw(offered, goal, all_within) {
                    return;
                }
            }
            return;
        }
        for _ in 0..tries.div_ceil(LOADED_TOGETHER) {
            let (mut drawn, mut count) = ([self.caller; LOADED_TOGETHER], 0);
            for _ in 0..LOADED_TOGETHER {
                fraction = fraction.wrapping_add(GOLDEN_STEP);
                if let Some(row) = self.rows.at(slot_at(scale(fraction))) {
                    drawn[count] = row.key;
                    count += 1;
                }
            }
            for &key in &drawn[..count] {
                let offered = self.offer_key(key);
                if self.ends_draw(offered, goal, all_within) {
                    return;
                }
            }
        }
    }

    #[inline]
    fn ends_draw(
        &self,
        offered: Result<(), Obstacle>,
        goal: usize,
        all_within: Option<Block>,
    ) -> bool {
        match offered {
            Ok(()) => self.picks.list().len() == goal,
            Err(Obstacle::Block(full)) => all_within.is_some_and(|all| full.covers(all)),
            Err(Obstacle::Itself) => false,
        }
    }

    /// Takes peers in order. With no caps it passes only holes, picks and skipped peers.
    fn scan(&mut self, slots: Range<usize>, goal: usize) {
        for slot in slots {
            if self.missing(goal) == 0 {
                return;
            }
            let _ = self.offer(slot);
        }
    }

    #[inline(always)]
    fn offer(&mut self, slot: usize) -> Result<(), Obstacle> {
        let row = self.rows.at(slot).ok_or(Obstacle::Itself)?;
        self.offer_key(row.key)
    }

    #[inline(always)]
    fn offer_key(&mut self, key: Key<A>) -> Result<(), Obstacle> {
        if self.wish.skip.contains(&key.tag) { Err(Obstacle::Itself) } else { self.picks.add(key) }
    }
}
