//! The order in which caches are asked.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use nearpeer_wire::Peer;
use rand::{
    Rng,
    seq::{IteratorRandom, SliceRandom},
};

use super::Backoff;
use crate::routing::{RoutingMetric, without_measuring};

/// Learnt caches that one round asks before a configured one, however near they claim to be.
pub(super) const LEARNT_AHEAD: usize = 2;
/// Learnt caches that one round asks in all.
pub(super) const LEARNT_PER_ROUND: usize = 6;

/// The least time between two requests to a [`second`] cache.
pub const SECOND_CACHE_INTERVAL: Duration = Duration::from_secs(30 * 60);

/// What decides a cache's turn.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    /// The routing cost of reaching it, where known.
    pub cost: Option<u32>,
    /// Whether a reply named it, and not the application.
    pub learnt: bool,
    /// Whether it holds our entry, which settles a tie.
    pub holds_entry: bool,
    /// Its failures.
    pub backoff: Backoff,
}

/// The routing cost of reaching a cache from `own`. Caches are never measured.
pub fn cost(routing: &dyn RoutingMetric, own: IpAddr, cache: SocketAddr) -> Option<u32> {
    without_measuring(routing).cost(own, &Peer::new(cache))
}

/// The indices of the caches to ask: closest first, and equals at random.
///
/// A configured cache that is backing off comes last, and a learnt one not at all.
pub fn order(caches: &[Standing], now: Duration, rng: &mut impl Rng) -> Vec<usize> {
    let waiting = |at: usize| caches[at].backoff.is_waiting(now);
    let mut order: Vec<usize> =
        (0..caches.len()).filter(|&at| !(caches[at].learnt && waiting(at))).collect();
    order.shuffle(rng);
    order.sort_by_key(|&at| (caches[at].cost.unwrap_or(u32::MAX), !caches[at].holds_entry));

    let mut learnt = 0;
    let mut turns = Vec::new();
    for at in order {
        learnt += usize::from(caches[at].learnt);
        if !caches[at].learnt || learnt <= LEARNT_PER_ROUND {
            turns.push(((waiting(at), caches[at].learnt && learnt > LEARNT_AHEAD), at));
        }
    }
    turns.sort_by_key(|&(turn, _)| turn);
    turns.into_iter().map(|(_, at)| at).collect()
}

/// The closest cache that is not backing off, if it is strictly closer than the one that answered.
pub fn closer(caches: &[Standing], answered: usize, now: Duration) -> Option<usize> {
    let cost = |at: usize| caches[at].cost.unwrap_or(u32::MAX);
    let usable = (0..caches.len()).filter(|&at| !caches[at].backoff.is_waiting(now));
    usable.min_by_key(|&at| cost(at)).filter(|&at| cost(at) < cost(answered))
}

/// A random cache other than the one that answered, to ask for a remote link. A configured one
/// comes first, since anyone can have a cache named in an answer.
pub fn second(
    caches: &[Standing],
    answered: usize,
    now: Duration,
    rng: &mut impl Rng,
) -> Option<usize> {
    let others =
        (0..caches.len()).filter(|&at| at != answered && !caches[at].backoff.is_waiting(now));
    let configured = others.clone().filter(|&at| !caches[at].learnt).choose(rng);
    configured.or_else(|| others.choose(rng))
}
