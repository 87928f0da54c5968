//! Finds the peers near a site. A *run* is all the rows of one site, which are equally near.

use std::ops::Range;

use nearpeer_wire::api::FARTHEST_KM;
use smallvec::SmallVec;

use super::{
    rows::Rows,
    site::{Ruler, Site},
};
use crate::directory::address::Packed;

/// Most runs are short, so their end is first looked for row by row.
const SHORT_RUN: usize = 32;
/// Runs are looked for on each side until they hold enough peers, and until there are this many:
/// the curve's next site is not always the nearest.
const FEWEST_RUNS: usize = 4;
const FEWEST_PEERS: usize = 16;

/// The runs around a site, in no order.
#[derive(Default)]
pub struct Runs {
    slots: SmallVec<[Range<u32>; 128]>,
    /// The distance in the high half, and the position in `slots` in the low one.
    order: SmallVec<[u32; 128]>,
}

impl Runs {
    fn push(&mut self, km: Option<u32>, slots: Range<usize>) {
        self.order.push(km.unwrap_or(FARTHEST_KM) << 16 | self.slots.len() as u32);
        self.slots.push(slots.start as u32..slots.end as u32);
    }

    /// Adds the runs of one role on both sides of `own`, which is where the caller's site is.
    pub fn add_around<A: Packed>(
        &mut self,
        rows: &Rows<A>,
        role: &Range<usize>,
        own: &Range<usize>,
        ruler: &Ruler,
        peers: usize,
    ) {
        let peers = peers.max(FEWEST_PEERS);
        let (mut start, mut found) = (own.end, 0);
        while start < role.end && (start - own.end < peers || found < FEWEST_RUNS) {
            let Some(site) = rows.at(start).map(|row| row.key.site) else { break };
            let end = end_of_run(rows, site, start);
            self.push(ruler.km_to(site), start..end);
            (start, found) = (end, found + 1);
        }
        let (mut end, mut found) = (own.start, 0);
        while end > role.start && (own.start - end < peers || found < FEWEST_RUNS) {
            let Some(last) = rows.filled_before(end) else { break };
            let Some(site) = rows.at(last).map(|row| row.key.site) else { break };
            let start = start_of_run(rows, site, last);
            self.push(ruler.km_to(site), start..last + 1);
            (end, found) = (start, found + 1);
        }
    }

    pub fn nearest_first(&mut self) -> impl Iterator<Item = Range<usize>> {
        self.order.sort_unstable();
        self.order.iter().map(|key| {
            let slots = &self.slots[usize::from(*key as u16)];
            slots.start as usize..slots.end as usize
        })
    }
}

/// The end of the rows at `site` that begin at `start`. There may be none.
#[inline]
pub fn end_of_run<A: Packed>(rows: &Rows<A>, site: Site, start: usize) -> usize {
    let (_, ahead) = rows.around(start);
    match ahead.iter().take(SHORT_RUN).position(|row| row.key.site != site) {
        Some(length) => start + length,
        None => rows.partition_point(|key| key.site <= site),
    }
}

/// The start of the rows at `site` that end with `last`.
#[inline]
fn start_of_run<A: Packed>(rows: &Rows<A>, site: Site, last: usize) -> usize {
    let (behind, _) = rows.around(last);
    match behind.iter().rev().take(SHORT_RUN).position(|row| row.key.site != site) {
        Some(length) => last - length,
        None => rows.partition_point(|key| key.site < site),
    }
}
