//! The records of registry files, flattened for look-up.

use std::collections::BTreeMap;

use crate::keys::Starts;
use crate::{Country, Region};

/// What a record says of its addresses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Claim {
    /// The file's date as `YYYYMMDD`.
    pub(crate) date: u32,
    /// Allocated or assigned, rather than available or reserved.
    pub(crate) live: bool,
    pub(crate) region: Region,
    pub(crate) country: Option<Country>,
}

/// A claim on the keys `first..=last`.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    pub(crate) first: u64,
    pub(crate) last: u64,
    pub(crate) claim: Claim,
}

/// The winning claim on every key of one family.
pub(crate) struct Overlay {
    starts: Starts,
    claims: Vec<Option<Claim>>,
}

impl Overlay {
    /// Where records overlap the newer wins, then the live one, then the narrower.
    pub(crate) fn new(mut records: Vec<Record>) -> Overlay {
        records.sort_by_key(|record| {
            (record.claim.date, record.claim.live, !(record.last - record.first))
        });
        let mut steps = BTreeMap::from([(0, None)]);
        for Record { first, last, claim } in records {
            if let Some(end) = last.checked_add(1) {
                let resumed = steps.range(..=end).next_back().and_then(|(_, claim)| *claim);
                steps.insert(end, resumed);
            }
            steps.extract_if(first..=last, |_, _| true).for_each(drop);
            steps.insert(first, Some(claim));
        }
        let mut previous = None;
        let (starts, claims) =
            steps.into_iter().filter(|&(_, claim)| previous.replace(claim) != Some(claim)).unzip();
        Overlay { starts: Starts::new(starts), claims }
    }

    #[inline]
    pub(crate) fn get(&self, key: u64) -> Option<Claim> {
        self.claims[self.starts.floor(key).0]
    }

    /// Records that give this overlay again.
    pub(crate) fn records(&self) -> impl Iterator<Item = Record> {
        let starts = self.starts.keys();
        self.claims.iter().enumerate().filter_map(|(position, claim)| {
            let last = starts.get(position + 1).map_or(u64::MAX, |next| next - 1);
            Some(Record { first: starts[position], last, claim: (*claim)? })
        })
    }
}
