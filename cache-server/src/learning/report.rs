//! Reads a caller's report in the light of its ticket.

use std::net::SocketAddr;

use nearpeer_rir::{Location, Locator};
use nearpeer_wire::api::{MAX_MEASURED, Measurement};

use super::{
    fit::Sample,
    ticket::{Holder, Mark, Signer, Ticket},
};

/// A longer round trip is a time-out, and is counted as this long.
const LONGEST_RTT_MS: f32 = 10_000.0;

/// Whether the caller has been given a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Given {
    InLastAnswer,
    Earlier,
    /// Such a peer may or may not be a member, and the answer must not tell.
    Never,
}

/// One line of a report.
#[derive(Clone, Copy)]
pub struct Reported {
    pub addr: SocketAddr,
    pub mark: Mark,
    pub given: Given,
    pub sample: Sample,
}

impl Reported {
    pub fn is_placed(&self) -> bool {
        self.sample.place.cell.is_some()
    }
}

/// Each peer once, with its least RTT, sorted by address.
pub fn read(
    measured: &[Measurement],
    ticket: &Ticket,
    (signer, holder): (&Signer, Holder<'_>),
    locator: &Locator,
) -> Vec<Reported> {
    let read_line = |line: &Measurement| {
        let addr = SocketAddr::new(line.addr.ip().to_canonical(), line.addr.port());
        let mark = signer.mark(holder, addr);
        let given = if ticket.given.contains(&mark) {
            Given::InLastAnswer
        } else if ticket.carried.contains(&mark) {
            Given::Earlier
        } else {
            Given::Never
        };
        let place: Location = locator.locate(addr.ip());
        let sample = Sample { place, rtt_ms: line.rtt_ms.min(LONGEST_RTT_MS) };
        Reported { addr, mark, given, sample }
    };
    let lines = measured.iter().rev().take(MAX_MEASURED).filter(|line| line.rtt_ms >= 0.0);
    let mut report: Vec<_> = lines.map(read_line).collect();
    report.sort_unstable_by(|a, b| {
        a.addr.cmp(&b.addr).then(a.sample.rtt_ms.total_cmp(&b.sample.rtt_ms))
    });
    report.dedup_by_key(|line| line.addr);
    report
}
