//! Two replicas on PostgreSQL meet random changes and faults, in rounds. After each round both
//! must equal the database, which must hold every change that its surviving history acknowledged.
//!
//! `NEARPEER_FAULT_SEED` (a number, or `random`) and `NEARPEER_FAULT_ROUNDS` choose another run. A
//! seed fixes the steps, but not how they fall against the servers' own timers.
#![allow(clippy::unwrap_used, reason = "the helpers here are test code too")]

mod database;
mod ledger;
mod link;
mod replica;
mod round;

use std::{env, io::Write};

use nearpeer_tests::postgres::Cluster;
use rand::{SeedableRng, rngs::StdRng};

use crate::{ledger::Contents, replica::Replica, round::Round};

const DEFAULT_SEED: u64 = 1;
const DEFAULT_ROUNDS: u64 = 2;

fn number(variable: &str, default: u64) -> u64 {
    match env::var(variable).as_deref() {
        Err(_) => default,
        Ok(text) => text.parse().unwrap_or_else(|_| panic!("{variable} must be a number")),
    }
}

#[test]
fn replicas_equal_the_database_and_lose_nothing_acknowledged() {
    let seed = match env::var("NEARPEER_FAULT_SEED").as_deref() {
        Ok("random") => rand::random(),
        _ => number("NEARPEER_FAULT_SEED", DEFAULT_SEED),
    };
    let rounds = number("NEARPEER_FAULT_ROUNDS", DEFAULT_ROUNDS);
    // Past the test runner's capture, so that a run that hangs or passes shows it too.
    writeln!(std::io::stderr(), "NEARPEER_FAULT_SEED={seed} NEARPEER_FAULT_ROUNDS={rounds}")
        .unwrap();

    let Some(faketime) = replica::find_faketime() else { return };
    let Some(cluster) = Cluster::start() else { return };
    let url = database::create(&cluster);
    let mut replicas = [(); 2].map(|()| Replica::start(&cluster, &url, &faketime));
    let mut rng = StdRng::seed_from_u64(seed);
    let mut contents = Contents::default();
    for number in 1..=rounds {
        println!("round {number}");
        contents = Round::new(&cluster, &url, &mut replicas, &mut rng, contents).play();
    }
}
