//! Learns from the round-trip times (RTTs) that peers report. In memory, with no I/O.
//!
//! ```text
//! join ──► ticket   says which peers the caller was given, and where it was taken to be
//!          report   is the caller's RTTs, each marked as to a given peer or not
//!          fit      finds the caller's own slowness, and a better place for it if that is extreme
//!          spent    lets an answer count once, and an address now and then, as a witness for
//!          Penalties (in `directory`), which make a slow peer lose to its rivals in all answers
//!          observed sums up the reports for the operator
//!      ◄── Outlook  is what only this caller's answer goes by, and what its next ticket carries
//! ```
//!
//! A peer is always listed where its address is located, whatever anybody reports.

mod fit;
mod observed;
mod report;
mod spent;
#[cfg(test)]
mod tests;
mod ticket;

use std::{net::SocketAddr, time::Duration};

use nearpeer_rir::Location;
use nearpeer_wire::{
    NetworkName,
    api::{Measurement, Rank},
};
use parking_lot::{Mutex, RwLock, RwLockWriteGuard};
use rand::{Rng, RngExt};

use self::{
    fit::{MOST_OFFSET_MS, Sample},
    observed::Observations,
    report::{Given, Reported},
    spent::WitnessGate,
    ticket::{Mark, Signer, Ticket},
};
pub use self::{
    observed::{RoundTrips, Suspect},
    ticket::Holder,
};
use crate::{
    clock::UnixTime,
    directory::{
        Directory, Penalties, Query, Selection,
        latency::{Handshake, Learnt, moved},
    },
};

/// Random peers whose places are tried for a caller that seems to be elsewhere.
const RANDOM_PLACES: usize = 32;
/// The places of this many of its quickest peers are tried too.
const QUICKEST_PLACES: usize = 4;

/// What a join brings.
#[derive(Clone, Copy)]
pub struct Report<'a> {
    pub holder: Holder<'a>,
    pub ticket: &'a str,
    pub measured: &'a [Measurement],
    pub handshake: Option<Handshake>,
}

/// What a caller's own report means for its answer. The default is that of a caller with none.
#[derive(Clone, Debug, Default)]
pub struct Outlook {
    /// Where its round trips put it, if that is not where its address is located.
    pub moved_to: Option<Location>,
    offset_ms: f32,
    measured: Vec<(SocketAddr, f32)>,
    carried: Vec<Mark>,
}

pub struct Learner {
    signer: Signer,
    penalties: RwLock<Penalties>,
    gate: WitnessGate,
    observations: Mutex<Observations>,
}

impl Learner {
    /// Learners with one `secret` accept each other's tickets. `capacity` bounds the peers with
    /// witnesses, and with a `witness_period` an address is a witness once in that time.
    pub fn new(
        secret: &[u8],
        capacity: usize,
        witness_period: Option<Duration>,
        rng: &mut impl Rng,
    ) -> Self {
        Self {
            signer: Signer::new(secret),
            penalties: RwLock::new(Penalties::new(capacity, rng.random())),
            gate: WitnessGate::new(witness_period),
            observations: Mutex::default(),
        }
    }

    /// The peers that have a witness.
    pub fn witnessed(&self) -> usize {
        self.penalties.read().witnessed()
    }

    /// By how much its witnesses found `peer` slower than its distance suggests.
    pub fn penalty_ms(&self, peer: SocketAddr) -> u8 {
        self.penalties.read().penalty_ms(peer)
    }

    /// What callers have lately measured to the peers that they were given.
    pub fn round_trips(&self, network: &NetworkName) -> Vec<RoundTrips> {
        self.observations.lock().round_trips(network)
    }

    /// The prefixes whose callers keep being moved far away.
    pub fn suspects(&self) -> Vec<Suspect> {
        self.observations.lock().suspects()
    }

    /// Learns from a report. One with a stale or false ticket counts as none.
    pub fn hear(
        &self,
        directory: &Directory,
        report: Report<'_>,
        now: UnixTime,
        rng: &mut impl Rng,
    ) -> Outlook {
        let Report { holder, handshake, .. } = report;
        let Some(ticket) = self.signer.read(holder, report.ticket, now) else {
            return Outlook::default();
        };
        let locator = directory.locator();
        let lines = report::read(report.measured, &ticket, (&self.signer, holder), locator);
        let located = locator.locate(holder.addr.ip());
        let present = ticket.moved_to.map_or(located, |place| moved(located, place));

        let near = near_peers(&lines, present);
        let mut offset_ms = self.offset_ms(&near, present);
        let is_ruled_out = |place| handshake.is_some_and(|handshake| handshake.rules_out(place));
        let mut place = present;
        let samples = samples(&lines, handshake);
        let is_in_doubt =
            offset_ms > MOST_OFFSET_MS || present.cell.is_none() || is_ruled_out(present);
        if is_in_doubt && !samples.is_empty() {
            let incumbents = [present, located].into_iter().filter(|place| !is_ruled_out(*place));
            let others = places_to_try(directory, holder, &samples, rng);
            let others = others.into_iter().filter(|place| !is_ruled_out(*place));
            if let Some(best) = fit::best_place(&samples, incumbents, others) {
                place = moved(located, best);
            }
        }
        if place != present {
            offset_ms = 0.0;
        }

        let fresh = lines.iter().filter(|line| line.given == Given::InLastAnswer);
        let fresh_ms: Vec<_> = fresh.map(|line| line.sample.rtt_ms).collect();
        let counts = !fresh_ms.is_empty() && self.gate.admit(holder.addr.ip(), ticket.nonce);
        if counts && place == located && present == located {
            let mut penalties = self.penalties.write();
            for line in near {
                let excess_ms = (line.sample.excess_ms(located) - offset_ms).round() as u8;
                penalties.add_witness(line.addr, holder.addr.ip(), excess_ms, now);
            }
        }
        let moved_to = (place != located).then_some(place);
        if counts {
            let caller = (holder.addr.ip(), located);
            self.observations.lock().add(holder.network, caller, &fresh_ms, moved_to, now);
        }
        let given = || lines.iter().filter(|line| line.given != Given::Never);
        Outlook {
            moved_to,
            offset_ms,
            measured: given().map(|line| (line.addr, line.sample.rtt_ms)).collect(),
            carried: given().map(|line| line.mark).collect(),
        }
    }

    /// The caller's own slowness: what its near peers' penalties leave unexplained.
    fn offset_ms(&self, near: &[&Reported], caller: Location) -> f32 {
        let penalties = self.penalties.read();
        let unexplained = |line: &&Reported| {
            line.sample.excess_ms(caller) - f32::from(penalties.penalty_ms(line.addr))
        };
        fit::median(near.iter().map(unexplained).collect())
    }

    /// As [`Directory::select`], with what has been learnt if the query's rank is `latency`.
    pub fn select<'d>(
        &self,
        directory: &'d Directory,
        network: &NetworkName,
        query: &Query,
        outlook: &Outlook,
        rng: &mut impl Rng,
    ) -> Selection<'d> {
        if query.rank != Rank::Latency {
            return directory.select(network, query, rng);
        }
        let located = directory.locator().locate(query.caller);
        let place = outlook.moved_to.unwrap_or(located);
        let place = query.handshake.map_or(place, |handshake| handshake.correct(place));
        let penalties = self.penalties.read();
        let learnt = Learnt {
            penalties: Some(&penalties),
            offset_ms: outlook.offset_ms,
            measured: &outlook.measured,
        };
        let selection = directory.select_learnt(network, query, place, &learnt, rng);
        Selection { location: located, ..selection }
    }

    /// The ticket for an answer that lists `given`.
    pub fn ticket(
        &self,
        holder: Holder<'_>,
        outlook: Outlook,
        given: impl Iterator<Item = SocketAddr>,
        now: UnixTime,
        rng: &mut impl Rng,
    ) -> String {
        let given: Vec<_> = given.map(|peer| self.signer.mark(holder, peer)).collect();
        let Outlook { moved_to, mut carried, .. } = outlook;
        carried.retain(|mark| !given.contains(mark));
        let ticket = Ticket { issued: now, nonce: rng.random(), moved_to, given, carried };
        self.signer.write(holder, &ticket)
    }

    /// Forgets the peers that have had no witness for hours. Call it every [`crate::directory::TICK_S`].
    pub fn forget_stale(&self, now: UnixTime) {
        self.observations.lock().forget_stale(now);
        let (mut penalties, mut part) = (self.penalties.write(), 0);
        while let Some(next) = penalties.forget_stale(part, now) {
            part = next;
            RwLockWriteGuard::bump(&mut penalties);
        }
    }
}

/// The peers of the last answer that are near enough to say something about either end.
fn near_peers(lines: &[Reported], caller: Location) -> Vec<&Reported> {
    let is_comparable = |line: &&Reported| {
        line.given == Given::InLastAnswer && line.is_placed() && caller.cell.is_some()
    };
    let mut near: Vec<_> = lines.iter().filter(is_comparable).collect();
    let near_km = fit::near_km(near.iter().map(|line| &line.sample), caller);
    near.retain(|line| line.sample.km_from(caller) <= near_km);
    near
}

fn samples(lines: &[Reported], handshake: Option<Handshake>) -> Vec<Sample> {
    let to_cache = handshake.map(|Handshake { cache, rtt_ms }| Sample { place: cache, rtt_ms });
    let to_peers = lines.iter().map(|line| line.sample);
    to_peers.chain(to_cache).filter(|sample| sample.place.cell.is_some()).collect()
}

fn places_to_try(
    directory: &Directory,
    holder: Holder<'_>,
    samples: &[Sample],
    rng: &mut impl Rng,
) -> Vec<Location> {
    let anyone = Query::new(holder.addr.ip()).count(RANDOM_PLACES).at_random();
    let random = directory.select(holder.network, &anyone, rng).neighbours;
    let mut quickest = samples.to_vec();
    quickest.sort_unstable_by(|a, b| a.rtt_ms.total_cmp(&b.rtt_ms));
    let quickest = quickest.iter().take(QUICKEST_PLACES).map(|sample| sample.place);
    random.iter().map(|peer| peer.location).chain(quickest).collect()
}
