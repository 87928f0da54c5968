//! The round-trip times (RTTs) that go to a cache with the next join.
//!
//! A cache asks for them by putting a ticket in its answer. It hears only of peers that it listed
//! itself, so it learns nothing of other caches' peers.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use nearpeer_wire::api::{MAX_COUNT, MAX_MEASURED, MAX_TICKET_CHARS, Measurement};

/// The quickest peers of a report, which are kept however old they are.
const KEPT_QUICKEST: usize = 8;
/// Listed peers that may yet be measured: those of two answers at least.
const MAX_LISTED: usize = 2 * MAX_COUNT;
/// Beyond this many caches, the one that answered longest ago is forgotten.
const MAX_CACHES: usize = 8;

/// What goes into a join.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    /// From the cache's latest answer.
    pub ticket: String,
    /// The least RTT to each peer, oldest first.
    pub measured: Vec<Measurement>,
}

#[derive(Debug)]
struct Record<C> {
    cache: C,
    /// Our address as this cache saw it.
    own: IpAddr,
    /// Newest first.
    listed: Vec<SocketAddr>,
    report: Report,
}

/// The next report for each cache that gave a ticket. `C` tells the caches apart.
#[derive(Debug)]
pub struct Reports<C>(Vec<Record<C>>);

impl<C> Default for Reports<C> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<C: PartialEq> Reports<C> {
    /// A cache has answered a join from the address `own`.
    pub fn handle_answer(
        &mut self,
        cache: C,
        own: IpAddr,
        ticket: Option<&str>,
        listed: impl IntoIterator<Item = SocketAddr>,
    ) {
        // What was measured from another address says nothing of this one.
        let earlier = self.take(&cache).filter(|record| record.own == own);
        let is_plausible = |ticket: &&str| (1..=MAX_TICKET_CHARS).contains(&ticket.chars().count());
        let Some(ticket) = ticket.filter(is_plausible) else { return };
        let (mut older, measured) =
            earlier.map(|record| (record.listed, record.report.measured)).unwrap_or_default();
        let mut listed: Vec<_> = listed.into_iter().take(MAX_COUNT).collect();
        older.retain(|addr| !listed.contains(addr));
        listed.append(&mut older);
        listed.truncate(MAX_LISTED);
        let report = Report { ticket: ticket.to_owned(), measured };
        self.0.insert(0, Record { cache, own, listed, report });
        self.0.truncate(MAX_CACHES);
    }

    /// Notes one round trip, for the caches that listed `peer`.
    pub fn record(&mut self, peer: SocketAddr, rtt: Duration) {
        let addr = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        let rtt_ms = rtt.as_micros() as f32 / 1000.0;
        for Record { listed, report: Report { measured, .. }, .. } in &mut self.0 {
            if let Some(position) = measured.iter().position(|line| line.addr == addr) {
                let earlier = measured.remove(position);
                measured.push(Measurement { addr, rtt_ms: rtt_ms.min(earlier.rtt_ms) });
            } else if listed.contains(&addr) {
                measured.push(Measurement { addr, rtt_ms });
                trim(measured);
            }
        }
    }

    /// `None` unless the cache's latest answer had a ticket.
    pub fn report(&self, cache: &C) -> Option<&Report> {
        self.0.iter().find(|record| record.cache == *cache).map(|record| &record.report)
    }

    /// The cache gets no report until it gives another ticket.
    pub fn forget(&mut self, cache: &C) {
        self.take(cache);
    }

    fn take(&mut self, cache: &C) -> Option<Record<C>> {
        let position = self.0.iter().position(|record| record.cache == *cache)?;
        Some(self.0.remove(position))
    }
}

/// Where there is one too many, drops the oldest that is not among the quickest.
fn trim(measured: &mut Vec<Measurement>) {
    if measured.len() <= MAX_MEASURED {
        return;
    }
    let mut by_rtt: Vec<_> = (0..measured.len()).collect();
    by_rtt.sort_by(|&a, &b| measured[a].rtt_ms.total_cmp(&measured[b].rtt_ms));
    if let Some(&oldest) = by_rtt[KEPT_QUICKEST..].iter().min() {
        measured.remove(oldest);
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const OWN: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1));

    fn peer(port: u16) -> SocketAddr {
        ([198, 51, 100, 1], port).into()
    }

    fn lines(reports: &Reports<u8>, cache: u8) -> Option<Vec<(u16, f32)>> {
        let measured = reports.report(&cache)?.measured.iter();
        Some(measured.map(|line| (line.addr.port(), line.rtt_ms)).collect())
    }

    #[test]
    fn a_cache_hears_the_least_rtt_of_its_own_peers_oldest_first() {
        let mut reports = Reports::default();
        reports.handle_answer(1, OWN, Some("old"), [peer(1)]);
        reports.handle_answer(1, OWN, Some("new"), [peer(2)]);
        reports.handle_answer(2, OWN, Some("other"), [peer(2), peer(3)]);
        for (port, ms) in [(1, 10), (2, 30), (3, 5), (4, 1), (2, 20), (1, 40)] {
            reports.record(peer(port), Duration::from_millis(ms));
        }
        assert_eq!(reports.report(&1).unwrap().ticket, "new");
        assert_eq!(lines(&reports, 1).unwrap(), [(2, 20.0), (1, 10.0)]);
        assert_eq!(lines(&reports, 2).unwrap(), [(3, 5.0), (2, 20.0)]);

        reports.handle_answer(1, [192, 0, 2, 2].into(), Some("moved"), [peer(1)]);
        assert_eq!(lines(&reports, 1).unwrap(), []);
    }

    #[test]
    fn an_answer_without_a_plausible_ticket_ends_the_reports() {
        let longest = "a".repeat(MAX_TICKET_CHARS);
        for ticket in [None, Some(""), Some(format!("{longest}a").as_str())] {
            let mut reports = Reports::default();
            reports.handle_answer(1, OWN, Some(&longest), [peer(1)]);
            assert!(reports.report(&1).is_some());
            reports.handle_answer(1, OWN, ticket, [peer(1)]);
            assert_eq!(reports.report(&1), None);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 32, ..Default::default() })]

        #[test]
        fn a_full_report_has_the_quickest_and_otherwise_the_newest(
            times in Just(Vec::from_iter(0..300u16)).prop_shuffle(),
        ) {
            let mut reports = Reports::default();
            // Each peer's port is its RTT.
            for &ms in &times {
                reports.handle_answer(1, OWN, Some("ticket"), [peer(ms)]);
                reports.record(peer(ms), Duration::from_millis(ms.into()));
            }
            let slower = times.iter().filter(|ms| **ms >= 8);
            let newest: Vec<_> = slower.rev().take(MAX_MEASURED - 8).collect();
            let kept = times.iter().filter(|ms| **ms < 8 || newest.contains(ms));
            let expected: Vec<_> = kept.map(|&ms| (ms, f32::from(ms))).collect();
            prop_assert_eq!(lines(&reports, 1), Some(expected));
            prop_assert_eq!(reports.0[0].listed.len(), MAX_LISTED);
        }
    }
}
