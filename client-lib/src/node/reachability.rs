//! Finds out whether others can reach the node, by asking neighbours to call it back. Does no I/O.
//!
//! Only a call that arrives counts as success, so no neighbour can fake one. Only a neighbour's word
//! that it has tried counts as failure, so a node that has nobody to ask is never in doubt.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use nearpeer_overlay::LinkId;

use super::address::Reach;
use crate::NodeId;

/// Before the first check, and between checks while the answer is open.
const STEP: Duration = Duration::from_secs(3);
/// A neighbour that takes longer has declined.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);
const RECHECK_REACHABLE: Duration = Duration::from_secs(30 * 60);
/// The wait of an unreachable node doubles from the first to the longest.
const FIRST_RECHECK: Duration = Duration::from_secs(10);
const LONGEST_RECHECK: Duration = Duration::from_secs(5 * 60);
/// Failures that settle it where they all come from one address. Two addresses need one each.
const FAILURES_FROM_ONE: usize = 3;

/// A neighbour that this node dialled, and that offered to call back.
#[derive(Clone, Copy, Debug)]
pub(super) struct Witness {
    pub(super) link: LinkId,
    pub(super) id: NodeId,
    pub(super) ip: IpAddr,
}

pub(super) struct Reachability {
    reachable: bool,
    next_check: Instant,
    recheck: Duration,
    asked: Option<Witness>,
    last_asked: Option<LinkId>,
    failed_from: Vec<IpAddr>,
}

impl Reachability {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            reachable: true,
            next_check: now + STEP,
            recheck: FIRST_RECHECK,
            asked: None,
            last_asked: None,
            failed_from: Vec::new(),
        }
    }

    pub(super) fn is_reachable(&self) -> bool {
        self.reachable
    }

    /// The verdict stands until a new one, which is sought at once.
    pub(super) fn check_again(&mut self, now: Instant) {
        *self = Self { reachable: self.reachable, ..Self::new(now) };
    }

    /// The link on which to ask now. The witnesses take turns.
    pub(super) fn poll(&mut self, now: Instant, witnesses: &[Witness]) -> Option<LinkId> {
        let is_gone = |asked: Witness| witnesses.iter().all(|other| other.link != asked.link);
        if now < self.next_check && !self.asked.is_some_and(is_gone) {
            return None;
        }
        // A neighbour behind the same NAT would get through where the world does not.
        let furthest = witnesses.iter().map(|witness| Reach::of(witness.ip)).max();
        let telling = witnesses.iter().filter(|witness| Some(Reach::of(witness.ip)) == furthest);
        self.asked = telling
            .min_by_key(|witness| (Some(witness.link) <= self.last_asked, witness.link))
            .copied();
        self.last_asked = Some(self.asked?.link);
        self.next_check = now + ANSWER_TIMEOUT;
        self.last_asked
    }

    /// Another node has begun a handshake. Returns true if this is the call that was asked for.
    pub(super) fn handle_call(&mut self, now: Instant, from: IpAddr, id: Option<NodeId>) -> bool {
        let is_awaited = self.asked.is_some_and(|asked| Some(asked.id) == id);
        if is_awaited || Reach::of(from) == Reach::Internet {
            *self = Self { next_check: now + RECHECK_REACHABLE, ..Self::new(now) };
        }
        is_awaited
    }

    /// A neighbour says that its call is over.
    pub(super) fn handle_done(&mut self, now: Instant, link: LinkId) {
        let Some(witness) = self.asked.take_if(|asked| asked.link == link) else { return };
        let is_seconded = self.failed_from.iter().any(|ip| *ip != witness.ip);
        self.failed_from.push(witness.ip);
        if self.reachable && !is_seconded && self.failed_from.len() < FAILURES_FROM_ONE {
            self.next_check = now + STEP;
            return;
        }
        self.reachable = false;
        self.failed_from.clear();
        self.next_check = now + self.recheck;
        self.recheck = (2 * self.recheck).min(LONGEST_RECHECK);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn witness(number: u8, ip: &str) -> Witness {
        Witness { link: LinkId(number.into()), id: NodeId([number; 16]), ip: ip.parse().unwrap() }
    }

    /// An hour in which each witness's call gets through, fails, or (`None`) is never made. Returns
    /// the verdict and the number of requests.
    fn hour(reachability: &mut Reachability, all: &[(Witness, Option<bool>)]) -> (bool, usize) {
        let witnesses: Vec<_> = all.iter().map(|(witness, _)| *witness).collect();
        let (start, mut requests) = (reachability.next_check, 0);
        for now in (0..3600).map(|second| start + Duration::from_secs(second)) {
            let Some(link) = reachability.poll(now, &witnesses) else { continue };
            requests += 1;
            let (witness, outcome) = all.iter().find(|(witness, _)| witness.link == link).unwrap();
            if *outcome == Some(true) {
                assert!(reachability.handle_call(now, witness.ip, Some(witness.id)));
            }
            if outcome.is_some() {
                reachability.handle_done(now, link);
            }
        }
        (reachability.is_reachable(), requests)
    }

    #[test]
    fn neither_solitude_nor_silence_nor_one_liar_makes_a_node_unreachable() {
        let (first, second) = (witness(1, "81.0.0.1"), witness(2, "82.0.0.1"));
        let mut reachability = Reachability::new(Instant::now());
        assert_eq!(hour(&mut reachability, &[]), (true, 0));
        (0..9).for_each(|_| reachability.handle_done(Instant::now(), first.link));
        assert!(hour(&mut reachability, &[(first, None)]).0);
        let (reachable, requests) =
            hour(&mut reachability, &[(first, Some(false)), (second, Some(true))]);
        assert!(reachable && requests <= 4, "{requests}");
    }

    #[test]
    fn failures_from_outside_count_and_one_success_undoes_them() {
        let (inside, outside) = (witness(1, "10.0.0.2"), witness(2, "82.0.0.1"));
        let mut reachability = Reachability::new(Instant::now());
        let (reachable, requests) =
            hour(&mut reachability, &[(inside, Some(true)), (outside, Some(false))]);
        assert!(!reachable && requests < 20, "{requests}");
        assert!(hour(&mut reachability, &[(outside, Some(true))]).0);
    }
}
