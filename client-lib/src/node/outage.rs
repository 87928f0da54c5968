//! Notices sleep, a change of network and the loss of all links. Does no I/O.

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant, SystemTime},
};

/// Between two looks, which are a second apart, this much time means that the host slept.
const LONGEST_GAP: Duration = Duration::from_secs(20);
const ROUTES_WATCHED: usize = 4;
/// The pause of a node that is alone doubles from the first to the longest.
const FIRST_RETRY: Duration = Duration::from_secs(4);
const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// Losing the last link for less is no outage.
const SHORTEST_OUTAGE: Duration = Duration::from_secs(10);

/// The clocks and the routes, as they were at the last look.
pub(super) struct Surroundings {
    clocks: (Instant, SystemTime),
    /// Some peers and caches, each with the local address that the system would reach it from.
    routes: VecDeque<(SocketAddr, Option<IpAddr>)>,
}

impl Surroundings {
    pub(super) fn new(now: Instant, wall: SystemTime) -> Self {
        Self { clocks: (now, wall), routes: VecDeque::new() }
    }

    pub(super) fn watch(&mut self, to: SocketAddr, source: impl Fn(SocketAddr) -> Option<IpAddr>) {
        if self.routes.iter().all(|(known, _)| known.ip() != to.ip()) {
            self.routes.push_front((to, source(to)));
            self.routes.truncate(ROUTES_WATCHED);
        }
    }

    /// On some systems only the wall clock runs during sleep.
    pub(super) fn has_slept(&mut self, now: Instant, wall: SystemTime) -> bool {
        let (then, wall_then) = std::mem::replace(&mut self.clocks, (now, wall));
        let step = wall.duration_since(wall_then).unwrap_or_else(|back| back.duration());
        step.max(now - then) > LONGEST_GAP
    }

    pub(super) fn has_moved(&mut self, source: impl Fn(SocketAddr) -> Option<IpAddr>) -> bool {
        let mut moved = false;
        for (to, from) in &mut self.routes {
            let current = source(*to);
            // A route that is gone leaves nothing to do until it is back.
            moved |= current.is_some() && current != *from;
            *from = current;
        }
        moved
    }
}

/// What a node must do about having, or not having, a link to an ultrapeer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Turn {
    LostAll,
    RetryPeers,
    Returned,
}

pub(super) struct Solitude {
    is_alone: bool,
    lost_at: Option<Instant>,
    next_retry: Instant,
    pause: Duration,
}

impl Solitude {
    pub(super) fn new(now: Instant) -> Self {
        Self { is_alone: true, lost_at: None, next_retry: now + FIRST_RETRY, pause: FIRST_RETRY }
    }

    /// Goes back to the shortest pause.
    pub(super) fn hurry(&mut self, now: Instant) {
        (self.next_retry, self.pause) = (now + FIRST_RETRY, FIRST_RETRY);
    }

    pub(super) fn poll(&mut self, now: Instant, is_alone: bool) -> Option<Turn> {
        let was_alone = std::mem::replace(&mut self.is_alone, is_alone);
        if !is_alone {
            return (now >= self.lost_at.take()? + SHORTEST_OUTAGE).then_some(Turn::Returned);
        }
        if !was_alone {
            self.lost_at = Some(now);
            self.hurry(now);
            return Some(Turn::LostAll);
        }
        if now < self.next_retry {
            return None;
        }
        self.next_retry = now + self.pause;
        self.pause = (2 * self.pause).min(LONGEST_RETRY);
        Some(Turn::RetryPeers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_jump_of_either_clock_is_sleep() {
        let (now, wall) = (Instant::now(), SystemTime::now());
        let slept =
            |now_then, wall_then| Surroundings::new(now, wall).has_slept(now_then, wall_then);
        assert!(!slept(now + 2 * SECOND, wall + 2 * SECOND));
        assert!(slept(now + SECOND, wall + 600 * SECOND));
        assert!(slept(now + SECOND, wall - 600 * SECOND));
        assert!(slept(now + 600 * SECOND, wall + SECOND));
    }

    #[test]
    fn a_route_that_changes_or_comes_back_is_a_move() {
        let mut surroundings = Surroundings::new(Instant::now(), SystemTime::now());
        let from = |host: Option<u8>| move |_| host.map(|host| IpAddr::from([10, 0, 0, host]));
        surroundings.watch(([10, 9, 9, 9], 1).into(), from(Some(1)));
        let moves = [Some(1), Some(2), Some(2), None, Some(2)]
            .map(|host| surroundings.has_moved(from(host)));
        assert_eq!(moves, [false, true, false, false, true]);
    }

    #[test]
    fn peers_are_retried_throughout_a_day_alone() {
        let start = Instant::now();
        let mut solitude = Solitude::new(start);
        assert_eq!(solitude.poll(start, false), None);
        assert_eq!(solitude.poll(start, true), Some(Turn::LostAll));
        let retries: Vec<u32> = (0..86_400)
            .filter(|&second| solitude.poll(start + second * SECOND, true).is_some())
            .collect();
        assert_eq!(retries[..6], [4, 8, 16, 32, 62, 92]);
        assert!(retries[retries.len() - 1] >= 86_370);
        assert_eq!(solitude.poll(start + 86_400 * SECOND, false), Some(Turn::Returned));
    }
}
