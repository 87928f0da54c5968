//! Holds back the deletes of a large table, so that rows which share a page go together.
//!
//! Peers expire all over the table, and each delete would rewrite a page for one row. Instead each
//! prefix has its second in a lap. That follows the clock, so replicas release a row at the same time.

use std::{collections::BTreeMap, net::IpAddr};

use crate::{clock::UnixTime, directory::Dropped};

/// With the default lifetime, four rows of a page expire in this time. A prime spreads prefixes evenly.
const LAP_S: u32 = 251;
/// With fewer peers, deleting at once costs next to nothing.
pub const LARGE_TABLE: usize = 500_000;

/// Expired peers, by the second at which they are due.
#[derive(Default)]
pub struct Postponed(BTreeMap<UnixTime, Vec<Dropped>>);

impl Postponed {
    pub fn add(&mut self, gone: Dropped, now: UnixTime) {
        let prefix = match gone.addr.ip() {
            IpAddr::V4(ip) => ip.to_bits() >> 20,
            IpAddr::V6(ip) => (ip.to_bits() >> 104) as u32,
        };
        let wait_s = LAP_S - (now % LAP_S + prefix) % LAP_S;
        self.0.entry(now.saturating_add(wait_s)).or_default().push(gone);
    }

    /// Those that are due, in the table's order. After the clock has stepped back, that is all.
    pub fn take_due(&mut self, now: UnixTime) -> Vec<Dropped> {
        let waiting = now.saturating_add(1)..=now.saturating_add(LAP_S);
        let due = self.0.extract_if(.., |second, _| !waiting.contains(second));
        let mut due: Vec<_> = due.flat_map(|(_, gone)| gone).collect();
        due.sort_unstable_by(|a, b| (&a.network, a.addr).cmp(&(&b.network, b.addr)));
        due
    }
}

#[cfg(test)]
mod tests {
    use nearpeer_wire::NetworkName;

    use super::*;

    fn gone(addr: &str) -> Dropped {
        Dropped { network: NetworkName::default(), addr: addr.parse().unwrap(), seen: 0 }
    }

    #[test]
    fn each_row_is_due_once_within_a_lap_and_with_the_rest_of_its_prefix() {
        let mut postponed = Postponed::default();
        let rows = ["8.1.0.9:1", "8.1.0.1:1", "9.1.0.1:1", "[2a01::1]:1"].map(gone);
        for (now, row) in (1000..).zip(&rows) {
            postponed.add(row.clone(), now);
        }
        let mut batches: Vec<_> =
            (1004..=1003 + LAP_S).map(|now| postponed.take_due(now)).collect();
        batches.retain(|batch| !batch.is_empty());
        batches.sort_by_key(|batch| batch[0].addr);
        let [second, first, other, ipv6] = rows;
        assert_eq!(batches, [vec![first, second], vec![other], vec![ipv6]]);
    }

    #[test]
    fn a_clock_that_steps_back_holds_no_row_up() {
        let mut postponed = Postponed::default();
        postponed.add(gone("8.1.0.1:1"), 90_000);
        assert_eq!(postponed.take_due(90_000), []);
        assert_eq!(postponed.take_due(1000), [gone("8.1.0.1:1")]);
    }
}
