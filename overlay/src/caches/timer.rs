//! When a running node goes back to the caches.

use std::time::{Duration, Instant};

use super::Waits;

const FIRST_WAIT: Duration = Waits::PAPER.saved_peers;
const LONGEST_WAIT_ALONE: Duration = Duration::from_secs(300);
const LONGEST_WAIT: Duration = Duration::from_secs(1800);

/// Why a node might need a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Need {
    /// It has no link to an ultrapeer.
    pub alone: bool,
    /// It is short of links, and has nobody left to dial or to wait for.
    pub out_of_candidates: bool,
}

/// Spaces out a node's requests, with a wait that doubles.
pub struct CacheTimer {
    started: Instant,
    last_asked: Option<Instant>,
    wait: Duration,
}

impl CacheTimer {
    pub fn new(now: Instant) -> Self {
        Self { started: now, last_asked: None, wait: FIRST_WAIT }
    }

    /// Returns true if the caches should be asked now, and takes it that they are.
    pub fn should_ask(&mut self, now: Instant, need: Need) -> bool {
        if !need.alone && !need.out_of_candidates {
            return false;
        }
        let longest = if need.alone { LONGEST_WAIT_ALONE } else { LONGEST_WAIT };
        let due = match self.last_asked {
            None => need.out_of_candidates || now >= self.started + FIRST_WAIT,
            Some(asked) => now >= asked + self.wait.min(longest),
        };
        if !due {
            return false;
        }
        if self.last_asked.is_some() {
            self.wait = (self.wait * 2).min(LONGEST_WAIT);
        }
        self.last_asked = Some(now);
        true
    }

    /// Goes back to the shortest wait, for a node that has just lost its last link.
    pub fn reset(&mut self) {
        self.wait = FIRST_WAIT;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saved_peers_get_five_seconds_and_then_the_wait_doubles_up_to_a_limit() {
        let start = Instant::now();
        let mut timer = CacheTimer::new(start);
        let need = Need { alone: true, out_of_candidates: false };
        let asked: Vec<_> = (0..1000)
            .filter(|&second| timer.should_ask(start + Duration::from_secs(second), need))
            .collect();
        assert_eq!(asked, [5, 10, 20, 40, 80, 160, 320, 620, 920]);
    }
}
