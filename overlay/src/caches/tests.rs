use std::{collections::HashSet, time::Duration};

use proptest::{prelude::*, test_runner::RngSeed};
use rand::{SeedableRng, rngs::SmallRng};

use super::{
    order::{LEARNT_AHEAD, LEARNT_PER_ROUND},
    *,
};

fn s(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

#[test]
fn silent_caches_are_asked_after_x_then_y_then_every_z() {
    let mut schedule = Schedule::new(s(0), Waits::PAPER, true, 0..4);
    let asked: Vec<_> = (0..99).filter(|&now| schedule.poll(s(now)).is_some()).collect();
    assert_eq!(asked, [5, 15, 20, 25]);
    assert!(!schedule.is_exhausted());
}

#[test]
fn no_timer_runs_with_nothing_to_wait_for() {
    assert_eq!(Schedule::new(s(0), Waits::PAPER, false, 0..2).poll(s(0)), Some(0));
    let mut schedule = Schedule::new(s(0), Waits::PAPER, true, 0..2);
    schedule.saved_peers_failed(s(1));
    assert_eq!((schedule.poll(s(1)), schedule.poll(s(2))), (Some(0), None));
    schedule.request_ended(s(2));
    assert_eq!(schedule.poll(s(2)), Some(1));
}

#[test]
fn equal_caches_take_turns_at_being_first() {
    let rng = &mut SmallRng::seed_from_u64(1);
    let caches =
        [Some(2), Some(1), Some(1), None].map(|cost| Standing { cost, ..Standing::default() });
    let orders: HashSet<_> = (0..50).map(|_| order(&caches, s(0), rng)).collect();
    assert_eq!(orders, HashSet::from([vec![1, 2, 0, 3], vec![2, 1, 0, 3]]));
}

#[test]
fn back_off_doubles_up_to_a_limit_and_survives_a_clock_jump() {
    let (mut backoff, rng) = (Backoff::default(), &mut SmallRng::seed_from_u64(1));
    let now = 1_000_000;
    for failures in 0..40 {
        backoff.fail(s(now), rng);
        let wait = (30 << failures).min(6 * 3600);
        assert!(backoff.is_waiting(s(now + wait / 2 - 1)) && !backoff.is_waiting(s(now + wait)));
    }
    assert!(!backoff.is_waiting(s(0)));
}

const EMPTY: Answer = Answer { has_peers: false, stored: true };
const UNSTORED: Answer = Answer { has_peers: true, stored: false };

#[test]
fn a_round_takes_peers_from_one_cache_and_is_stored_by_another() {
    let mut round = Round::new(s(0), Waits::PAPER, true, 0..3);
    assert_eq!((round.poll(s(0)), round.poll(s(0))), (Some(0), None));
    assert!(round.handle_answer(s(1), &0, UNSTORED));
    assert_eq!(round.poll(s(1)), Some(1));
    assert!(!round.handle_answer(s(2), &1, EMPTY));
    assert!(round.is_over(s(2)));
    assert_eq!(round.poll(s(2)), None);
}

#[test]
fn after_an_empty_answer_a_round_waits_z_for_a_better_one_and_names_the_silent() {
    let mut round = Round::new(s(0), Waits::PAPER, false, 0..3);
    assert_eq!((round.poll(s(0)), round.poll(s(10))), (Some(0), Some(1)));
    assert!(round.handle_answer(s(11), &1, EMPTY));
    assert_eq!(round.poll(s(12)), Some(2));
    assert_eq!(round.next_deadline(), Some(s(16)));
    assert!(!round.is_over(s(15)) && round.is_over(s(16)));
    assert_eq!(round.finish(s(16)), [0]);
}

#[test]
fn a_round_is_over_when_every_cache_has_failed() {
    let mut round = Round::new(s(0), Waits::PAPER, false, 0..2);
    for cache in 0..2 {
        assert_eq!(round.poll(s(0)), Some(cache));
        assert!(!round.is_over(s(0)));
        round.handle_failure(s(0), &cache);
    }
    assert!(round.is_over(s(0)));
}

#[test]
fn a_closer_cache_is_asked_next_and_the_first_again_only_if_that_fails() {
    let full = Answer { has_peers: true, stored: true };
    for closer_answers in [true, false] {
        let mut round = Round::new(s(0), Waits::PAPER, true, ["far", "other", "near"]);
        assert_eq!(round.poll(s(0)), Some("far"));
        assert!(round.handle_answer(s(1), &"far", full));
        assert!(round.handle_closer(s(1), "far", "near"));
        assert_eq!([round.poll(s(1)), round.poll(s(1))], [Some("near"), None]);
        if closer_answers {
            assert!(round.handle_answer(s(2), &"near", full));
        } else {
            round.handle_failure(s(2), &"near");
            assert_eq!(round.poll(s(2)), Some("far"));
            round.handle_answer(s(3), &"far", full);
        }
        assert!(round.is_over(s(3)));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn learnt_caches_never_crowd_out_configured_ones(
        drawn in prop::collection::vec((prop::option::of(0..4u32), any::<bool>(), any::<bool>()), 0..40),
        seed: u64,
    ) {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let mut failed = Backoff::default();
        failed.fail(s(0), rng);
        let caches = Vec::from_iter(drawn.iter().map(|&(cost, learnt, failing)| {
            let backoff = if failing { failed } else { Backoff::default() };
            Standing { cost, learnt, backoff, holds_entry: false }
        }));
        let turns = Vec::from_iter(order(&caches, s(1), rng).into_iter().map(|at| drawn[at]));
        let (learnt, configured): (Vec<_>, Vec<_>) = turns.iter().copied().partition(|c| c.1);
        prop_assert_eq!(configured.len(), drawn.iter().filter(|c| !c.1).count());
        prop_assert!(configured.is_sorted_by_key(|c| (c.2, c.0.unwrap_or(u32::MAX))));
        prop_assert!(learnt.len() <= LEARNT_PER_ROUND && learnt.iter().all(|c| !c.2));
        let last = turns.iter().rposition(|c| !c.1 && !c.2).unwrap_or(0);
        prop_assert!(turns[..last].iter().filter(|c| c.1).count() <= LEARNT_AHEAD);
    }

    #[test]
    fn each_cache_is_asked_once_in_order_and_in_bounded_time(
        fails_after in prop::collection::vec(1..=20u64, 1..10),
    ) {
        let count = fails_after.len();
        let mut schedule = Schedule::new(s(0), Waits::PAPER, false, 0..count);
        let (mut asked, mut ends) = (Vec::new(), Vec::new());
        for now in 0..=10 + 5 * count as u64 + 20 {
            ends.iter().filter(|&&end| end == now).for_each(|_| schedule.request_ended(s(now)));
            while let Some(cache) = schedule.poll(s(now)) {
                asked.push(cache);
                ends.push(now + fails_after[cache]);
            }
            let waiting = ends.iter().any(|&end| end > now);
            prop_assert_eq!(waiting, !schedule.is_exhausted());
        }
        prop_assert!(schedule.is_exhausted());
        prop_assert_eq!(asked, Vec::from_iter(0..count));
    }
}
