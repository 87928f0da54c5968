//! `rank=latency`: draws further near peers in place of slow ones, and keeps those with the least
//! expected round-trip time (RTT).

use nearpeer_rir::Am;
use nearpeer_wire::api::assumed_km;
use rand::Rng;
use smallvec::SmallVec;

use super::{
    Selector, Standing,
    latency::{KM_PER_MS, Learnt, predicted_ms},
};
use crate::directory::index::{
    group::Candidate,
    penalties::{Lookup, Penalties},
};

/// The near peers that compete for the usual answer to a report.
const POOL: usize = 32;
/// Any other answer draws at most this many more than it lists, or a quarter more if it is long.
/// That drops the slowest, which do most of the harm.
const SPARE: usize = 5;

/// The near peers that are drawn for a report's answer of `wanted`. No answer draws more.
pub fn pool_size(wanted: usize) -> usize {
    (wanted + wanted / 2).max(POOL)
}

/// An RTT in the unit of [`Standing::cost`].
fn cost(rtt_ms: f32) -> u32 {
    (rtt_ms * KM_PER_MS) as u32
}

/// The cost of an unmeasured peer in the caller's own place.
pub fn base_cost(learnt: &Learnt<'_>) -> u32 {
    cost(predicted_ms(0) + learnt.offset_ms)
}

/// How far the penalties of the near picks have been looked up.
pub struct Judging<'a> {
    penalties: &'a Penalties,
    wanted: usize,
    judged: usize,
    slow: usize,
}

impl<'a, R: Rng> Selector<'a, '_, R> {
    /// Picks the near peers with the least expected RTT. There are no picks yet.
    pub(super) fn take_quickest(
        &mut self,
        learnt: &Learnt<'a>,
        measured: impl Iterator<Item = (Candidate<'a>, f32)>,
    ) {
        let wanted = self.sampler.goal;
        let has_measured = !learnt.measured.is_empty();
        if has_measured {
            self.sampler.goal = pool_size(wanted);
        }
        self.judging =
            learnt.penalties.map(|penalties| Judging { penalties, wanted, judged: 0, slow: 0 });
        self.take_near();
        self.judge_picks();
        let has_slow = self.judging.take().is_some_and(|judging| judging.slow > 0);
        if has_measured {
            for (standing, peer) in self.standings.iter_mut().zip(self.sampler.picks.list()) {
                if let Some(rtt_ms) = learnt.measured_ms(peer.endpoint().into()) {
                    standing.cost = cost(rtt_ms);
                }
            }
            self.keep_cheapest(wanted, measured);
        } else if has_slow {
            self.drop_dearest(wanted);
        }
    }

    /// Adds their penalties to the latest picks, and raises the goal to make up for slow ones.
    /// Peers further out cannot beat a pick with no penalty, so they need not be drawn.
    pub(super) fn judge_picks(&mut self) {
        let Some(Judging { penalties, wanted, judged, slow }) = &mut self.judging else { return };
        let latest = &self.sampler.picks.list()[*judged..];
        let lookups: SmallVec<[Lookup; POOL]> =
            latest.iter().map(|peer| penalties.lookup(peer.endpoint())).collect();
        penalties.preload(&lookups);
        for (standing, lookup) in self.standings[*judged..].iter_mut().zip(&lookups) {
            let penalty_ms = penalties.slowness_ms(*lookup);
            if penalty_ms > 0 {
                standing.cost += cost(penalty_ms.into());
                *slow += 1;
            }
        }
        *judged += lookups.len();
        // Each round waits for memory, so draw enough that one more is likely the last.
        let missing = wanted.saturating_sub(*judged - *slow);
        let goal = (*judged + 2 * missing).min(*wanted + SPARE.max(*wanted / 4));
        self.sampler.goal = self.sampler.goal.max(goal);
    }

    /// Drops all picks but the best `wanted`. Among equals the latest go, which have the lowest AM.
    fn drop_dearest(&mut self, wanted: usize) {
        while self.standings.len() > wanted {
            let costs = self.standings.iter().map(|standing| standing.cost).zip(0..);
            let Some((_, dearest)) = costs.max() else { return };
            self.standings.remove(dearest);
            self.sampler.picks.remove(dearest);
        }
    }

    /// Replaces the picks by the best `wanted` among them and `measured`, within the caps.
    fn keep_cheapest(
        &mut self,
        wanted: usize,
        measured: impl Iterator<Item = (Candidate<'a>, f32)>,
    ) {
        let mut pool = self.sampler.picks.take();
        let mut standings = std::mem::take(&mut self.standings);
        for (candidate, rtt_ms) in measured {
            let (am, km) = self.nearness_of(candidate);
            pool.push(candidate);
            standings.push(Standing { remote: false, km, am, cost: cost(rtt_ms) });
        }
        // Equals stay in the order in which they were drawn, which is by AM and then at random.
        let key = |(standing, index): (&Standing, u8)| {
            standing.cost.min(Standing::MAX_COST) << u8::BITS | u32::from(index)
        };
        let mut order: SmallVec<[u32; POOL]> = standings.iter().zip(0..=u8::MAX).map(key).collect();
        order.sort_unstable();
        self.standings.reserve(standings.capacity());
        for index in order.into_iter().map(|key| usize::from(key as u8)) {
            if self.standings.len() == wanted {
                return;
            }
            if self.sampler.picks.add(pool[index]).is_ok() {
                self.standings.push(standings[index]);
            }
        }
    }

    /// A peer's AM to the caller, and its true or assumed distance.
    pub(super) fn nearness_of(&self, peer: Candidate<'_>) -> (Am, u32) {
        let (entry, here) = (peer.entry(), self.location);
        let there = entry.location;
        let am = Am::between(self.caller, here.region, entry.endpoint.address.ip(), there.region);
        (am, here.distance_km(&there).unwrap_or(assumed_km(am)))
    }
}
